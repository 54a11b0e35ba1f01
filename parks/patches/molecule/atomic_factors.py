"""The few combinations of a patch's splines along each axis that a molecule's orbitals need.

They are the leading Tucker factors (Motamarri, Gavini and Blesgen, Phys. Rev. B 93, 125104) of the
free atoms' orbitals and of their likely changes, in the energy norm. Nothing here is collective.
"""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from scipy.interpolate import BSpline
from scipy.linalg import cholesky, eigh, solve_triangular

from parks.compiled.products import product
from parks.compiled.splines import overlap, values_at
from parks.compiled.tables import LogTable
from parks.numerics import Array
from parks.patches.mesh.patch_mesh import PatchMesh, distances_to
from parks.patches.splines.contraction import Factors
from parks.patches.splines.modes import Splines
from parks.physics.atom.shells import madelung_filling
from parks.physics.atom.tables import AtomTables

P = dict(pol=0.03, pol2=0.03, breath=0.03, diffuse=0.01, dscale=0.7, rings=1.6, low=2, tail=0.0, ends=5.0)
_LEAST_FILLING = 0.15  # electrons in an orbital that the atom leaves empty, since bonds fill it
_REACH = 9.0  # bohr from a patch, beyond which an atom adds nothing to nearer ones
_ANGLES = np.exp(1j * np.pi * (np.arange(16) + 0.5) / 8)
_POWERS = np.arange(6)


def _radial_functions(number: int, atom: AtomTables, decay: float) -> Iterator[tuple[Array, int, float]]:
    """Yield an element's functions R / r^ell, each with its ell and its electrons in one orbital."""
    r, filling = atom.radii, madelung_filling(number)
    period = max(shell.n for shell in filling)
    for shell, table in atom.orbitals.items():
        electrons, ell = max(filling.get(shell, 0.0) / shell.size, _LEAST_FILLING), shell.ell
        yield (own := table(r)), ell, electrons
        if shell.n + max(ell - 1, 0) >= period:
            yield table(P["dscale"] * r) * P["dscale"] ** (1.5 + ell), ell, P["diffuse"] * electrons
            yield own * r**2 / (1 + r), ell, P["breath"] * electrons
    if P["tail"]:
        yield 2 * decay**1.5 * np.exp(-decay * np.hypot(r, 1 / decay) + 1) / 2, 0, P["tail"]


class AtomicFactors:
    """Contracts patches for `atoms` of these `numbers` at `positions`, in bohr."""

    def __init__(
        self, numbers: Array, positions: Array, atoms: Mapping[int, AtomTables], decay: float
    ) -> None:
        self._numbers, self._positions, self._elements = numbers, positions, {}
        for number, atom in atoms.items():
            radial, ells, electrons = map(np.array, zip(*_radial_functions(number, atom, decay), strict=True))
            # By function and power of x: a shell's own, and then its dipole and quadrupole.
            beyond = _POWERS - ells[:, None]
            weights = np.select([beyond <= 0, beyond == 1, beyond == 2], [1, P["pol"], P["pol"] * P["pol2"]])
            weights = weights * (electrons * (2 * ells + 1) ** 2 / (ells + 1) / (4 * np.pi))[:, None]
            functions, powers = np.nonzero(weights)
            rows = functions, powers, np.maximum(-beyond, 0)[functions, powers]
            table = LogTable(atom.radii, radial)
            self._elements[number] = table, *rows, np.sqrt(weights[functions, powers])

    def _fibres(self, bounds: Array, axis: int, x: Array, finest: float) -> Array:
        """Return the functions along lines through a patch, at `x`, times the roots of their areas.

        A line stands for a ring around an atom, as far as that lies within the patch's `bounds`.
        """
        gaps = np.linalg.norm(distances_to(bounds, self._positions), axis=1)
        near, across = np.flatnonzero(gaps < _REACH), np.arange(3) != axis
        step = np.log(P["rings"])
        radii = np.exp(np.arange(np.log(1.5 * _REACH), np.log(finest), -step))
        rings = (self._positions[near][:, across] @ [1, 1j])[:, None, None] + radii[:, None] * _ANGLES
        (a, b), (c, d) = bounds[across]
        inside = (a < rings.real) & (rings.real < b) & (c < rings.imag) & (rings.imag < d)
        # Another atom's functions are smooth here, so one wide line does for its narrow rings.
        areas = inside.mean(axis=2) * 2 * np.pi * radii**2 * step * (radii > gaps[near, None] / 8)
        fibres = []
        for number, (table, functions, powers, rest, roots) in self._elements.items():
            atoms, ring = np.nonzero(areas * (self._numbers[near] == number)[:, None])
            offsets, rho = x - self._positions[near[atoms], axis, None], radii[ring, None]
            values = table(np.sqrt(offsets**2 + rho**2)) * np.sqrt(areas[atoms, ring, None])
            monomials = np.cumprod([np.ones_like(offsets), *[offsets] * powers.max()], axis=0)
            values = values[functions] * monomials[powers] * (roots * rho**rest).T[..., None]
            fibres.append(values.reshape(-1, len(x)))
        return np.vstack(fibres)

    def of_patch(
        self, mesh: PatchMesh, patch: int, dropped: float, within: Sequence[BSpline] = ()
    ) -> Factors:
        """Return a patch's factors, less those that hold under `dropped` hartree on each axis.

        They span any functions `within` too, which are given by axis.
        """
        found = []
        for axis, knots in enumerate(mesh.patches[patch]):
            basis = Splines(knots, mesh.penalties(patch, axis))
            mass = overlap(basis.splines, basis.splines)
            norm = (overlap(basis.splines, basis.splines, 1) + mass) / 2
            for side in basis.open_sides:
                norm[-side, -side] += P["ends"]
            root = cholesky(norm, check_finite=False)
            greville = np.convolve(knots.vector[1:-1], np.full(knots.degree, 1 / knots.degree), "valid")
            x = greville[basis.kept]
            to_norm = root @ np.linalg.inv(values_at(basis.splines, x))
            for side in {0, 1} - {*basis.open_sides}:  # the functions vanish on the boundary
                to_norm *= -np.expm1(-np.abs(x - knots.end(side)))
            fibres = self._fibres(mesh.bounds[patch], axis, x, np.diff(knots.breaks).min() / 3)
            rows = product(fibres, to_norm.T)
            if within:
                kept = root @ np.linalg.solve(mass, overlap(basis.splines, within[axis]))
            elif P["low"]:
                kept = root @ eigh(mass, norm, check_finite=False)[1][:, -P["low"] :]
            else:
                kept = root[:, :0]
            own, others = np.hsplit(np.linalg.qr(kept, "complete")[0], [kept.shape[1]])
            rows = product(rows, others)
            energies, vectors = np.linalg.eigh(rows.T @ rows)
            span = np.hstack([own, others @ vectors[:, np.cumsum(energies) > dropped]])
            found.append(basis.splines.c @ solve_triangular(root, span, check_finite=False))
        return found
