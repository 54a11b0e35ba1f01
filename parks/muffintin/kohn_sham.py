"""The Kohn-Sham problem of a crystal, for the SCF loop."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from mpi4py import MPI

from parks.linalg.criteria import LOOSE
from parks.linalg.eigen import Eigenpairs
from parks.muffintin.band_forces import BandGradient
from parks.muffintin.basis.k_point import KPointBasis
from parks.muffintin.basis.kept_bands import KeptBands
from parks.muffintin.density.of_bands import band_density
from parks.muffintin.effective_potential import EffectivePotential, PotentialBuilder
from parks.muffintin.eigensolver import eigenpairs, for_teams
from parks.muffintin.screening import Screening, of_longest_wave, screened_in_spheres, states_near
from parks.muffintin.stoner import StonerTest, stoner_test
from parks.muffintin.terms.base import CellDeformation
from parks.numerics import Array
from parks.parallel.deadline import stop_if_overdue
from parks.parallel.messages import exchange, largest, total, total_of
from parks.parallel.stopwatch import Stopwatch
from parks.parallel.teams import Teams
from parks.physics.energy.density import Density
from parks.scf.eigenproblem import Search
from parks.scf.loop import ScfStart, ScfState

REMEMBERED_BYTES = 5e7
"""The most that a rank keeps of its k-points' bases, which are else built twice in every step."""

# The residual of an empty band: as a multiple of a full one's, and at the least and the most.
_EMPTY_FACTOR, _EMPTY_RANGE = 300, (1e-3, LOOSE)
_MOST_KEPT = 1e8  # bytes of one volume's orbitals on a rank
_LEAST_FILLED = 1e-16  # electrons in a band that counts
_THIN = 0.01  # bohr^-3; the metric treats a thinner density of one spin as this one


class KohnShamCrystal:
    """A crystal's `Discretisation` in APWs. It is collective, but `eigenpairs` over a team.

    The tasks of `teams` are the k-points of one spin after the other, and the channels are this
    team's tasks. The radial functions follow the potential, so orbitals belong to theirs.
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
        self._bases: dict[int, KPointBasis] = {}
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

    def at(self, potential: EffectivePotential, channel: int) -> KPointBasis:
        """Return this rank's share of the basis at one spin and k-point."""
        spin, kpoint = self._channels[channel]
        earlier, operator = self._bases.get(channel), potential.shared[spin]
        if earlier is not None and earlier.operator is operator:
            return earlier
        basis = KPointBasis(self.basis, self._teams, kpoint, operator)
        if earlier is not None:
            basis.inherit(earlier)
            self._bases[channel] = basis
        elif self._teams.team.size == 1 and basis.nbytes < self._room:
            self._bases[channel], self._room = basis, self._room - basis.nbytes
        return basis

    def kept_bands(self, state: ScfState[Array]) -> list[KeptBands]:
        """Return each channel's bands; none if they are large, or a team's. Not collective."""
        if self._teams.team.size > 1 or sum(u.nbytes for u in state.orbitals) > _MOST_KEPT:
            return []
        channels = zip(self._channels, state.orbitals, state.occupations.numbers, strict=True)
        return [KeptBands(self.basis.waves(k).indices, u, f) for (_, k), u, f in channels]

    def start_from(self, start: ScfStart[Array], kept: Sequence[KeptBands]) -> ScfStart[Array]:
        """Return the `start` with any bands `kept` from another volume. Not collective."""
        if not kept or len(kept[0].orbitals) != len(start.orbitals[0]):
            return start
        self._solved_before = [True] * len(kept)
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
        pairs = eigenpairs(self.at(potential, channel), start, tolerances, self._stopwatch)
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
            spins = range(len(potential.spins))
            found = [self._spin_density(s, potential, orbitals, occupations, near) for s in spins]
        self._states = [states for _, states in found]
        states = self.channel_sum(np.array([sum(map(np.sum, near))]))[0]
        self._permittivity = of_longest_wave(self._cell.crystal, states)
        return np.array([density for density, _ in found])

    def _near_fermi_level(self, occupations: list[Array]) -> list[Array]:
        """Return each channel's bands' states per hartree at the Fermi level."""
        full = [numbers.max(initial=0) for numbers in occupations]
        bands = [*zip(self._eigenvalues, occupations, full, strict=True)]
        top = max((e[f > most / 2].max(initial=-np.inf) for e, f, most in bands), default=-np.inf)
        bottom = min((e[f < most / 2].min(initial=np.inf) for e, f, most in bands), default=np.inf)
        level = (largest(self.comm, top) - largest(self.comm, -bottom)) / 2
        return [most * states_near(eigenvalues, level) for eigenvalues, _, most in bands]

    def _spin_density(
        self,
        spin: int,
        potential: EffectivePotential,
        orbitals: list[Array],
        occupations: list[Array],
        others: list[Array],
    ) -> tuple[Array, dict[int, float]]:
        """Return a spin's density, and the charge in each own sphere for `others` occupations."""
        cell, state = self._cell, potential.spins[spin]
        table = np.zeros(cell.interstitial.table_size, dtype=complex)
        bands = (
            (self.at(potential, channel), u[used] * np.sqrt(f[used])[:, None], g[used] / f[used])
            for channel, (u, f, g) in enumerate(zip(orbitals, occupations, others, strict=True))
            if self._channels[channel][0] == spin and (used := f > _LEAST_FILLED).any()
        )
        matrices, charges = band_density(potential.shared[spin], bands, table)
        charges = total(self.comm, charges)
        waves = cell.interstitial.from_table(total(cell.comm, table.view(float)).view(complex))
        matrices = self._at_owners(matrices, state.operator.matrices)
        fields = {
            first: state.augmentations[first].density(sphere, matrices[first])
            / len(cell.members[first])
            for first, sphere in cell.spheres.items()
        }
        each = {first: charges[first] / len(cell.members[first]) for first in cell.spheres}
        return cell.join(waves, fields) + state.core, each

    def _at_owners(self, matrices: dict[int, Array], like: Mapping[int, Array]) -> dict[int, Array]:
        """Return the sums of all ranks' density matrices, `like` those of this rank's spheres."""
        comm, owners = self.comm, self._cell.owners
        held = np.zeros((comm.size, len(owners)), bool)
        held[comm.rank] = np.isin([*owners], [*matrices])
        comm.Allgatherv(MPI.IN_PLACE, [held, [len(owners)] * comm.size])
        sums, sends, arrived = {}, [], []
        for (first, owner), holds in zip(owners.items(), held.T, strict=True):
            if owner == comm.rank:
                sums[first] = matrices.get(first, np.zeros_like(like[first]))
            if holds.all():
                sent = MPI.IN_PLACE if first in sums else matrices[first]
                comm.Reduce(sent, sums.get(first), root=owner)
            elif owner == comm.rank:
                senders = (int(rank) for rank in np.flatnonzero(holds) if rank != owner)
                arrived += [(first, rank, np.empty(like[first].shape)) for rank in senders]
            elif holds[comm.rank]:
                sends.append((owner, matrices[first]))
        exchange(comm, sends, [(rank, part) for _, rank, part in arrived])
        for first, _, part in arrived:
            sums[first] += part
        return sums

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
        deformation = CellDeformation(self._builder.integrals, Density(potential.density))
        forces, virial = deformation.forces_and_virial(bands.with_core(deformation, potential))
        virial += energy.virial(deformation)
        return forces + energy.forces(deformation), virial / cell.crystal.volume

    def stoner_test(
        self, state: ScfState[Array], potential: EffectivePotential, fillings: Array, weights: Array
    ) -> StonerTest:
        """Test a state without spin, given all k-points' `fillings` and `weights`, of sum 1."""

        def density_of(numbers: Array) -> Array:
            own = [weights[task] * numbers[task] for task in self._teams.mine]
            return (
                self._spin_density(0, potential, state.orbitals, own, own)[0]
                - potential.spins[0].core
            )

        eigenvalues = np.array(self._teams.gather(state.eigenvalues))
        return stoner_test(self._cell, potential.density[0], eigenvalues, fillings, density_of)

    def integral(self, potential: EffectivePotential, density: Array) -> float:
        """Return the integral of a potential times a density over the cell, in hartree."""
        return total_of(self.comm, float(np.vdot(potential.values, density)))

    def inner_products(self, changes: list[Array], change: Array) -> Array:
        """Return, per atom, the Hartree energy of a change plus the size of its LDA exchange."""
        cell, interstitial = self._cell, self._cell.interstitial
        hartree = self._builder.coulomb.solve(change.sum(axis=0)).dual / 2
        duals = []
        for spin in change:
            waves, fields = cell.split(spin)
            local = {}
            for first, field in fields.items():
                atom = cell.settings.species[int(cell.spheres[first].charge)].atom
                local[first] = field * (atom.density[: field.shape[1]] / 2 + _THIN) ** (-2 / 3)
            cut_out = interstitial.cut_out(waves) * _THIN ** (-2 / 3)
            duals.append(hartree + 0.2 * cell.dual(cut_out, local))
        products = [np.vdot(other, duals) for other in changes]
        return total(cell.comm, np.array(products)) / len(cell.radii)

    def precondition(self, residual: Array, density: Array) -> Array:
        """Return a residual without the charge that would be screened away."""
        cell, coulomb = self._cell, self._builder.coulomb
        if self._screening is None:
            self._screening = Screening(cell, cell.split(density.sum(axis=0))[0])
        residual = residual - screened_in_spheres(cell, residual, self._states)
        waves = self._screening(coulomb.smoothed(residual.sum(axis=0)), self._permittivity)
        screened = cell.with_electron_count(
            coulomb.embedded(waves), cell.electrons(residual.sum(axis=0))
        )
        return residual - screened / len(residual)
