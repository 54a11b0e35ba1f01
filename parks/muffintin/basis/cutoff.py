"""The plane-wave cutoff that an atom needs, from how well its orbitals' tails can be fitted."""

from collections.abc import Collection

import numpy as np
from scipy.optimize import brentq

from parks.muffintin.basis.free_atom import FreeAtom
from parks.muffintin.geometry.waves import bessels
from parks.numerics import gauss_rule

_REACH = 5.0  # bohr beyond the sphere
_DAMPING = 1e-4  # of the fit, which could otherwise use huge waves that cancel
_LEAST, _MOST = 6.0, 14.0  # RKmax for this atom: the cutoff times its muffin-tin radius
_LEAST_FOR_HYDROGEN = 3.0  # RKmax
_MOLECULAR = 0.8  # bohr, hydrogen's largest radius in H2
# The damping puts a floor under the misfit. Below it, errors go on falling by this exponent for
# each unit of RKmax.
_FLOOR, _RATE = 1e-5, 1.55


def misfit(atom: FreeAtom, cutoff: float) -> float:
    """Return half the squared H1 error of fitting the orbitals' tails by j_l(q r), q <= cutoff.

    The tails are the parts outside the muffin-tin sphere, and each shell counts by its electrons.
    """
    radius = atom.inner.radius
    r, weights = gauss_rule(np.linspace(radius, radius + _REACH, 11), 8)
    weights = np.sqrt(weights) * r
    count = int(cutoff * (radius + _REACH) / 2) + 8
    q = cutoff * np.cos(np.linspace(0, np.pi / 2, count, endpoint=False))
    waves, derivatives = bessels(3, np.outer(r, q)), q * bessels(3, np.outer(r, q), 1)
    error = 0.0
    for ell in {shell.ell for shell in atom.filling}:
        scales = np.concatenate([weights * np.sqrt(1 + ell * (ell + 1) / r**2), weights])
        fits = scales[:, None] * np.concatenate([waves[ell], derivatives[ell]])
        directions, sizes, _ = np.linalg.svd(fits, full_matrices=False)
        reached = sizes**2 / (sizes**2 + (_DAMPING * sizes[0]) ** 2)
        for shell in (shell for shell in atom.filling if shell.ell == ell):
            orbital = atom.states[shell].orbital
            tail = (
                scales
                * atom.grid.interpolate(
                    np.array([orbital, atom.grid.derivative(orbital)]), r
                ).ravel()
            )
            error += (
                atom.filling[shell]
                / 2
                * np.sum((tail - directions @ (reached * (tail @ directions))) ** 2)
            )
    return error


def allowed_misfit(method: str, precision: float) -> float:
    """Return the hartree per atom that the cutoff may cost. LAPW loses by matching derivatives."""
    return min(precision, 1e-3) * (0.08 if method == "lapw" else 0.3)


def cutoff_for(atoms: Collection[FreeAtom], error: float) -> float:
    """Return the cutoff, 1/bohr, at which their crystal errs by about `error` hartree per atom.

    Hydrogen may have a low RKmax, unless its spheres fill the cell.
    """
    alone = len(atoms) == 1 and max(atom.inner.radius for atom in atoms) > _MOLECULAR
    for_hydrogen = _LEAST if alone else _LEAST_FOR_HYDROGEN
    return max(needed_cutoff(a, error, for_hydrogen if a.number == 1 else _LEAST) for a in atoms)


def needed_cutoff(atom: FreeAtom, error: float, least: float = _LEAST) -> float:
    """Return what `cutoff_for` does for one atom, whose RKmax is at `least` so large."""
    radius = atom.inner.radius
    # Measured on crystals, where the neighbours' tails have to be fitted at the same time.
    factor = 13 * max(1.0, (radius / 2.6) ** 4)

    def excess(product: float) -> float:
        return float(np.log(factor * misfit(atom, product / radius) / max(error, _FLOOR)))

    product = least
    if excess(least) > 0:
        product = _MOST if excess(_MOST) > 0 else float(brentq(excess, least, _MOST, xtol=0.02))
    return (product + max(float(np.log(_FLOOR / error)), 0.0) / _RATE) / radius
