"""A molecule's lowest empty orbitals, in the potential of the occupied ones."""

from dataclasses import dataclass, replace

import numpy as np

from parks.numerics import Array
from parks.patches.local.orbitals import LocalOrbitals
from parks.patches.molecule.estimate import boundary_error
from parks.patches.molecule.exchange.orbitals import ExchangeOrbitals
from parks.patches.molecule.kohn_sham import KohnShamPatches
from parks.physics.energy.total import KohnShamPotential
from parks.scf.eigenproblem import Search

_SPARE = 3  # further orbitals, so that the last wanted one converges though it has neighbours
_SPARE_WEIGHT = 0.1
_MOST_ROUNDS = 40
_UNBOUND_ACCURACY = 1e-4  # hartree; these orbitals belong to the box
_WIDTHS = 1.5, 12.0  # bohr; of the Gaussians that start the search


@dataclass(frozen=True)
class EmptyOrbitals:
    """One spin's empty `orbitals`, and their `eigenvalues`, ascending, in hartree.

    Attributes:
        errors: what the eigensolver has left in each, and what the boundary adds to a bound one.
    """

    eigenvalues: Array
    errors: Array
    orbitals: LocalOrbitals


def lowest_empty(
    problem: KohnShamPatches,
    potential: KohnShamPotential,
    spin: int,
    occupied: LocalOrbitals,
    numbers: Array,
    count: int,
    accuracy: float,
) -> EmptyOrbitals:
    """Return the `count` lowest eigenvalues that `occupied` leaves, to `accuracy` hartree.

    `numbers` are their occupations, for exact exchange. Collective.
    """
    size, wanted = len(occupied) + count + _SPARE, len(occupied) + count
    known = [occupied] * bool(len(occupied)) + [_gaussians(problem, 2 * count + 4 * _SPARE)]
    eigenvalues, orbitals = problem.atomic_ritz_pairs(potential, known, spin)
    eigenvalues, orbitals, change = eigenvalues[:size], orbitals[:size], np.zeros(size)
    weights = np.where(np.arange(len(eigenvalues)) < wanted, 1.0, _SPARE_WEIGHT)
    for seed in range(_MOST_ROUNDS):
        if potential.exchange:
            potential = _acting_on(problem, potential, spin, occupied, numbers, orbitals, accuracy)
        search = Search(orbitals, weights, 0.03 * accuracy**0.5, accuracy / 10, 0, seed=seed)
        pairs = problem.eigenpairs(potential, spin, search)
        earlier, change = change, np.abs(pairs.eigenvalues - eigenvalues)
        eigenvalues, orbitals = pairs.eigenvalues, pairs.vectors
        # What is left of a geometric series.
        errors = change / (1 - np.minimum(change / (earlier + 1e-300), 0.8))
        if (errors < np.where(eigenvalues < 0, accuracy, max(accuracy, _UNBOUND_ACCURACY)))[
            :wanted
        ].all():
            break
    filled = (orbitals.overlaps(occupied) ** 2).sum(axis=1)
    empty = np.sort(np.argsort(-filled.round(6), kind="stable")[len(occupied) :])[:count]
    empty = problem.comm.bcast(empty)
    space = problem.spaces.orbitals.space
    confinement = [
        boundary_error(space, orbitals[[i]], eigenvalues[[i]], np.ones(1)) for i in empty
    ]
    return EmptyOrbitals(eigenvalues[empty], errors[empty] + confinement, orbitals[empty])


def _gaussians(problem: KohnShamPatches, count: int) -> LocalOrbitals:
    """Return Gaussians at random places, since the eigensolver finds no new symmetry."""
    random, positions, grid = np.random.default_rng(0), problem.molecule.positions, problem.grid
    rows = []
    for width in np.geomspace(*_WIDTHS, count):
        centre = random.choice(positions) + width * random.normal(size=3) / 2
        field = grid.weights * np.exp(-((grid.distances_from(centre) / width) ** 2))
        for axis, (low, high) in enumerate(grid.mesh.box):  # they must vanish at the boundary
            field *= np.sin(np.pi * (problem.offsets(axis) - low) / (high - low))
        rows.append(problem.sampler.moments(field) / width**1.5)
    subdomains = problem.spaces.kinetic.subdomains
    functions = {s: np.array(part) for s, part in subdomains.split(np.array(rows)).items()}
    return LocalOrbitals.of(subdomains, functions, {s: np.eye(count) for s in functions})


def _acting_on(
    problem: KohnShamPatches,
    potential: KohnShamPotential,
    spin: int,
    occupied: LocalOrbitals,
    numbers: Array,
    orbitals: LocalOrbitals,
    accuracy: float,
) -> KohnShamPotential:
    """Return the potential with one spin's compressed exchange made exact on all `orbitals`."""
    if not len(occupied):
        return potential
    overlaps, comm = orbitals.overlaps(occupied), problem.comm
    others = comm.bcast(
        np.linalg.svd(overlaps)[0][:, len(occupied) :].T if comm.rank == 0 else None
    )
    solver, exchange = problem.exchange_solvers[spin], list(potential.exchange)
    both = ExchangeOrbitals.of(solver.factor(occupied, numbers))
    both = both.with_empty(solver.factor(others @ orbitals, np.ones(len(others))))
    exchange[spin] = solver.solve(problem.grid, problem.sampler, both, 0.1 * accuracy**0.5)
    return replace(potential, exchange=exchange)
