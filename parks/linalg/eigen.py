"""The lowest eigenpairs of a pencil, by LOBPCG or by one of SLEPc's EPS solvers."""

from contextlib import closing
from dataclasses import dataclass
from typing import Any, Generic, Protocol

import numpy as np
from typing_extensions import TypeVar

from parks.errors import ParksError
from parks.linalg import criteria, lobpcg
from parks.linalg.band_by_band import SharedPencil, lowest_bands, ritz_vectors, with_products
from parks.linalg.eps import eps_is_chosen, solved_by_eps
from parks.linalg.operators import BlockMap, Pencil, shell_matrix
from parks.linalg.sparse import multiply
from parks.numerics import Array
from parks.parallel.messages import total


class Indexed(Protocol):
    """A set of vectors that is counted and indexed like the rows of an array."""

    def __len__(self) -> int: ...

    def __getitem__(self, index: Any, /) -> Any: ...


Vectors = TypeVar("Vectors", bound=Indexed, default=Array)


@dataclass(frozen=True)
class Eigenpairs(Generic[Vectors]):
    """Ascending `eigenvalues`, their orthonormal `vectors` as rows, and their residuals' `norms`.

    The square of a norm estimates the error of the eigenvalue, in hartree.
    """

    eigenvalues: Array
    vectors: Vectors
    norms: Array


def lowest_eigenpairs(
    pencil: Pencil, start: Array, tolerances: Array, max_steps: int
) -> Eigenpairs:
    """Return the lowest eigenpairs, one for each row of the guess `start`, by default by LOBPCG.

    It stops when the residuals' norms meet `tolerances`, or after `max_steps`, so the caller must
    look at the norms. Orthonormality is checked. Setting the PETSc option `-orbitals_eps_type`
    hands the problem to that SLEPc solver, which always runs to the least of the tolerances.
    Collective.
    """
    if not len(start):
        return Eigenpairs(np.empty(0), start, np.empty(0))
    if eps_is_chosen():
        start, max_steps = _solve_with_eps(pencil, start, tolerances.min()), 0
    # When the search spans nearly the whole space, rounding spoils orthonormality. A restart with
    # no steps applies the operators afresh.
    for steps in (max_steps, 0):
        pairs = Eigenpairs(*lobpcg.improve(pencil, start, tolerances, steps))
        start = pairs.vectors
        overlaps = total(pencil.comm, start @ pencil.times_mass(start).T)
        if (defect := np.abs(overlaps - np.eye(len(start))).max()) < criteria.ORTHONORMAL:
            return pairs
    raise ParksError(
        f"The eigensolver lost orthonormality (by {defect:.1e}). Change the precision."
    )


def shared_eigenpairs(pencil: SharedPencil, start: Array | None, tolerances: Array) -> Eigenpairs:
    """Solve a team's pencil to the `tolerances`, from the rows of any `start`. Collective.

    The option `-orbitals_eps_type` acts as in `lowest_eigenpairs`.
    """
    count = len(tolerances)
    start = pencil.guess(count) if start is None else start
    if eps_is_chosen():
        triple = with_products(pencil, start.astype(pencil.dtype))
        start = ritz_vectors(pencil.comm, triple, count)[1][0]
        if is_complex := np.iscomplexobj(start):
            start = np.concatenate([start, 1j * start]).view(float)
        with closing(_real_form(pencil)) as operators:
            start = _solve_with_eps(operators, start, tolerances.min())
        if is_complex:  # the rows hold each state twice, as u and i u
            start = np.random.default_rng(0).normal(size=(count, 2 * count)) @ start.view(complex)
    return Eigenpairs(*lowest_bands(pencil, start, tolerances))


def _real_form(pencil: SharedPencil) -> Pencil:
    """Wrap a team's pencil as real PETSc shell matrices, for either build. The caller closes it.

    A complex vector becomes a real one of twice the length.
    """
    parts = pencil.dtype.itemsize // 8

    def given(block: Array) -> Array:
        return np.ascontiguousarray(block).view(pencil.dtype)

    def product(which: int) -> BlockMap:
        return lambda block: pencil.times(given(block))[which].view(float)

    def precondition(residuals: Array, eigenvalues: Array) -> Array:
        directions = pencil.precondition(given(residuals), eigenvalues)
        return np.ascontiguousarray(directions, pencil.dtype).view(float)

    hamiltonian, mass = (shell_matrix(pencil.comm, parts * pencil.size, product(i)) for i in (0, 1))
    return Pencil(pencil.comm, hamiltonian, mass, precondition, pencil.stiffness.repeat(parts))


def _solve_with_eps(pencil: Pencil, start: Array, tolerance: float) -> Array:
    """Return rows that span the lowest eigenvectors, from the SLEPc EPS that the options name."""
    # Scaled on both sides, the pencil's residual norm is an H^-1 norm, as the tolerance assumes.
    comm, scale = pencil.comm, pencil.stiffness**-0.5
    scaled = Pencil(
        comm,
        shell_matrix(comm, len(scale), lambda x: scale * multiply(pencil.hamiltonian, scale * x)),
        shell_matrix(comm, len(scale), lambda x: scale * pencil.times_mass(scale * x)),
        lambda residuals, eigenvalues: pencil.precondition(residuals / scale, eigenvalues) / scale,
        np.ones_like(scale),
    )
    shifts = np.full(len(start), np.median(lobpcg.ritz_pairs(pencil, start)[0]))
    with closing(scaled):
        return np.asarray(scale * solved_by_eps(scaled, shifts, start / scale, tolerance / 2))
