"""The few combinations of a patch's splines along each axis that a molecule's orbitals need.

They are the leading Tucker factors (Motamarri, Gavini and Blesgen, Phys. Rev. B 93, 125104) of the
free atoms' orbitals and of their likely changes, in the energy norm. Nothing here is collective.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import BSpline
from scipy.linalg import cholesky, eigh, solve_triangular

from parks.compiled.products import product
from parks.compiled.splines import overlap, values_at
from parks.compiled.tables import LOG_STEP, LogTable
from parks.numerics import Array
from parks.patches.mesh.patch_mesh import Knots, PatchMesh, distances_to
from parks.patches.splines.contraction import Factors
from parks.patches.splines.modes import Splines
from parks.physics.atom.shells import Shell, madelung_filling

P = dict(least=.1, rk=1.5, orings=1.3, pol=0.03, pol2=0.03, breath=0.03, diffuse=0.01, dscale=0.7, rings=1.25, low=1, tail=0.0, ends=5.0)
_LEAST_FILLING = 0.15  # electrons in an orbital that the atom leaves empty, since bonds fill it
_REACH = 8.0  # bohr from a patch, beyond which an atom adds nothing to nearer ones
_ANGLES = np.exp(1j * np.pi * (np.arange(32) + 0.5) / 16)


class ElementModel:
    """An element's orbitals and their likely changes, as functions g(r) x^a rho^b along a line.

    x runs along the line, rho is its distance from the nucleus, and r^2 = x^2 + rho^2. The sum of
    the functions' squares is about the atom's density.

    Args:
        orbitals: R / r^ell at the `radii`, by shell.
        decay: the rate per bohr at which the molecule's HOMO falls off.
    """

    def __init__(self, number: int, radii: Array, orbitals: Mapping[Shell, Array], decay: float) -> None:
        filling, rows = madelung_filling(number), []
        period = max(shell.n for shell in filling)
        for shell, radial in orbitals.items():
            electrons, ell = max(filling.get(shell, 0.0) / shell.size, _LEAST_FILLING), shell.ell
            rows.append((radial, ell, electrons))
            if shell.n + max(ell - 1, 0) >= period:
                shift = round(np.log(1 / P["dscale"]) / LOG_STEP)
                wider = np.pad(radial, (shift, 0), "edge")[:-shift] * P["dscale"] ** (1.5 + ell)
                rows.append((wider, ell, P["diffuse"] * electrons))
                rows.append((radial * radii**2 / (1 + radii), ell, P["breath"] * electrons))
        if P["tail"]:
            rows.append((decay**1.5 * np.exp(1 - np.hypot(decay * radii, 1)), 0, P["tail"]))
        radials, ells, occupations = map(np.array, zip(*rows, strict=True))
        # By function and power of x: a shell's own, and then those of its dipole and quadrupole.
        beyond = np.arange(ells.max() + 3) - ells[:, None]
        weights = np.where(beyond < 3, P["pol"] ** np.maximum(beyond, 0), 0.0)
        weights *= (occupations * (2 * ells + 1) ** 2 / (ells + 1) / (4 * np.pi))[:, None]
        self._table, (self._radial, self._along) = LogTable(radii, radials), np.nonzero(weights)
        self._across, self._roots = np.maximum(-beyond[weights > 0], 0), np.sqrt(weights[weights > 0])

    def __call__(self, x: Array, rho: Array, areas: Array, least: float) -> Array:
        """Return the functions times the roots of the lines' `areas`, for x (lines, points).

        They are rows, less those that are everywhere below `least` but for their power of x.
        """
        values = self._table(np.sqrt(x**2 + rho[:, None] ** 2))
        powers = np.cumprod([np.ones_like(x), *[x] * self._along.max()], axis=0)
        scales = np.outer(self._roots, np.sqrt(areas)) * rho ** self._across[:, None]
        function, line = np.nonzero(scales * np.abs(values).max(axis=2)[self._radial] > least)
        fibres = values[self._radial[function], line]
        fibres *= powers[self._along[function], line]
        fibres *= scales[function, line, None]
        return fibres


@dataclass(frozen=True)
class AtomicFactors:
    """Contracts patches for atoms of these `numbers` at `positions` in bohr, by their `models`."""

    numbers: Array
    positions: Array
    models: Mapping[int, ElementModel]

    def _fibres(self, bounds: Array, axis: int, knots: Knots, x: Array, least: float) -> Array:
        """Return the models along lines through a patch, at `x`, as (functions, points).

        A line stands for a ring around an atom, as far as that lies within the patch's `bounds`.
        The rings around the patch's own atom are about as close as the `knots`.
        """
        gaps = np.linalg.norm(distances_to(bounds, self.positions), axis=1)
        own, across = self.positions[gaps.argmin(), axis], np.arange(3) != axis
        distances, widths = np.abs(knots.breaks[1:] + knots.breaks[:-1] - 2 * own) / 2, np.diff(knots.breaks)
        close = min(np.log(P["rings"]), P["rk"] * (widths / distances).min())
        fibres = []
        for atoms, narrowest, step in (gaps == 0, widths.min() / 3, close), (gaps > 0, 0.1, np.log(P["orings"])):
            near, radii = np.flatnonzero(atoms & (gaps < _REACH)), np.exp(np.arange(np.log(1.5 * _REACH), np.log(narrowest), -step))
            rings = (self.positions[near][:, across] @ [1, 1j])[:, None, None] + radii[:, None] * _ANGLES
            (a, b), (c, d) = bounds[across]
            inside = (a < rings.real) & (rings.real < b) & (c < rings.imag) & (rings.imag < d)
            # Another atom's functions are smooth here, so its narrowest rings add nothing.
            areas = inside.mean(axis=2) * 2 * np.pi * radii**2 * step * (radii > gaps[near, None] / 8)
            for number in np.unique(self.numbers[near]):
                atom, ring = np.nonzero(areas * (self.numbers[near] == number)[:, None])
                offsets = x - self.positions[near[atom], axis, None]
                fibres.append(self.models[number](offsets, radii[ring], areas[atom, ring], least))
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
            fibres = self._fibres(mesh.bounds[patch], axis, knots, x, P["least"] * dropped**0.5)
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
