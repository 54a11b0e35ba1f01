"""What follows from a molecule's last orbitals: energy, dipole, forces and the error estimate."""

from dataclasses import dataclass, replace

import numpy as np

from parks.methods.molecule.stages import StageResult, Stages
from parks.numerics import Array
from parks.parallel.allocator import return_freed_memory
from parks.patches.integration.grid import Grid
from parks.patches.local.orbitals import LocalOrbitals
from parks.patches.molecule.deformation import GaussianDeformation
from parks.patches.molecule.estimate import (
    ErrorTerms,
    boundary_error,
    coulomb_errors,
    orbital_errors,
)
from parks.patches.molecule.pauli import meta_gga_energy
from parks.patches.molecule.resolution import TAU_CHECK
from parks.patches.molecule.spin import hirshfeld_moments, spin_squared
from parks.physics.energy.density import Orbitals
from parks.physics.energy.terms.exchange_correlation import ExchangeCorrelation
from parks.runtime.context import Context

_ROUGHER = 2.5  # how much larger a resolution's `final_share` is for a meta-GGA
POISSON_TOLERANCE = 2e-5
_PAIR_TOLERANCE = 0.02  # over the root of the precision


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
    pairs = last.pairs or stages.pairs(last.stage, spaces, len(orbitals))
    forces, errors = None, known if converged else None
    with phase("final energy"):
        return_freed_memory()
        pair_tolerance = _PAIR_TOLERANCE * options.precision**0.5
        integration = spaces.plan.resolution.final
        problem = stages.kohn_sham(spaces, integration, last.hartree, pairs, pair_tolerance)
        factors = exchange_factors(orbitals, occupations) if pairs else []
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
            hartree, exchange = coulomb_errors(problem, spaces, rho, pairs)
            errors = ErrorTerms(
                orbital_errors(
                    problem, spaces, potential, orbitals, state.eigenvalues, occupations
                ),
                hartree,
                quadrature,
                sum(boundary_error(spaces.orbitals.space, *channel) for channel in channels),
                exchange,
                sum(u.dropped for u in orbitals),
                sum(spin.skipped_energy(problem.sampler) for spin in pairs),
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


def exchange_factors(orbitals: list[LocalOrbitals], occupations: list[Array]) -> list[Array]:
    """Return each spin's factor X of the density matrix X^T X. Not collective."""
    return [
        (np.diag(np.sqrt(f)) @ u).expanded() for u, f in zip(orbitals, occupations, strict=True)
    ]
