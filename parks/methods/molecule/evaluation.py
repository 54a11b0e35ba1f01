"""What follows from a molecule's last orbitals: energy, dipole, forces and the error estimate."""

from dataclasses import dataclass

import numpy as np

from parks.methods.molecule.stages import StageResult, Stages
from parks.numerics import Array
from parks.patches.molecule.deformation import GaussianDeformation
from parks.patches.molecule.estimate import ErrorTerms, coulomb_errors, orbital_errors, wall_error
from parks.physics.energy.density import Density, Orbitals
from parks.runtime.context import Context
from parks.scf.loop import ScfState

_FINER_QUADRATURE = 0.02  # the error of the final quadrature over that of the loop's
_POISSON_TOLERANCE = 2e-5
_PAIR_TOLERANCE = 0.02  # over the root of the precision


@dataclass(frozen=True)
class MoleculeSolution:
    """In hartree and bohr. One that was stopped has only its last SCF step."""

    reached: StageResult
    converged: bool
    energy_terms: dict[str, float] | None = None
    dipole: Array | None = None
    forces: Array | None = None
    errors: ErrorTerms | None = None

    @property
    def energy(self) -> float:
        """The total."""
        return sum(self.energy_terms.values()) if self.energy_terms else self.reached.state.energy


def evaluate(
    context: Context, stages: Stages, reached: StageResult, converged: bool
) -> MoleculeSolution:
    """The functional of the orbitals, on a finer quadrature than the loop's. Collective."""
    options, phase = context.job.options, context.stopwatch.phase
    spaces, state = reached.spaces, reached.state
    orbitals, occupations = state.orbitals, state.occupations.numbers
    pairs, forces, errors = reached.pairs or stages.pairs(spaces), None, None
    with phase("final energy"):
        pair_tolerance = _PAIR_TOLERANCE * options.precision**0.5
        integration = spaces.plan.resolution.final
        problem = stages.kohn_sham(spaces, integration, reached.hartree, pairs, pair_tolerance)
        factors = [
            np.sqrt(f)[:, None] * u for u, f, _ in zip(orbitals, occupations, pairs, strict=False)
        ]
        rho = problem.density(orbitals, occupations)
        density = Density(rho, Orbitals(orbitals, occupations), factors)
        potential = problem.evaluate(density, _POISSON_TOLERANCE)
        terms = potential.energies | {"entropy": state.occupations.entropy_term}
        dipole = problem.dipole(density)
    if converged and context.job.wants_forces:
        with phase("forces"):
            forces = problem.energy.forces(GaussianDeformation(problem, density))
    del density  # it holds large sums that the estimate has no use for
    if converged and not options.mesh_overrides:
        with phase("error estimate"):
            channels = zip(orbitals, state.levels, occupations, strict=True)
            hartree, exchange = coulomb_errors(problem, spaces, rho, pairs)
            errors = ErrorTerms(
                orbital_errors(problem, spaces, potential, orbitals, occupations),
                hartree,
                _FINER_QUADRATURE * abs(sum(terms.values()) - state.energy),
                sum(wall_error(spaces.orbitals.space, *channel) for channel in channels),
                exchange,
            )
    return MoleculeSolution(reached, converged, terms, dipole, forces, errors)


def homo_level(state: ScfState) -> float | None:
    """Over all channels, ignoring the thin tail of a smearing; None if there are no electrons."""
    levels = np.concatenate(state.levels)[np.concatenate(state.occupations.numbers) > 1e-2]
    return float(levels.max()) if len(levels) else None
