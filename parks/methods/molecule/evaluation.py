"""What follows from a molecule's last orbitals: energy, dipole, forces and the error estimate."""

from dataclasses import dataclass, replace

from parks.methods.molecule.stages import StageResult, Stages
from parks.numerics import Array
from parks.parallel.allocator import return_freed_memory
from parks.patches.integration.grid import Grid
from parks.patches.molecule.deformation import GaussianDeformation
from parks.patches.molecule.estimate import (
    ErrorTerms,
    boundary_error,
    hartree_error,
    orbital_errors,
)
from parks.patches.molecule.pauli import meta_gga_energy
from parks.patches.molecule.planning.resolution import TAU_CHECK
from parks.patches.molecule.states.spin import hirshfeld_moments, spin_squared
from parks.physics.energy.density import Orbitals
from parks.physics.energy.terms.exchange_correlation import ExchangeCorrelation
from parks.runtime.context import Context

_ROUGHER = 2.5  # how much larger a resolution's `final_share` is for a meta-GGA
POISSON_TOLERANCE = 2e-5


@dataclass(frozen=True)
class MoleculeSolution:
    """A molecule's `last` stage, and what follows from it unless it was stopped; atomic units."""

    last: StageResult
    converged: bool
    energy_terms: dict[str, float] | None = None
    dipole: Array | None = None
    forces: Array | None = None
    errors: ErrorTerms | None = None
    moments: Array | None = None
    spin_squared: float | None = None

    @property
    def energy(self) -> float:
        """The total energy in hartree: that of the terms, or else of the last SCF step."""
        return sum(self.energy_terms.values()) if self.energy_terms else self.last.state.energy


def evaluate(
    context: Context,
    stages: Stages,
    last: StageResult,
    converged: bool,
    with_forces: bool,
    known: ErrorTerms | None = None,
) -> MoleculeSolution:
    """Evaluate the orbitals' energy on a finer quadrature than the SCF loop's. Collective.

    If they have `converged`, add the error estimate, and the forces if those are wanted. Errors
    that are `known` from a nearby geometry take the estimate's place.
    """
    options, phase = context.job.options, context.stopwatch.phase
    spaces, state = last.spaces, last.state
    orbitals, occupations = state.orbitals, state.occupations.numbers
    solvers = stages.exchange_solvers(last.stage, spaces, len(orbitals), in_loop=False)
    forces, errors = None, known if converged else None
    with phase("final energy"):
        return_freed_memory()
        integration = spaces.plan.resolution.final
        problem = stages.kohn_sham(spaces, integration, last.hartree, solvers)
        factors = problem.exchange_factors(orbitals, occupations)
        density = problem.full_density(orbitals, occupations, factors)
        rho = density.rho
        potential = problem.evaluate(density, POISSON_TOLERANCE)
        terms = potential.energies | {"entropy": state.occupations.entropy_term}
        dipole, moments, squared = problem.dipole(density), None, None
        if len(orbitals) == 2:
            moments, squared = hirshfeld_moments(problem, rho), spin_squared(orbitals, occupations)
    if converged and with_forces:
        with phase("forces"):
            forces = problem.energy.forces(GaussianDeformation(problem, density))
    del density  # it holds large sums that the estimate has no use for
    if converged and not (options.mesh_overrides or known):
        with phase("error estimate"):
            quadrature = spaces.plan.resolution.final_share * abs(
                sum(terms.values()) - state.energy
            )
            channels = zip(orbitals, state.eigenvalues, occupations, strict=True)
            by_spin = [solver.errors(problem.grid, problem.sampler) for solver in solvers]
            errors = ErrorTerms(
                orbital_errors(
                    problem, spaces, potential, orbitals, state.eigenvalues, occupations
                ),
                hartree_error(problem, spaces, rho),
                quadrature,
                sum(boundary_error(spaces.orbitals.space, *channel) for channel in channels),
                sum(mesh for mesh, _ in by_spin) if solvers else None,
                sum(u.dropped for u in orbitals),
                sum(distant for _, distant in by_spin),
            )
    del problem, potential, rho
    if errors is not None and known is None and stages.functional.uses_tau:
        with phase("error estimate"):
            change = _on_a_coarser_grid(stages, last) - terms[ExchangeCorrelation.name]
        errors = replace(errors, quadrature=_ROUGHER * errors.quadrature + abs(change))
    return MoleculeSolution(last, converged, terms, dipole, forces, errors, moments, squared)


def _on_a_coarser_grid(stages: Stages, last: StageResult) -> float:
    """Return a meta-GGA's E_xc on a third grid, since its sharp features converge erratically."""
    plan, laplacian = last.spaces.plan, last.spaces.orbitals
    quadrature = plan.resolution.final.quadrature.denser(1 / TAU_CHECK)
    grid = Grid(laplacian.space.comm, last.spaces.grid_mesh, plan.partition, quadrature)
    orbitals = Orbitals(last.state.orbitals, last.state.occupations.numbers)
    return meta_gga_energy(stages.functional, laplacian, grid, orbitals)
