"""One spin's Fock matrix in a local basis that grows."""

import numpy as np

from parks.linalg.blocks.eigen import BlockHamiltonian
from parks.linalg.blocks.sparse import BlockSparse
from parks.numerics import Array
from parks.parallel.deadline import stop_if_overdue
from parks.parallel.rows import batches
from parks.parallel.stopwatch import Stopwatch
from parks.patches.local.basis import bordered, combined, energy_grams, enlarge, products
from parks.patches.local.fock_operator import FockOperator
from parks.patches.local.orbitals import LocalOrbitals
from parks.patches.local.subdomains import Blocks

_BINDING = 0.4  # hartree; of the valence eigenvalue for which the small problem is preconditioned


class LocalFock:
    """An `operator` with the basis `functions` U. Every method is collective.

    Args:
        single: whether single precision will do for v U. Eigenvalues err by 1e-6 hartree.
        single_corrections: whether it will do for the preconditioner and for the functions that
            `enrich` adds. Their coefficients are small, so that leaves the eigenvalues as they are.

    Attributes:
        metrics: this rank's parts of U D U^T, for the energy norm D.
    """

    def __init__(
        self,
        operator: FockOperator,
        functions: Blocks,
        stopwatch: Stopwatch,
        single: bool = False,
        single_corrections: bool = False,
    ) -> None:
        self._operator, self._kinetic, self._phase = operator, operator.kinetic, stopwatch.phase
        self._subdomains, self._single = operator.kinetic.subdomains, single_corrections
        self.functions, self.laplacian = dict(functions), operator.kinetic.laplacian
        self._rough = single
        self._own = {s: np.empty((0, 0)) for s in functions}
        self._products: dict[int, list[Array]] = {s: [] for s in functions}
        with self._phase("local basis"):
            self.metrics = energy_grams(functions, self._kinetic.metric)
        self._complete_own_blocks(single)

    def _complete_own_blocks(self, single: bool) -> None:
        """Extend the diagonal blocks of U F U^T to the functions that are new."""
        with self._phase("Hamiltonian"):
            for some in self._subdomains.groups():
                new = {s: self.functions[s][len(self._own[s]) :] for s in some}
                for s, applied in self._operator.potential_products(new, single).items():
                    if s in self._products:
                        self._products[s].append(applied)
                    rows = products(
                        applied, self.functions[s], last=len(self._subdomains.teams[s]) == 1
                    )
                    self._own[s] = bordered(self._own[s], rows + self._kinetic_rows(s, new[s]))

    def _kinetic_rows(self, s: int, new: Array) -> Array:
        """Return this rank's part of a subdomain's own block of T, for its `new` functions."""
        count = len(self.functions[s])
        if not self._subdomains.separate:
            return products(self._operator.kinetic_products(new), self.functions[s])
        identity = np.eye(len(new), count, count - len(new)) * (s in self._subdomains.led)
        return self.metrics[s][count - len(new) :] - identity

    def residuals(self, orbitals: LocalOrbitals, eigenvalues: Array, mixing: Array) -> Array:
        """Return the `mixing` (few, orbitals) of the residuals (F - e) u, (few, local size)."""
        return self.applied(np.vstack([mixing, -mixing * eigenvalues]) @ orbitals)

    def applied(self, both: LocalOrbitals) -> Array:
        """Return F u + v, (few, local size), for the first half u and the second v of `both`."""
        few = len(both) // 2
        mixtures, residuals = np.vsplit(both.expanded(), 2)
        for s, part in self._subdomains.split(residuals).items():
            ends = np.cumsum([len(applied) for applied in self._products[s]])
            weights = np.hsplit(both.coefficients[s][:few], ends[:-1])
            for own, applied in zip(weights, self._products[s], strict=True):
                part += combined(own.astype(applied.dtype), applied)
        for batch in batches(few, self.laplacian.batch):
            residuals[batch] = self._operator.apply(mixtures[batch], residuals[batch])
        return residuals

    def precondition(self, residuals: Array, shifts: Array) -> Array:
        """Return about (2 T + shift)^-1 times each of the `residuals`, for the kinetic energy T."""
        laplacian = self.laplacian.single if self._single else self.laplacian
        directions = laplacian.precondition(residuals, shifts)
        if self._operator.corrected:
            self._operator.corrected(directions, shifts)
        return directions

    def forget_products(self) -> None:
        """Free the memory that only `residuals` and `applied` need."""
        self._products.clear()

    def enrich(self, corrections: Array, least: float) -> None:
        """Add the directions in which `corrections` (few, local size) exceed `least` hartree."""
        with self._phase("local basis"):
            candidates, metric = self._subdomains.split(corrections), self._kinetic.metric
            enlarge(self._subdomains, self.functions, self.metrics, candidates, metric, least)
        self._complete_own_blocks(self._single)

    def padded(self, orbitals: LocalOrbitals) -> LocalOrbitals:
        """Return orbitals that were given in the first of the functions, in all of them.

        They share this object's `functions`, so `enrich` leaves them with too few coefficients.
        """
        coefficients = {}
        for s, c in orbitals.coefficients.items():
            coefficients[s] = np.zeros((len(c), len(self.functions[s])))
            coefficients[s][:, : c.shape[1]] = c
        return LocalOrbitals(self._subdomains, self.functions, coefficients)

    def lowest(
        self,
        start: LocalOrbitals,
        eigenvalues: Array | None,
        count: int,
        tolerance: float,
        steps: int,
    ) -> tuple[Array, LocalOrbitals]:
        """Return the lowest eigenpairs in the basis, as `BlockHamiltonian.lowest` does."""
        start = self.padded(start)
        eigenvalues, rows = self.hamiltonian().lowest(
            start.rows(), eigenvalues, count, tolerance, steps
        )
        return eigenvalues, start.with_rows(rows)

    def hamiltonian(self) -> BlockHamiltonian:
        """Assemble the matrix U F U^T."""
        subdomains, operator = self._subdomains, self._operator
        stop_if_overdue(subdomains.comm)
        with self._phase("assembly"):
            own, faces = operator.with_faces(self._own, self.functions)
            projectors = np.empty((0, sum(len(self.functions[s]) for s in subdomains.led)))
            strengths = np.empty((0, 0))
            if operator.exchange:
                projectors = operator.exchange[0].in_basis(subdomains, self.functions).rows()
                strengths = operator.exchange[1]
            matrix = self._kinetic.matrix(own, faces)

        def kinetic() -> tuple[BlockSparse, list[Array]]:
            metrics, plain = subdomains.at_leaders(self.metrics).values(), matrix
            if operator.faces:
                plain = self._kinetic.matrix(own, self._kinetic.face_blocks(self.functions))
            return plain, [block + (_BINDING - 1) * np.eye(len(block)) for block in metrics]

        return BlockHamiltonian(matrix, kinetic, projectors, strengths, self._single, self._rough)
