"""A molecule's field gradients and contact densities, from smooth integrals of its density.

Splines err most within their last element at a nucleus, where these operators are singular. But
there each part of the density is the free atom's times a power series in r. So an operator's inner
part is replaced by a few Gaussians that give the same for the first terms of that series, and reach
far beyond that element.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import gammainc

from parks.compiled.tables import LOG_STEP, LogTable
from parks.numerics import Array
from parks.patches.molecule.around_nuclei import around_nuclei
from parks.patches.molecule.kohn_sham import KohnShamPatches
from parks.physics.atom.nuclear_operators import AtNuclei, smeared_operators
from parks.physics.atom.radial_equation import ALPHA_SQUARED
from parks.physics.atom.shells import Shell
from parks.physics.atom.tables import LEAST_RADIUS, AtomTables
from parks.physics.atom.zora import kinetic_factor

_RATIO, _GAUSSIANS = 1.5, {0: 5, 2: 3}  # of their widths; and by l, their number
_WIDTHS = {0: 0.07, 2: 0.6}  # by l: the narrowest Gaussian's bohr, times Z
_WIDEST = 0.12  # bohr; the others must end before the next nucleus
_FARTHEST = 1e4  # bohr
_DEGREES = 2, 0, 0, 2  # of the harmonics, in the order of `AtNuclei`


def _weights(number: int, atom: AtomTables, scale: float) -> LogTable:
    """Tabulate the four smooth weights. Those of l = 2 are over r^2, to multiply 3 r r - r^2."""
    r = np.exp(np.arange(np.log(LEAST_RADIUS / number), np.log(_FARTHEST), LOG_STEP))
    volumes = 4 * np.pi * r**3 * LOG_STEP
    p = np.exp(-np.minimum(number * r, 300))
    s = LogTable(atom.radii, atom.density)(r) if atom.density.any() else p**2
    if atom.zora is None:
        operators = np.array([r**-3, 0 * r, 0 * r, r**-3])
    else:
        potential, slope = atom.zora.potential(r)
        factor = 1 + kinetic_factor(potential)
        operators = smeared_operators(number, r, factor, ALPHA_SQUARED / 2 * factor**2 * slope * r)
        p = atom.orbitals[Shell(2, 1)](r) ** 2 if Shell(2, 1) in atom.orbitals else p
    rows = []
    for operator, ell in zip(operators, _DEGREES, strict=True):
        width = scale * min(_WIDTHS[ell] / number, _WIDEST)
        widths = width * _RATIO ** (powers := np.arange(_GAUSSIANS[ell]))
        series = (p * r**2 if ell else s) * (r / width) ** powers[:, None] * volumes
        gaussians = r**ell * np.exp(-np.minimum((r / widths[:, None]) ** 2, 300))
        outer = operator * gammainc(2.5 if ell else 2.0, (r / width) ** 2)
        wanted = series @ (operator - outer)
        if not (ell or atom.zora):  # a point nucleus
            wanted[0] = s[0]
        rows.append((outer + np.linalg.solve(series @ gaussians.T, wanted) @ gaussians) / r**ell)
    return LogTable(r, np.array(rows))


def at_nuclei(equations: KohnShamPatches, rho: Array, scale: float) -> AtNuclei:
    """Return the values for a density by spin, with a `scale` on the Gaussians. Collective."""
    numbers, positions = equations.molecule.numbers, equations.molecule.positions
    tables = {z: _weights(z, atom, scale) for z, atom in equations.atoms.items()}

    def integrand(atom: int, offsets: Sequence[Array], fields: Array) -> Array:
        weights = np.zeros((4, *fields.shape[1:]))
        tables[numbers[atom]].add_radial(offsets, weights)
        weights[:2] *= fields[0]
        weights[2:] *= fields[1]
        x, y, z = (np.vander(each.ravel(), 3, increasing=True) for each in offsets)
        return np.einsum("wijc,ia,jb->wabc", weights @ z, x, y, optimize=True)

    fields = np.array([rho.sum(axis=0), rho[0] - rho[-1]])
    moments = around_nuclei(equations.grid, positions, fields, integrand)
    powers = np.eye(3, dtype=int)[:, None] + np.eye(3, dtype=int)
    electrons, spin = _traceless(moments[:, ::3][..., *powers.T]).swapaxes(0, 1)
    apart = positions[:, None] - positions
    distances = np.linalg.norm(apart, axis=2) + np.diag(np.full(len(numbers), np.inf))
    nuclei = _traceless(np.einsum("ij,ija,ijb->iab", numbers / distances**5, apart, apart))
    return AtNuclei(nuclei - electrons, moments[:, 1, 0, 0, 0], moments[:, 2, 0, 0, 0], spin)


def _traceless(second: Array) -> Array:
    """Return 3 r r - r^2 from the `second` moments r r, (..., 3, 3)."""
    return 3 * second - np.einsum("...aa", second)[..., None, None] * np.eye(3)
