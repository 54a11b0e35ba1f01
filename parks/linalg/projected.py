"""The projected eigenproblem of a team's Rayleigh-Ritz step, by SLEPc's EPS on ScaLAPACK."""

from collections.abc import Iterator
from contextlib import ExitStack, suppress
from functools import partial
from itertools import pairwise
from math import isqrt
from typing import Any

import numpy as np
from mpi4py import MPI
from numpy.typing import DTypeLike
from scipy.linalg import eigh

from parks.errors import ParksError
from parks.linalg.dense import SINGULAR
from parks.linalg.rayleigh_ritz import lowest_ritz, require_finite
from parks.numerics import Array
from parks.parallel import petsc, work
from parks.parallel.messages import decided, total
from parks.parallel.profiling.timeline import meet
from parks.parallel.rows import Rows, batches

LEAST_SHARED = 256
"""The order below which one rank solves the problem in less time than its messages would take."""

PANEL = 256
"""The most columns of a shared problem, or of its eigenvectors, that a rank sees at one time."""

_SIDE = 96  # the least rows and columns of a rank's part
_CLUSTER = 1e-5  # hartree; closer eigenvalues mix by more than rounding


class ProjectedPencil:
    """Hermitian H and S of an `order`, whose rows are divided over the ranks if that pays.

    A real build of PETSc gets a complex pencil in its real form, of twice the order. Every method
    is collective, and all ranks get the same answer.
    """

    def __init__(self, comm: MPI.Comm, order: int, dtype: DTypeLike) -> None:
        self._comm, self._order, self._dtype = comm, order, np.dtype(dtype)
        self._ranks, self._parts, self._rows = 1, 1, Rows(MPI.COMM_SELF, [0, order])
        if comm.size > 1 and order >= LEAST_SHARED and has_scalapack():
            if self._dtype.kind == "c" and not np.iscomplexobj(petsc.modules()[0].ScalarType(0)):
                self._parts, dtype = 2, float
            order *= self._parts
            self._ranks = sharing_ranks(order, comm.size)
            each = -(-order // self._ranks)  # as PETSc lays out the vectors of a ScaLAPACK matrix
            self._rows = Rows(comm, [min(each * rank, order) for rank in range(comm.size + 1)])
        self._pencil = np.empty((2, self._rows.own.stop - self._rows.own.start, order), dtype)

    def set_columns(self, some: slice, pencil: Array) -> None:
        """Take this rank's rows of `some` columns of H and S, (2, order, columns)."""
        require_finite(pencil)
        self._pencil[..., self._parts * some.start : self._parts * some.stop : self._parts] = (
            self._as_held(pencil)
        )
        if self._parts == 2:
            self._pencil[..., 2 * some.start + 1 : 2 * some.stop : 2] = self._as_held(1j * pencil)

    def _as_held(self, columns: Array) -> Array:
        """Return this rank's rows of `columns` (..., order, few), in any real form."""
        if self._parts == 2:
            shape = *columns.shape[:-2], 2 * self._order, columns.shape[-1]
            columns = np.stack([columns.real, columns.imag], axis=-2).reshape(shape)
        return columns[..., self._rows.own, :]

    def _whole(self, own: Array) -> Array:
        """Return the columns (order, few) of which these are `_as_held`."""
        whole = self._rows.gathered(own)
        return whole[::2] + 1j * whole[1::2] if self._parts == 2 else whole

    def solve(self, count: int) -> Array:
        """Return the `count` lowest eigenvalues, and keep their vectors for `panels`."""
        if self._ranks > 1 and (found := self._shared(count)) is not None:
            eigenvalues, self._vectors = found
        else:
            hamiltonian, gram = (self._whole(own[:, :: self._parts]) for own in self._pencil)
            eigenvalues, vectors = decided(self._comm, partial(_alone, hamiltonian, gram, count))
            self._vectors = self._as_held(vectors.view(self._dtype))
        if len(eigenvalues) < count:
            raise ParksError(SINGULAR)
        return eigenvalues

    def panels(self) -> Iterator[tuple[slice, Array]]:
        """Yield a few of the eigenvectors at a time, as a slice and as columns."""
        for some in batches(self._vectors.shape[1], PANEL):
            yield some, self._whole(self._vectors[:, some])

    def _shared(self, count: int) -> tuple[Array, Array] | None:
        """Solve on the `sharing_ranks`. None means that ScaLAPACK has failed."""
        comm, order = self._comm, self._pencil.shape[2]
        wanted = order if self._parts == 2 else count
        eigenvalues, own = None, np.empty((0, wanted), self._pencil.dtype)
        with ExitStack() as stack:
            stack.callback((grid := comm.Split(comm.rank < self._ranks, comm.rank)).Free)
            if comm.rank < self._ranks:
                work.count(8 * order**3 / self._ranks, own)
                eigenvalues, own = _by_eps(grid, self._pencil[0], self._pencil[1], wanted, stack)
        if not (found := decided(comm, lambda: [] if eigenvalues is None else [eigenvalues])):
            return None
        return self._halved(found[0], own, count) if self._parts == 2 else (found[0], own)

    def _halved(self, eigenvalues: Array, own: Array, count: int) -> tuple[Array, Array]:
        """Keep one of the real form's eigenvectors u and i u for each eigenvalue.

        Among nearly equal eigenvalues that takes a small Rayleigh-Ritz step.
        """
        ends = 2 * np.flatnonzero(np.diff(eigenvalues[::2], prepend=-np.inf) > _CLUSTER)
        panels: dict[int, list[slice]] = {}
        for start, stop in pairwise([*ends, len(eigenvalues)]):
            if start < 2 * count:
                panels.setdefault(start // PANEL, []).append(slice(start, stop))
        values, kept = [], []
        for clusters in panels.values():
            first, last = clusters[0].start, clusters[-1].stop
            whole = self._rows.gathered(own[:, first:last])
            vectors = whole[::2] + 1j * whole[1::2]
            twists = total(self._comm, self._as_held(1j * vectors).T @ (self._pencil[1] @ whole))
            given = eigenvalues[first:last], twists, [c.start - first for c in clusters[1:]]
            near, parts = decided(self._comm, partial(_one_of_each, *given))
            values.append(near)
            kept.append(self._as_held(vectors @ parts.view(complex)))
        return np.hstack(values)[:count], np.hstack(kept)[:, :count]


def _one_of_each(eigenvalues: Array, twists: Array, cuts: list[int]) -> tuple[Array, Array]:
    """Return half of the real form's `eigenvalues`, and the combinations that are their vectors.

    As complex vectors, those of the real form have the overlaps 1 + i `twists`. The clusters start
    at the `cuts`. The combinations are real numbers, two columns for each.
    """
    near, mixing = [], np.zeros((len(twists), len(twists) // 2), complex)
    for start, stop in pairwise([0, *cuts, len(twists)]):
        overlaps = np.eye(stop - start) + 1j * twists[start:stop, start:stop]
        sizes, span = (part[..., (stop - start) // 2 :] for part in np.linalg.eigh(overlaps))
        span = span / np.sqrt(sizes)
        values, rotation = np.linalg.eigh(span.conj().T @ overlaps * eigenvalues[start:stop] @ span)
        mixing[start:stop, start // 2 : stop // 2] = span @ rotation
        near.append(values)
    return np.hstack(near), mixing.view(float)


def projected_pairs(
    comm: MPI.Comm, hamiltonian: Array, gram: Array, count: int
) -> tuple[Array, Array]:
    """Return the `count` lowest eigenvalues of two Hermitian matrices, and vectors as columns.

    All ranks pass the same matrices, and get the same answer. Collective.
    """
    pencil = ProjectedPencil(comm, len(gram), gram.dtype)
    pencil.set_columns(slice(0, len(gram)), np.array([hamiltonian, gram]))
    eigenvalues = pencil.solve(count)
    return eigenvalues, np.hstack([gram[:, :0], *(vectors for _, vectors in pencil.panels())])


def has_scalapack() -> bool:
    """Return whether PETSc was built with ScaLAPACK. Not collective."""
    return bool(petsc.modules()[0].Sys.hasExternalPackage("scalapack"))


def _alone(hamiltonian: Array, gram: Array, count: int) -> tuple[Array, Array]:
    """Return the eigenvalues, and the vectors as real numbers: two columns for a complex one."""
    hamiltonian, gram, found = *((m + m.conj().T) / 2 for m in (hamiltonian, gram)), None
    if count == len(gram):
        with suppress(np.linalg.LinAlgError):
            work.count(5 * count**3, gram)
            found = eigh(hamiltonian, gram, check_finite=False)
    eigenvalues, vectors = found or lowest_ritz(hamiltonian, gram, count)
    return eigenvalues, np.ascontiguousarray(vectors).view(float)


def sharing_ranks(order: int, most: int) -> int:
    """Return how many ranks pay for this order: a square, or all if they are under four.

    PETSc insists that all but the last have the same number of rows.
    """
    sides = range(min(isqrt(most), max(order // _SIDE, 2)), 1, -1)
    return next((s * s for s in sides if -(-order // s**2) * (s * s - 1) < order), most)


def _by_eps(
    comm: MPI.Comm, hamiltonian: Array, gram: Array, count: int, stack: ExitStack
) -> tuple[Array | None, Array]:
    """Return the eigenvalues, or None, and this rank's rows of the vectors, from those of H, S."""
    PETSc, SLEPc = petsc.modules()
    own, order = gram.shape
    meet(comm)

    def spread(rows: Array) -> Any:
        entries = np.asfortranarray(rows, dtype=PETSc.ScalarType)
        dense = PETSc.Mat().createDense(((own, order), (own, order)), array=entries, comm=comm)
        stack.callback(dense.destroy)
        dense.assemble()
        stack.callback((cyclic := dense.convert("scalapack", PETSc.Mat())).destroy)
        return cyclic

    stack.callback((solver := SLEPc.EPS().create(comm)).destroy)
    solver.setOperators(first := spread(hamiltonian), spread(gram))
    solver.setProblemType(SLEPc.EPS.ProblemType.GHEP)
    solver.setType("scalapack")
    solver.setWhichEigenpairs(SLEPc.EPS.Which.SMALLEST_REAL)
    solver.setPurify(False)
    vectors = np.empty((own, count), gram.dtype)
    try:
        solver.solve()
    except (PETSc.Error, SystemError):  # slepc4py 3.26 wraps the one in the other
        return None, vectors
    stack.callback((vector := first.createVecRight()).destroy)
    for index in range(count):
        solver.getEigenvector(index, vector)
        vectors[:, index] = vector.array_r if np.iscomplexobj(gram) else vector.array_r.real
    return np.array([solver.getEigenvalue(index).real for index in range(count)]), vectors
