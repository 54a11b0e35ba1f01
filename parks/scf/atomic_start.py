"""The first density and orbitals of a molecule, from its free atoms."""

from collections.abc import Container

import numpy as np
from mpi4py import MPI

from parks.errors import InputError
from parks.linalg.eigen import Vectors
from parks.numerics import Array
from parks.parallel.failure import map_over_ranks
from parks.physics.atom.shells import Shell, minimal_shells
from parks.physics.atom.tables import AtomTables
from parks.physics.systems.molecule import Molecule
from parks.scf import criteria
from parks.scf.loop import ScfStart
from parks.scf.molecular import MolecularKohnSham
from parks.scf.occupations import FixedSpinOccupations


def choose_shells(molecule: Molecule, filled_orbitals: int) -> dict[int, list[Shell]]:
    """Return the fewest atomic shells, by element, that leave one orbital empty."""
    numbers = [int(number) for number in molecule.numbers]
    for extra in range(criteria.MOST_EXTRA_SHELLS + 1):
        shells = {number: minimal_shells(number, extra) for number in sorted(set(numbers))}
        if sum(shell.size for number in numbers for shell in shells[number]) > filled_orbitals:
            return shells
    raise InputError("So many unpaired electrons cannot be bound. Use a lower multiplicity.")


def solve_atoms(
    comm: MPI.Comm,
    molecule: Molecule,
    shells: dict[int, list[Shell]],
    relativistic: Container[int] = (),
) -> dict[int, AtomTables]:
    """Return the LDA atom of each element, with the elements dealt out to ranks. Collective.

    The atoms of a cation lack their share of electrons. Those of an anion stay neutral, since
    more electrons would unbind their orbitals. `relativistic` has atomic numbers.
    """

    def solve(number: int) -> AtomTables:
        electrons = min(number, molecule.electrons_on(number))
        return AtomTables.of(number, electrons, shells[number], number in relativistic)

    return map_over_ranks(comm, shells, solve)


def atomic_start(
    problem: MolecularKohnSham[Vectors],
    filling: FixedSpinOccupations,
    known: ScfStart[Vectors] | None = None,
    spin_density: Array | None = None,
) -> ScfStart[Vectors]:
    """Return the best combinations of the atoms' orbitals, in the atoms' potential. Collective.

    Any `known` orbitals join them, and give the potential instead. Or else the atoms may have a
    `spin_density`, the field rho_up - rho_down.
    """
    if known is None:
        density, residual = problem.atomic_density(), criteria.START_RESIDUAL
    else:
        density, residual = problem.density(known.orbitals, known.occupations), known.residual
    if spin_density is not None:
        density = density + np.outer([0.5, -0.5], spin_density)
    potential = problem.potential(density, 1e-2)
    eigenvalues, vectors = problem.atomic_ritz_pairs(potential, known.orbitals if known else ())
    ritz = [(eigenvalues, vectors)] * len(density)
    if spin_density is not None:
        ritz[1] = problem.atomic_ritz_pairs(potential, spin=1)
    counts = [
        filling.states_within(e, spin, criteria.START_WINDOW, spare=1)
        for spin, (e, _) in enumerate(ritz)
    ]
    lowest = [(e[:count], u[:count]) for (e, u), count in zip(ritz, counts, strict=True)]
    occupations = filling([e for e, _ in lowest], residual=criteria.START_RESIDUAL).numbers
    orbitals = [u for _, u in lowest]
    if len(density) == 2 and known is None:  # the orbitals say where the spin is
        filled = problem.density(orbitals, occupations)
        density = filled * (density.sum(axis=0) / (filled.sum(axis=0) + 1e-30))
    return ScfStart(density, orbitals, occupations, residual, reserve=vectors)
