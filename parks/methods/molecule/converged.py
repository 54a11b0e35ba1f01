"""A molecule's converged orbitals and Fock operator, for its properties."""

from functools import cached_property

from parks.methods.ground_state import GroundState
from parks.methods.molecule.evaluation import POISSON_TOLERANCE
from parks.methods.molecule.stages import StageResult, Stages
from parks.patches.local.fock_operator import FockOperator
from parks.patches.molecule.kohn_sham import KohnShamPatches
from parks.physics.energy.total import KohnShamPotential
from parks.scf.occupations import occupied


class ConvergedMolecule:
    """The occupied `orbitals` and their `occupations`, by spin and ascending eigenvalue.

    All else is built when it is first asked for, which is collective.
    """

    def __init__(self, stages: Stages, last: StageResult) -> None:
        self._stages, self._last, state = stages, last, last.state
        self.orbitals = occupied(state.orbitals, state.eigenvalues, state.occupations.numbers)
        self.occupations = occupied(
            state.occupations.numbers, state.eigenvalues, state.occupations.numbers
        )

    @staticmethod
    def of(state: GroundState) -> "ConvergedMolecule":
        """Return that of a molecule on patches."""
        assert isinstance(state.hamiltonian, ConvergedMolecule)
        return state.hamiltonian

    @cached_property
    def equations(self) -> KohnShamPatches:
        """The Kohn-Sham equations on the SCF loop's quadrature grid."""
        stages, last, spaces = self._stages, self._last, self._last.spaces
        solvers = stages.exchange_solvers(last.stage, spaces, len(self.orbitals), in_loop=False)
        return stages.kohn_sham(spaces, spaces.plan.resolution.loop, last.hartree, solvers)

    def on_the_finer_grid(self) -> KohnShamPatches:
        """Return the equations on the grid of the final energy, for integrals of the density."""
        spaces = self._last.spaces
        return self._stages.kohn_sham(spaces, spaces.plan.resolution.final)

    @cached_property
    def potential(self) -> KohnShamPotential:
        """The effective potential of the orbitals, with any exact exchange."""
        factors = self.equations.exchange_factors(self.orbitals, self.occupations)
        density = self.equations.full_density(self.orbitals, self.occupations, factors)
        return self.equations.evaluate(density, POISSON_TOLERANCE)

    def fock_operator(self, spin: int) -> FockOperator:
        """Return one spin's Fock operator."""
        return self.equations.fock_operator(self.potential, spin)
