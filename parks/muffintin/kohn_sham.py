"""The Kohn-Sham problem of a crystal, for the SCF loop."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from parks.linalg.criteria import LOOSE
from parks.linalg.eigen import Eigenpairs
from parks.linalg.low_rank import LowRank
from parks.muffintin.band_forces import BandGradient
from parks.muffintin.basis.k_point import KPointBasis
from parks.muffintin.basis.kept_bands import KeptBands
from parks.muffintin.basis.spinors import AnyBasis, SpinorBasis, parts_of, with_rows
from parks.muffintin.density.of_bands import BandDensity
from parks.muffintin.density.of_spinors import SpinorDensity
from parks.muffintin.effective_potential import EffectivePotential, PotentialBuilder
from parks.muffintin.eigensolver import eigenpairs, for_teams
from parks.muffintin.screening import (
    Screening,
    of_longest_wave,
    screened_in_spheres,
    states_near,
    turned_in_spheres,
)
from parks.muffintin.stoner import StonerTest, stoner_test
from parks.muffintin.terms.base import CellDeformation
from parks.numerics import Array
from parks.parallel.deadline import stop_if_overdue
from parks.parallel.messages import largest, total, total_of
from parks.parallel.stopwatch import Stopwatch
from parks.parallel.teams import Teams
from parks.physics.spins import NON_COLLINEAR
from parks.scf.eigenproblem import Search
from parks.scf.loop import ScfStart, ScfState

REMEMBERED_BYTES = 5e7
"""The most that a rank keeps of its k-points' bases, which are else built twice in every step."""

# The residual of an empty band: as a multiple of a full one's, and at the least and the most.
_EMPTY_FACTOR, _EMPTY_RANGE = 300, (1e-3, LOOSE)
_MOST_KEPT = 1e8  # bytes of one volume's orbitals on a rank
_LEAST_FILLED = 1e-16  # electrons in a band that counts
_THIN = 0.01  # bohr^-3; the metric treats a thinner density of one spin as this one
_OF_TAU = 5e-4  # the metric's factor on (a change of tau / rho)^2


class KohnShamCrystal:
    """A crystal's `Discretisation` in APWs. It is collective, but `eigenpairs` over a team.

    The tasks of `teams` are the k-points of one spin after the other, and the channels are this
    team's tasks. Spinors count as one spin. The radial functions follow the potential, so orbitals
    belong to theirs.

    Attributes:
        added: by channel, any term that its Hamiltonian has beside the potential's.
        orbital_moments: those of the last density, if the energy has spin-orbit coupling.
    """

    def __init__(
        self, builder: PotentialBuilder, kpoints: Array, teams: Teams, stopwatch: Stopwatch
    ) -> None:
        self._builder, self._teams, self._stopwatch = builder, teams, stopwatch
        self._cell = cell = builder.cell
        self.comm = cell.comm
        self._channels = [
            (task // len(kpoints), kpoints[task % len(kpoints)]) for task in teams.mine
        ]
        self._solved_before = [False] * len(self._channels)
        self._bases: dict[int, tuple[KPointBasis, AnyBasis]] = {}
        self.added: dict[int, LowRank] = {}
        self.orbital_moments: Array | None = None
        self._screening: Screening | None = None
        self._eigenvalues: list[Array] = [np.empty(0)] * len(self._channels)
        self._states: list[dict[int, float]] = []
        self._permittivity = 1.0
        self._room = REMEMBERED_BYTES
        self.basis = cell.basis()

    def potential(self, density: Array, tolerance: float) -> EffectivePotential:
        """Return the effective potential, with the core states' energy among the terms."""
        potential = self._builder(density)
        with self._stopwatch.phase("spheres"):
            operators = [for_teams(s.operator, self.basis, self._teams) for s in potential.spins]
        return replace(potential, shared=operators)

    def at(self, potential: EffectivePotential, channel: int) -> AnyBasis:
        """Return this rank's share of the basis at one spin and k-point."""
        spin, kpoint = self._channels[channel]
        earlier, operator = self._bases.get(channel), potential.shared[spin]
        if earlier is not None and earlier[0].operator is operator:
            return earlier[1]
        basis = KPointBasis(self.basis, self._teams, kpoint, operator)
        if earlier is not None:
            basis.inherit(earlier[0])
        both = basis, with_rows(basis, potential.shared)
        if earlier is not None:
            self._bases[channel] = both
        elif self._teams.team.size == 1 and basis.nbytes < self._room:
            self._bases[channel], self._room = both, self._room - basis.nbytes
        return both[1]

    def kept_bands(self, state: ScfState[Array]) -> list[KeptBands]:
        """Return each channel's bands; none if large, a team's or spinors. Not collective."""
        large = sum(u.nbytes for u in state.orbitals) > _MOST_KEPT
        if large or self._teams.team.size > 1 or self._cell.crystal.has_spinors:
            return []
        channels = zip(self._channels, state.orbitals, state.occupations.numbers, strict=True)
        return [KeptBands(self.basis.waves(k).indices, u, f) for (_, k), u, f in channels]

    def has_orbitals(self) -> None:
        """Note that the first step's orbitals are a guess worth starting from. Not collective."""
        self._solved_before = [True] * len(self._channels)

    def start_from(self, start: ScfStart[Array], kept: Sequence[KeptBands]) -> ScfStart[Array]:
        """Return the `start` with any bands `kept` from another volume. Not collective."""
        if not kept or len(kept[0].orbitals) != len(start.orbitals[0]):
            return start
        self.has_orbitals()
        pairs = zip(kept, self._channels, strict=True)
        orbitals = [bands.moved_to(self.basis.waves(k).indices) for bands, (_, k) in pairs]
        return replace(start, orbitals=orbitals, occupations=[bands.occupations for bands in kept])

    def eigenpairs(self, potential: EffectivePotential, channel: int, search: Search) -> Eigenpairs:
        """Solve one spin and k-point. Like the density's, the residuals' norms are per atom."""
        stop_if_overdue(self._teams.team)
        fillings = search.occupations / search.occupations.max(initial=1e-30)
        # Across a long metal, the orbitals' errors move charge far, and so weigh more.
        weight = max(np.sqrt(self._permittivity) / 2, 1.0)
        accuracy = search.accuracy / weight
        empty = np.clip(_EMPTY_FACTOR * accuracy, *_EMPTY_RANGE)
        tolerances = np.minimum(accuracy / np.sqrt(np.maximum(fillings, 1e-20)), empty)
        top = slice(-len(fillings) // 20, None)  # with no gap above them, they would take long
        start = search.start if self._solved_before[channel] else None
        tolerances[top] = np.where((fillings[top] < 1e-9) | (start is None), LOOSE, tolerances[top])
        basis, added = self.at(potential, channel), self.added.get(channel)
        pairs = eigenpairs(basis, start, tolerances, self._stopwatch, added)
        self._solved_before[channel], self._eigenvalues[channel] = True, pairs.eigenvalues
        return replace(pairs, norms=weight * pairs.norms / np.sqrt(len(self._cell.radii)))

    def channel_sum(self, local: Array) -> Array:
        """Return the sum over all spins and k-points, in which each team counts once."""
        return total(self._cell.comm, local * (self._teams.team.rank == 0))

    def density(
        self, orbitals: list[Array], occupations: list[Array], potential: EffectivePotential
    ) -> Array:
        """Return the symmetrised density with the core's; occupations include the k weights."""
        with self._stopwatch.phase("density"):
            near = self._near_fermi_level(occupations)
            density, self._states, spinors = self._of_bands(potential, orbitals, occupations, near)
            if spinors is not None and self._cell.settings.spin_orbit:
                self.orbital_moments = spinors.orbital_moments()
        states = self.channel_sum(np.array([sum(map(np.sum, near))]))[0]
        self._permittivity = of_longest_wave(self._cell.crystal, states)
        return density + potential.core.density

    def _near_fermi_level(self, occupations: list[Array]) -> list[Array]:
        """Return each channel's bands' states per hartree at the Fermi level."""
        full = [numbers.max(initial=0) for numbers in occupations]
        bands = [*zip(self._eigenvalues, occupations, full, strict=True)]
        top = max((e[f > most / 2].max(initial=-np.inf) for e, f, most in bands), default=-np.inf)
        bottom = min((e[f < most / 2].min(initial=np.inf) for e, f, most in bands), default=np.inf)
        level = (largest(self.comm, top) - largest(self.comm, -bottom)) / 2
        return [most * states_near(eigenvalues, level) for eigenvalues, _, most in bands]

    def _of_bands(
        self,
        potential: EffectivePotential,
        orbitals: list[Array],
        occupations: list[Array],
        others: list[Array],
    ) -> tuple[Array, list[dict[int, float]], SpinorDensity | None]:
        """Return the bands' rows, their charges for `others` occupations, and any spinors' sums."""
        cell, spinors = self._cell, None
        rows = [BandDensity(cell, operator) for operator in potential.shared]
        if cell.crystal.has_spinors:
            spinors = SpinorDensity(cell, potential.spins[0])
        for channel, (u, f, g) in enumerate(zip(orbitals, occupations, others, strict=True)):
            if (used := f > _LEAST_FILLED).any():
                basis, scaled = self.at(potential, channel), u[used] * np.sqrt(f[used])[:, None]
                for row, own, part in parts_of(basis, scaled):
                    rows[self._channels[channel][0] + row].add(own, part, g[used] / f[used])
                if spinors is not None and isinstance(basis, SpinorBasis):
                    spinors.add(basis, scaled)
        found = [row.rows(valence) for row, valence in zip(rows, potential.spins, strict=True)]
        density: Array = np.array(found).swapaxes(0, 1).reshape(potential.mixed.shape)
        if spinors is not None:
            spinors.add_to(density[: len(rows)])
        return density, [row.charges() for row in rows], spinors

    def forces_and_stress(
        self, state: ScfState[Array], potential: EffectivePotential
    ) -> tuple[Array, Array]:
        """Return -dE/dR (atoms, 3) and dE/d(strain) / volume (3, 3), at self-consistency."""
        cell = self._cell
        bands = BandGradient(len(cell.radii), cell.interstitial.table_size)
        channels = zip(state.orbitals, state.eigenvalues, state.occupations.numbers, strict=True)
        for channel, (block, eigenvalues, numbers) in enumerate(channels):
            if (filled := numbers > _LEAST_FILLED).any():
                scaled = block[filled] * np.sqrt(numbers[filled])[:, None]
                bands.add(self.at(potential, channel), scaled, eigenvalues[filled])
        energy = self._builder.energy
        deformation = CellDeformation(
            self._builder.integrals, self._builder.as_density(potential.mixed)
        )
        forces, virial = deformation.forces_and_virial(bands.with_core(deformation, potential))
        virial += energy.virial(deformation)
        return forces + energy.forces(deformation), virial / cell.crystal.volume

    def stoner_test(
        self, state: ScfState[Array], potential: EffectivePotential, fillings: Array, weights: Array
    ) -> StonerTest:
        """Test a state without spin, given all k-points' `fillings` and `weights`, of sum 1."""

        def density_of(numbers: Array) -> Array:
            share = 0.5 if self._cell.crystal.has_spinors else 1.0  # for one spin
            own = [share * weights[task] * numbers[task] for task in self._teams.mine]
            return self._of_bands(potential, state.orbitals, own, own)[0][0]

        eigenvalues = np.array(self._teams.gather(state.eigenvalues))
        return stoner_test(self._cell, potential.density[0], eigenvalues, fillings, density_of)

    def integral(self, potential: EffectivePotential, density: Array) -> float:
        """Return the integral of a potential times a density over the cell, in hartree."""
        return total_of(self.comm, float(np.vdot(potential.values, density)))

    def inner_products(self, changes: list[Array], change: Array) -> Array:
        """Return, per atom, the Hartree energy of a change plus the size of its LDA exchange.

        A change of tau counts as the one of rho that would go with it in the electron gas, or less.
        """
        cell, interstitial, rows = self._cell, self._cell.interstitial, self._cell.crystal.spin_rows
        hartree = self._builder.coulomb.solve(change[:rows].sum(axis=0)).dual / 2
        duals = []
        for row, part in enumerate(change):
            scale, power = (0.2, -2 / 3) if row < rows else (_OF_TAU, -2.0)
            (waves, fields), local = cell.split(part), {}
            for first, field in fields.items():
                atom = cell.settings.species[int(cell.spheres[first].charge)].atom
                local[first] = field * (atom.density[: field.shape[1]] / 2 + _THIN) ** power
            dual = cell.dual(interstitial.cut_out(waves) * _THIN**power, local, cell.matrices(part))
            duals.append(hartree * (row < rows) + scale * max(rows / 2, 1) * dual)
        products = [np.vdot(other, duals) for other in changes]
        return total(cell.comm, np.array(products)) / len(cell.radii)

    def precondition(self, residual: Array, density: Array) -> Array:
        """Return a residual without the charge that would be screened away."""
        cell, coulomb, residual = self._cell, self._builder.coulomb, residual.copy()
        rho = cell.with_tau(residual)[0]
        if self._screening is None:
            self._screening = Screening(cell, cell.split(density[: len(rho)].sum(axis=0))[0])
        if len(rho) == NON_COLLINEAR:
            rho += turned_in_spheres(cell, rho, density)
        rho -= screened_in_spheres(cell, rho, self._states)
        waves = self._screening(coulomb.smoothed(rho.sum(axis=0)), self._permittivity)
        screened = cell.with_electron_count(
            coulomb.embedded(waves), cell.electrons(rho.sum(axis=0))
        )
        rho -= screened / len(rho)
        return residual
