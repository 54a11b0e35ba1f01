"""The eigenproblem of one k-point: by LAPACK where that is faster, and else by its team."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from mpi4py import MPI

from parks.errors import ParksError
from parks.linalg.criteria import LOOSE
from parks.linalg.dense import PENCIL_COPIES, DensePencil
from parks.linalg.eigen import Eigenpairs, shared_eigenpairs
from parks.linalg.eps import eps_is_chosen
from parks.linalg.low_rank import LowRank, PencilWith
from parks.muffintin.basis.apw import ApwBasis, CrystalHamiltonian
from parks.muffintin.basis.k_point import own_sites
from parks.muffintin.basis.spinors import AnyBasis, SpinorBasis, pencil_of
from parks.numerics import Array
from parks.parallel.messages import exchange
from parks.parallel.stopwatch import Stopwatch
from parks.parallel.teams import Teams

ABSENT = 1e3
"""The hartree that stand for an eigenvalue which a small basis lacks."""

Start = Callable[[], Array]

_LEAST_REAL, _LEAST_COMPLEX = 600, 300  # functions, below which LAPACK is always faster
_MOST_DENSE_BYTES = 2e9
_WARM, _COLD = 12, 25  # functions for each band, from which iterating is faster than LAPACK


def iterates(unknowns: int, bands: int, real: bool, warm: bool = True) -> bool:
    """Return whether a single rank solves such a pencil iteratively; `warm`, in an SCF loop."""
    if PENCIL_COPIES * unknowns**2 * (8 if real else 16) > _MOST_DENSE_BYTES:
        return unknowns > 4 * bands
    return unknowns > max(
        _LEAST_REAL if real or not warm else _LEAST_COMPLEX, (_WARM if warm else _COLD) * bands
    )


def _is_dense(basis: AnyBasis, count: int, warm: bool) -> bool:
    alone = basis.team.size == 1 and not eps_is_chosen()
    # Spinors' matrices cost more to assemble, so that iterating pays sooner.
    count //= 2 if warm and isinstance(basis, SpinorBasis) else 1
    return alone and not iterates(basis.total, count, basis.is_real, warm)


def for_teams(operator: CrystalHamiltonian, basis: ApwBasis, teams: Teams) -> CrystalHamiltonian:
    """Send each sphere's matrix from its owner to the ranks that work in it. Collective."""
    comm, firsts = teams.comm, list(operator.spheres)
    sites = basis.sites[own_sites(basis, teams.team)] if teams.mine else []
    roles = np.zeros((comm.size, 2, len(firsts)), bool)
    roles[comm.rank] = (
        np.isin(firsts, [*operator.matrices]),
        np.isin(firsts, [s.first for s in sites]),
    )
    comm.Allgatherv(MPI.IN_PLACE, [roles, [roles[0].size] * comm.size])
    matrices, sends, receives = {}, [], []
    for first, (holds, wants) in zip(firsts, roles.transpose(2, 1, 0), strict=True):
        owner, sphere = int(holds.argmax()), operator.spheres[first]
        if holds[comm.rank]:
            matrix = np.ascontiguousarray(operator.matrices[first])
        elif wants[comm.rank]:
            matrix = np.empty((len(sphere.radial) + sphere.local_orbital_count,) * 2)
        else:
            continue
        if wants.all():
            comm.Bcast(matrix, owner)
        elif holds[comm.rank]:
            sends += [(int(rank), matrix) for rank in np.flatnonzero(wants & ~holds)]
        else:
            receives.append((owner, matrix))
        if wants[comm.rank]:
            matrices[first] = matrix
    exchange(comm, sends, receives)
    return replace(operator, matrices=matrices)


def eigenpairs(
    basis: AnyBasis,
    start: Array | None,
    tolerances: Array,
    stopwatch: Stopwatch,
    added: LowRank | None = None,
) -> Eigenpairs:
    """Return the lowest pair for each of the `tolerances`, from the orbitals of any `start`.

    The Hamiltonian may have a term `added`. Collective over the team.
    """
    if (count := len(tolerances)) > basis.total:
        raise ParksError(f"The basis is too small for {count} eigenvalues. Raise the cutoff.")
    with stopwatch.phase("matrices"):
        pencil = basis.dense() if _is_dense(basis, count, warm=True) else pencil_of(basis, count)
    if not isinstance(pencil, DensePencil):
        return shared_eigenpairs(PencilWith(pencil, added) if added else pencil, start, tolerances)
    if added is not None:
        pencil = replace(pencil, hamiltonian=pencil.hamiltonian + added.matrix())
    return Eigenpairs(*pencil.eigenpairs(count), np.zeros(count))


def lowest_states(
    basis: AnyBasis, tolerances: Array, start: Start | None = None
) -> tuple[Array, Array]:
    """Return the lowest eigenvalues in hartree, each to its tolerance squared, and their orbitals.

    A small basis may have fewer than that. An iterative solver begins with the orbitals that any
    `start` gives, which must be at least as many. Collective likewise.
    """
    count = min(len(tolerances), basis.total)
    if _is_dense(basis, count, warm=start is not None):
        return basis.dense().eigenpairs(count)
    # A few more, so that the last one has a gap above it, and none is missed.
    spare = np.append(tolerances, np.full(count // 20 + 2, LOOSE))[: basis.total]
    orbitals = None if start is None else start()[: len(spare)]
    spare = spare if orbitals is None else spare[: len(orbitals)]
    pairs = shared_eigenpairs(pencil_of(basis, count), orbitals, spare)
    return pairs.eigenvalues[:count], pairs.vectors[:count]


def lowest_eigenvalues(basis: AnyBasis, tolerances: Array, start: Start | None = None) -> Array:
    """Return the eigenvalues of `lowest_states` at less cost, with `ABSENT` for lacking ones."""
    count = len(tolerances)
    if _is_dense(basis, count, warm=start is not None):
        found = basis.dense().eigenvalues(count)
    else:
        found = lowest_states(basis, tolerances, start)[0]
    return padded(found, count)


def padded(eigenvalues: Array, count: int) -> Array:
    """Return `count` eigenvalues, with `ABSENT` for those that are lacking."""
    return np.pad(eigenvalues, (0, count - len(eigenvalues)), constant_values=ABSENT)
