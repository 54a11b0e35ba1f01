"""The few combinations of a patch's splines along each axis that a molecule's orbitals need.

They are the leading Tucker factors (Motamarri, Gavini and Blesgen, Phys. Rev. B 93, 125104) of the
free atoms' orbitals and of their likely changes, in the energy norm. Along an axis, those are the
singular vectors of the functions on all lines through the patch. Nothing here is collective.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import BSpline
from scipy.linalg import cholesky, solve_triangular

from parks.compiled.products import product
from parks.compiled.splines import overlap, values_at
from parks.compiled.tables import LOG_STEP, LogTable
from parks.numerics import Array
from parks.patches.mesh.patch_mesh import Knots, PatchMesh, distances_to
from parks.patches.splines.contraction import Factors
from parks.patches.splines.modes import Splines
from parks.physics.atom.shells import Shell, madelung_filling

# The squared size of each change, over that of the orbital
_POLARISED = 0.04  # times x in bohr; and its square for x^2
_BREATHING = 0.03  # a valence orbital times r^2 / (1 + r)
_DIFFUSE, _WIDER = 0.01, 1.4  # a valence orbital that is so much wider
_LEAST_FILLING = 0.15  # electrons in an orbital that the atom leaves empty, since bonds fill it
_TAIL = 0.02  # electrons that fall off as the molecule's HOMO does, which matters for an anion

DIFFUSE_DECAYS = 0.5, 0.25
"""The rates per bohr at which excited electrons fall off, if they are bound by 3 and by 1 eV."""

_REACH, _WIDEST = 8.0, 12.0  # bohr; of an atom from the patch, and of a ring around it
_RING_RATIO = 1.28  # from one ring to the next; with fewer, some factors would be missing
_ANGLES = np.exp(1j * np.pi * (np.arange(32) + 0.5) / 16)
_PENALTY = 5.0  # hartree bohr; about what a function's value on a face costs


class ElementModel:
    """An element's orbitals and their likely changes, as functions g(r) x^a rho^b along a line.

    x runs along the line, rho is its distance from the nucleus, and r^2 = x^2 + rho^2. The sum of
    the functions' squares is about the atom's density.

    Args:
        orbitals: R / r^ell at the `radii` of `AtomTables`, by shell.
        decays: the rates per bohr at which the molecule's HOMO and any excited electrons fall off.
    """

    def __init__(
        self, number: int, radii: Array, orbitals: Mapping[Shell, Array], decays: Sequence[float]
    ) -> None:
        filling, shift = madelung_filling(number), round(np.log(_WIDER) / LOG_STEP)
        period = max(shell.n for shell in filling)
        rows = [(rate**1.5 * np.exp(1 - np.hypot(rate * radii, 1)), 0, _TAIL) for rate in decays]
        for shell, radial in orbitals.items():
            electrons, ell = max(filling.get(shell, 0.0) / shell.size, _LEAST_FILLING), shell.ell
            rows.append((radial, ell, electrons))
            if shell.n + max(ell - 1, 0) >= period:
                wider = np.pad(radial, (shift, 0), "edge")[:-shift] / _WIDER ** (1.5 + ell)
                rows.append((wider, ell, _DIFFUSE * electrons))
                rows.append((radial * radii**2 / (1 + radii), ell, _BREATHING * electrons))
        radials, ells, occupations = map(np.array, zip(*rows, strict=True))
        # By function and power of x: a shell's own, and then those of its dipole and quadrupole.
        beyond = np.arange(ells.max() + 3) - ells[:, None]
        weights = np.where(beyond < 3, _POLARISED ** np.maximum(beyond, 0), 0.0)
        weights *= (occupations * (2 * ells + 1) ** 2 / (ells + 1) / (4 * np.pi))[:, None]
        self._table, (self._radial, self._along) = LogTable(radii, radials), np.nonzero(weights)
        self._across = np.maximum(-beyond[weights > 0], 0)
        self._roots = np.sqrt(weights[weights > 0])

    def __call__(self, x: Array, rho: Array, areas: Array, least: float) -> Array:
        """Return the functions times the roots of the lines' `areas`, for x (lines, points).

        They are rows, less those that are everywhere below `least` but for their power of x.
        """
        values = self._table(np.sqrt(x**2 + rho[:, None] ** 2))
        powers = np.cumprod([np.ones_like(x), *[x] * self._along.max()], axis=0)
        scales = np.outer(self._roots, np.sqrt(areas)) * rho ** self._across[:, None]
        function, line = np.nonzero(scales * np.abs(values).max(axis=2)[self._radial] > least)
        rows = values[self._radial[function], line]
        rows *= powers[self._along[function], line]
        rows *= scales[function, line, None]
        return rows


@dataclass(frozen=True)
class AtomicFactors:
    """Contracts patches for atoms of these `numbers` at `positions` in bohr, by their `models`."""

    numbers: Array
    positions: Array
    models: Mapping[int, ElementModel]

    def _on_lines(self, bounds: Array, axis: int, knots: Knots, x: Array, least: float) -> Array:
        """Return the models at `x` on lines through a patch, as rows.

        A line stands for a ring around an atom, as far as that lies within the patch's `bounds`.
        """
        gaps = np.linalg.norm(distances_to(bounds, self.positions), axis=1)
        near, across, widths = (
            np.flatnonzero(gaps < _REACH),
            np.arange(3) != axis,
            np.diff(knots.breaks),
        )
        distances = np.abs(knots.breaks[1:] - widths / 2 - self.positions[gaps.argmin(), axis])
        # A meta-GGA's sharp shells have close knots, and need close rings too.
        step = min(np.log(_RING_RATIO), 1.5 * (widths / distances).min())
        radii = np.exp(np.arange(np.log(_WIDEST), np.log(widths.min() / 3), -step))
        # Another atom's functions are smooth here, so its narrowest rings add nothing.
        atoms, rings = np.nonzero(radii > np.where(gaps > 0, 0.1 + gaps / 8, 0)[near, None])
        atoms, rho, ((a, b), (c, d)) = near[atoms], radii[rings], bounds[across]
        points = (self.positions[atoms][:, across] @ [1, 1j])[:, None] + rho[:, None] * _ANGLES
        inside = (a < points.real) & (points.real < b) & (c < points.imag) & (points.imag < d)
        areas, rows = inside.mean(axis=1) * 2 * np.pi * rho**2 * step, []
        for number in np.unique(self.numbers[near]):
            own = np.flatnonzero(areas * (self.numbers[atoms] == number))
            offsets = x - self.positions[atoms[own], axis, None]
            rows.append(self.models[number](offsets, rho[own], areas[own], least))
        return np.vstack(rows)

    def of_patch(
        self,
        mesh: PatchMesh,
        patch: int,
        dropped: float,
        within: Sequence[BSpline] = (),
        shape: Sequence[int] = (),
    ) -> Factors:
        """Return a patch's factors, less those that hold under `dropped` hartree on each axis.

        They span any functions `within` too, which are given by axis. Or else a `shape` may fix
        their numbers.
        """
        found = []
        for axis, knots in enumerate(mesh.patches[patch]):
            basis, degree = Splines(knots, mesh.penalties(patch, axis)), knots.degree
            mass = overlap(basis.splines, basis.splines)
            norm = (overlap(basis.splines, basis.splines, 1) + mass) / 2
            # Greville's points, at which splines interpolate well.
            x = np.convolve(knots.vector[1:-1], np.full(degree, 1 / degree), "valid")[basis.kept]
            vanishing = np.ones(len(x))
            for side in 0, 1:
                if side in basis.open_sides:
                    norm[-side, -side] += _PENALTY
                else:
                    vanishing *= -np.expm1(-np.abs(x - knots.end(side)))
            root = cholesky(norm, check_finite=False)
            if within:
                kept = np.linalg.solve(mass, overlap(basis.splines, within[axis]))
            else:  # one smooth function, for what lies far from all atoms
                kept = np.linalg.solve(norm, mass.sum(axis=1, keepdims=True))
            own, others = np.hsplit(np.linalg.qr(root @ kept, "complete")[0], [kept.shape[1]])
            to_others = np.linalg.solve(values_at(basis.splines, x).T, root.T @ others)
            rows = self._on_lines(mesh.bounds[patch], axis, knots, x, 0.1 * dropped**0.5)
            rows = product(rows, vanishing[:, None] * to_others)
            energies, vectors = np.linalg.eigh(rows.T @ rows)
            first = len(x) - shape[axis] if shape else np.sum(np.cumsum(energies) <= dropped)
            span = np.hstack([own, others @ vectors[:, first:]])
            found.append(basis.splines.c @ solve_triangular(root, span, check_finite=False))
        return found
