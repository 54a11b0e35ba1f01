"""A crystal's eigenvalues in a fixed potential: in its own basis, or in a small one."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from parks.methods.crystal.planning.plan import CrystalPlan
from parks.muffintin.basis.apw import ApwBasis, CrystalHamiltonian
from parks.muffintin.basis.k_point import KPointBasis
from parks.muffintin.basis.spinors import AnyBasis, with_rows
from parks.muffintin.effective_potential import EffectivePotential, PotentialBuilder
from parks.muffintin.eigensolver import ABSENT, for_teams, lowest_eigenvalues, lowest_states
from parks.muffintin.geometry.kpoints import KPointMesh
from parks.muffintin.projections import Projections
from parks.numerics import Array
from parks.parallel.deadline import stop_if_overdue
from parks.parallel.failure import agreed_failure
from parks.runtime.context import Context

_FADING = 0.25  # of a small basis's cutoff; meshes would else differ by the jumps of its bands
_TOLERANCE = 1e-3


@dataclass(frozen=True)
class FixedBands:
    """Each spin's Hamiltonian in a `basis`, which the `plan` describes."""

    context: Context
    plan: CrystalPlan
    basis: ApwBasis
    operators: list[CrystalHamiltonian]

    @classmethod
    def of(
        cls,
        context: Context,
        plan: CrystalPlan,
        builder: PotentialBuilder,
        potential: EffectivePotential,
        small: bool = False,
    ) -> "FixedBands":
        """Take a potential's own basis; or a `small` one, good to some millihartree. Collective."""
        cell, operators = builder.cell, [spin.operator for spin in potential.spins]
        if small:
            plan = replace(plan, settings=plan.small_settings)
            operators = [operator for operator, *_ in builder.valence_in(plan.settings, potential)]
        sizes = plan.settings.cutoff, plan.settings.lmax, cell.interstitial.reaches
        basis = ApwBasis(cell.symmetry, cell.frames, *sizes, _FADING * small)
        return cls(context, plan, basis, operators)

    @property
    def channels(self) -> int:
        """The number of sets of eigenvalues at a k-point: one for each spin, or for spinors."""
        return self.plan.spins

    @property
    def capacity(self) -> int:
        """The electrons that a state holds."""
        return self.plan.capacity

    @cached_property
    def projections(self) -> Projections:
        """The projections on the atoms' Y_lm."""
        return Projections(self.plan.symmetry)

    def mesh_of(self, lattice: Array) -> KPointMesh:
        """Return the mesh of a lattice, reduced by these eigenvalues' symmetry. Not collective."""
        return self.plan.sampling.mesh_of(lattice)

    def eigenvalues_at(self, kpoints: Array, count: int, tolerance: float = _TOLERANCE) -> Array:
        """Return the lowest eigenvalues in hartree, (channels, k-points, count). Collective.

        An iterative solver finds them to about the square of the `tolerance`.
        """
        return self._at(self._eigenvalues, kpoints, np.full(count, tolerance))

    def states_at(self, kpoints: Array, count: int) -> Array:
        """Return the same with one more axis, as `packed` gives it. Collective."""
        return self._at(self._states, kpoints, np.full(count, _TOLERANCE))

    def _eigenvalues(self, bases: list[KPointBasis], tolerances: Array) -> Array:
        return lowest_eigenvalues(self._joined(bases), tolerances)

    def _states(self, bases: list[KPointBasis], tolerances: Array) -> Array:
        eigenvalues, orbitals = lowest_states(basis := self._joined(bases), tolerances)
        return packed(eigenvalues, self.projections.of(basis, orbitals), len(tolerances))

    def _joined(self, bases: list[KPointBasis]) -> AnyBasis:
        return with_rows(bases[0], [basis.operator for basis in bases])

    def _at(
        self, solve: Callable[[list[KPointBasis], Array], Array], kpoints: Array, tolerances: Array
    ) -> Array:
        """Deal the k-points out, and `solve` each with the bases of its channel's spins."""
        comm, found, options = self.context.comm, [], self.context.job.options
        with self.plan.teams(comm, len(kpoints), options, self.channels) as teams:
            operators = [for_teams(operator, self.basis, teams) for operator in self.operators]
            with agreed_failure(comm):
                for task in teams.mine:
                    channel, point = divmod(task, len(kpoints))
                    stop_if_overdue(teams.team)
                    own = operators[channel :: self.channels]
                    bases = [KPointBasis(self.basis, teams, kpoints[point], each) for each in own]
                    found.append(solve(bases, tolerances))
            found = teams.gather(found)
        return np.reshape(found, (self.channels, len(kpoints), *np.shape(found)[1:]))


def packed(eigenvalues: Array, weights: Array, count: int) -> Array:
    """Return `count` rows, each of an eigenvalue and then its `weights` by group and Y_lm."""
    rows = np.zeros((count, 1 + weights[0].size))
    rows[: len(eigenvalues)] = np.column_stack([eigenvalues, weights.reshape(len(eigenvalues), -1)])
    rows[len(eigenvalues) :, 0] = ABSENT
    return rows
