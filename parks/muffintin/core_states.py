"""The core states in a crystal's potential, with their density. Every method is collective."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from parks.muffintin.cell import MuffinTinCell, Tail, spherical, tail_of
from parks.muffintin.geometry.harmonics import Y00
from parks.muffintin.regions.xc import tau_damping
from parks.muffintin.valence import RowPotential
from parks.numerics import Array
from parks.parallel.messages import merged
from parks.physics.atom.radial_equation import RadialEquation, solve_shells
from parks.physics.atom.radial_grid import RadialGrid, extended_breaks
from parks.physics.atom.shells import Shell
from parks.physics.spins import NON_COLLINEAR, magnetisation, shares_along

_REACH = 7.0  # bohr beyond the sphere


@dataclass(frozen=True)
class Core:
    """This rank's part of the core states' density, in the rows that the SCF loop mixes.

    Attributes:
        tails: each row's part beyond this rank's spheres.
        kinetic: their kinetic energy, in hartree.
    """

    density: Array
    tails: list[dict[int, Tail]]
    kinetic: float


class CoreSolver:
    """Solves Dirac's equation in each sphere's spherical potential, constant beyond the sphere.

    The tails go into the interstitial, and feel the true potential there. A leaky shell is in the
    bands, so only what Dirac's equation changes in it counts here.
    """

    def __init__(self, cell: MuffinTinCell) -> None:
        self._cell = cell
        self._grids = {
            number: RadialGrid(extended_breaks(species.atom.inner.breaks, _REACH))
            for number, species in cell.settings.species.items()
        }

    def __call__(self, potentials: Sequence[RowPotential]) -> Core:
        """Return the core in the `potentials` of a density's rows."""
        cell, settings, rows = self._cell, self._cell.settings, len(potentials)
        found, kinetic = {}, 0.0
        for first in cell.spheres:
            found[first], own = self._in_sphere(first, potentials)
            kinetic += len(cell.members[first]) * own
        electrons = sum(z - settings.species[z].electrons for z in cell.crystal.numbers)
        density, tails = [], list[dict[int, Tail]]()
        for row in range(rows * (1 + settings.tau)):
            inside = {i: spherical(s, found[i][row, : s.shape[1]]) for i, s in cell.spheres.items()}
            spheres = ((i, s.grid, self._grids[int(s.charge)]) for i, s in cell.spheres.items())
            tails.append({i: tail_of(inner, grid, found[i][row]) for i, inner, grid in spheres})
            joined = cell.join(cell.superposed(tails[-1]), inside)
            density.append(
                cell.with_electron_count(joined, electrons / rows) if row < rows else joined
            )
        return Core(np.array(density), tails, kinetic)

    def levels(self, potentials: Sequence[RowPotential]) -> list[dict[str, float]]:
        """Return each atom's core levels in hartree, by names such as 2p3/2, in the spins' mean."""
        cell, settings, found = self._cell, self._cell.settings, dict[int, dict[str, float]]()
        for first, sphere in cell.spheres.items():
            number, (felt, by_tau) = int(sphere.charge), self._felt(first, potentials).mean(axis=0)
            shells = {*settings.species[number].dirac_shells, *[Shell(1, 0)] * (number > 2)}
            found[first], given = {}, (self._grids[number], felt, settings.alpha2)
            for shell in sorted(shells):
                ell = shell.ell
                for kappa in (ell, -ell - 1) if settings.alpha2 and ell else (None,):
                    equation = RadialEquation(
                        *given, ell, kappa, by_tau=by_tau if settings.tau else None
                    )
                    name = shell.name + (f"{2 * abs(kappa) - 1}/2" if kappa else "")
                    found[first][name] = equation.bound_states(shell.n - ell)[-1].eigenvalue
        found = merged(cell.comm, found)
        return [found[first] for first in cell.frames.representatives]

    def _felt(self, first: int, potentials: Sequence[RowPotential]) -> Array:
        """Return each row's spherical potential and df/d(tau), (rows, 2, the core's points)."""
        sphere = self._cell.spheres[first]
        felt = np.zeros((len(potentials), 2, sphere.shape[1]))
        for fields, row in zip(felt, potentials, strict=True):
            fields[0] = Y00 * row.fields[first][0]
            fields[1] = Y00 * row.by_tau[first][0] if row.by_tau else 0.0
        beyond = len(self._grids[int(sphere.charge)].r) - sphere.shape[1]
        return np.pad(felt, ((0, 0), (0, 0), (0, beyond)), "edge")

    def _in_sphere(self, first: int, potentials: Sequence[RowPotential]) -> tuple[Array, float]:
        """Return one atom's rows of rho and then of tau, and their kinetic energy."""
        sphere, settings = self._cell.spheres[first], self._cell.settings
        species, grid = settings.species[int(sphere.charge)], self._grids[int(sphere.charge)]
        felt, shares = self._felt(first, potentials), np.eye(len(potentials))
        if len(potentials) == NON_COLLINEAR:  # the core is polarised along the field that it feels
            weights = sphere.grid.weights * species.atom.density[: sphere.shape[1]]
            field = magnetisation(felt[:, 0, : sphere.shape[1]]) @ weights
            shares = shares_along(len(potentials), field / (np.linalg.norm(field) or 1.0))
            felt = np.tensordot(shares, felt, 1)
        spins, kinetic = np.zeros_like(felt), 0.0
        for fields, both in zip(spins, felt, strict=True):
            given = grid, both[0], settings.alpha2
            by_tau = both[1] if settings.tau else None
            states = solve_shells(*given, list(species.dirac_shells), by_tau=by_tau)
            counted = [(shell.size, state) for shell, state in states.items()]
            for shell in species.leaky:
                equation = RadialEquation(*given, shell.ell, by_tau=by_tau)
                band = equation.bound_states(shell.n - shell.ell, exact=False)[-1]
                counted.append((-shell.size, band))
            for size, state in counted:
                fields += 2 * size / len(spins) * np.array([state.density, state.tau])
                kinetic += 2 * size / len(spins) * state.eigenvalue
            kinetic -= 4 * np.pi * np.sum(fields * both @ grid.weights)
        spins[:, 1] *= tau_damping(sphere.charge, grid.r, settings.alpha2)
        return np.einsum("sk,sfr->fkr", shares, spins).reshape(-1, len(grid.r)), kinetic
