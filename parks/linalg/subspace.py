"""A few distributed vectors, real or complex, as SLEPc's basis vectors on either build of PETSc."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any

import numpy as np
from mpi4py import MPI

from parks.numerics import Array
from parks.parallel import petsc, work
from parks.parallel.messages import total, total_of
from parks.parallel.profiling.timeline import meet


class Subspace:
    """The span of the `rows` (vectors, local size), in a SLEPc BV. Every method is collective.

    A real build holds a complex vector u as two real ones of twice the length, for u and i u. That
    costs no more arithmetic than complex numbers would. The caller closes it.
    """

    def __init__(self, comm: MPI.Comm, rows: Array) -> None:
        self._petsc, self._slepc = petsc.modules()
        self._comm, self._dtype, self._count = comm, rows.dtype, len(rows)
        self._doubled = np.iscomplexobj(rows) and not np.iscomplexobj(self._petsc.ScalarType(0))
        self._length = round(total_of(comm, rows.shape[1])) * (1 + self._doubled)
        self._basis = self._held(np.concatenate([rows, 1j * rows]) if self._doubled else rows)

    def _held(self, rows: Array) -> Any:
        rows = np.ascontiguousarray(rows).view(float) if self._doubled else rows
        basis = self._slepc.BV().create(self._comm)
        basis.setSizes((rows.shape[1], self._length), len(rows))
        basis.setType(self._slepc.BV.Type.SVEC)
        with rows_of(basis) as target:
            target[:] = rows
        return basis

    def _as_given(self, values: Array) -> Array:
        return np.array(values if self._dtype.kind == "c" else values.real)

    def products(self, rows: Array) -> Array:
        """Return the inner products (basis vectors, rows), with the basis conjugated."""
        work.count(2 * self._count * rows.size, rows)
        other = self._held(rows)
        meet(self._comm)
        matrix = other.dot(self._basis)
        products = self._as_given(matrix.getDenseArray())
        matrix.destroy()
        other.destroy()
        return products[: self._count] + 1j * products[self._count :] if self._doubled else products

    def combined(self, coefficients: Array) -> Array:
        """Return as rows the combinations that have the columns of `coefficients`."""
        size = self._basis.getSizes()[0][0] // (1 + self._doubled)
        result = self._held(np.zeros((coefficients.shape[1], size), self._dtype))
        work.count(2 * coefficients.size * size, np.empty(0, self._dtype))
        if self._doubled:
            coefficients = np.concatenate([coefficients.real, coefficients.imag])
        with small_matrix(coefficients) as matrix:
            result.mult(1.0, 0.0, self._basis, matrix)
        with rows_of(result) as rows:
            found = self._as_given(rows)
        result.destroy()
        return found.view(complex) if self._doubled else found

    def close(self) -> None:
        """Destroy the SLEPc object."""
        self._basis.destroy()


class PlainSubspace:
    """A `Subspace` in the `rows` themselves: for one rank, or single precision, which BV lacks."""

    def __init__(self, comm: MPI.Comm, rows: Array) -> None:
        self._comm, self._rows = comm, rows

    def products(self, rows: Array) -> Array:
        """Return the inner products (basis vectors, rows), with the basis conjugated."""
        work.count(2 * len(self._rows) * rows.size, rows)
        local = (self._rows @ rows.conj().T).conj()
        if self._comm.size == 1:
            return local
        return (
            total(self._comm, local.view(real := local.real.dtype)).astype(real).view(local.dtype)
        )

    def combined(self, coefficients: Array) -> Array:
        """Return as rows the combinations that have the columns of `coefficients`."""
        work.count(2 * coefficients.shape[1] * self._rows.size, self._rows)
        return coefficients.T @ self._rows


@contextmanager
def span_of(comm: MPI.Comm, rows: Array) -> Iterator[Subspace | PlainSubspace]:
    """Yield the span of the `rows` (vectors, local size), which must not change. Collective."""
    if comm.size == 1:
        yield PlainSubspace(comm, rows)
        return
    with closing(Subspace(comm, rows)) as space:
        yield space


@contextmanager
def rows_of(basis: Any) -> Iterator[Array]:
    """Yield the local part of a BV's active columns, as the rows of a view."""
    matrix = basis.getMat()
    yield matrix.getDenseArray().T
    basis.restoreMat(matrix)


@contextmanager
def small_matrix(values: Array) -> Iterator[Any]:
    """Yield `values` as a sequential dense PETSc Mat, and destroy it afterwards."""
    PETSc = petsc.modules()[0]
    entries = np.asfortranarray(values, dtype=PETSc.ScalarType)
    matrix = PETSc.Mat().createDense(values.shape, array=entries, comm=PETSc.COMM_SELF)
    yield matrix
    matrix.destroy()
