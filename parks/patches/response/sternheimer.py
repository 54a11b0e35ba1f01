"""Sternheimer's equations (Phys. Rev. 96, 951) in a local basis that adapts to their solutions.

A sweep is like one of the ground state's eigensolver. It preconditions a few random mixtures of the
residuals in the whole spline space, adds to each subdomain the directions that matter, and solves
the equations in that basis. There the couplings are modelled by those of the steps taken so far, so
the dear true ones are found once for each solution in a sweep. No empty orbital enters.
"""

from collections.abc import Iterator, Sequence
from math import prod

import numpy as np

from parks.errors import ParksError
from parks.linalg.blocks.response import ResponseMatrix
from parks.numerics import Array
from parks.parallel.messages import from_root, total, total_of
from parks.patches.local.basis import combined, products
from parks.patches.local.eigensolver import binding_shifts
from parks.patches.local.fock import LocalFock
from parks.patches.local.orbitals import LocalOrbitals
from parks.patches.local.probes import depths_of
from parks.patches.local.subdomains import Blocks
from parks.patches.local.transfer import local_orbitals, portable
from parks.patches.response.closed_shell import ClosedShell, Coupling
from parks.patches.splines.portable import SplineFunctions

_VALENCE_PROBES, _CORE_PROBES = 22, 4  # in a sweep; the latter for each shell of the cores
_MOST_SWEEPS = 50
_REMEMBERED = 5  # sweeps, whose steps model the couplings
_NEGLECTED, _NOT_ADDED = 1e-2, 0.1  # of the residuals' squared norm, and of the tolerance's square
_INNER = 0.3  # the tolerance of the couplings' own solves, over that of the residuals
_STILL = 0.05  # a step below this part of the tolerance is not taken
_SPARE_WEIGHT = 0.1  # of the residuals of the excitations beyond those wanted
_OF_UNBOUND, _OF_SPARE = 0.01, 0.05  # residuals that always do; states of the box converge slowly


class NoResponse(ParksError):
    """The sweeps have not converged."""


class Sternheimer:
    """Solves for a closed `shell`'s responses of so many `parts`. Every method is collective.

    Vectors are coefficients in the local basis, as `ResponseMatrix` has them. A tolerance
    is for the root of the sum of r^T (2 T + shift)^-1 r over the residuals r, which is about that
    of the hartree which a variational value may lack.
    """

    def __init__(self, shell: ClosedShell, parts: int, coupling: Coupling | None) -> None:
        self._shell, self._coupling, self._subdomains = shell, coupling, shell.subdomains
        self._comm, self._phase = shell.subdomains.comm, shell.equations.stopwatch.phase
        self._shape = parts, len(shell.orbitals)
        given = shell.operator, shell.orbitals.functions, shell.equations.stopwatch
        self._fock = LocalFock(*given, single_corrections=True)
        self._occupied, self._random = shell.orbitals, np.random.default_rng(0)
        self._steps: list[tuple[LocalOrbitals, LocalOrbitals]] = []

    def functions(self, vectors: Array) -> LocalOrbitals:
        """Return the functions of `vectors`, one after the other."""
        rows = vectors.reshape(prod(vectors.shape[:-1]), vectors.shape[-1])
        return self._fock.padded(self._occupied).with_rows(rows)

    def _vectors(self, functions: LocalOrbitals) -> Array:
        """Return the vectors of `functions` that were made in this basis, before it grew."""
        rows = self._fock.padded(functions).rows()
        return rows.reshape(len(rows) // prod(self._shape), *self._shape, rows.shape[1])

    def adopted(self, others: LocalOrbitals, least: float) -> LocalOrbitals:
        """Return `others` in this basis, which first gains what holds over `least` hartree."""
        subdomains, natural = self._subdomains, others.natural(np.ones(len(others)))
        depth = max(self._comm.allgather(max(map(len, natural.values()))))
        block = np.zeros((depth, subdomains.layout.size))
        for patch, part in subdomains.layout.by_patch(block).items():
            part[: len(natural[patch])] = natural[patch]
        self._fock.enrich(block, least / len(subdomains))
        basis = self._fock.functions
        seen = subdomains.summed({s: products(others.functions[s], basis[s]) for s in basis})
        return LocalOrbitals(
            subdomains, basis, {s: others.coefficients[s] @ seen[s] for s in basis}
        )

    def stored(self, vectors: Array, tolerance: float) -> SplineFunctions:
        """Return the orbitals and the `vectors` for another space. This solver is then void."""
        rows = np.vstack([self._fock.padded(self._occupied).rows(), self.functions(vectors).rows()])
        least = _NOT_ADDED * tolerance**2 / len(self._subdomains)
        both = self.functions(rows).truncated(np.ones(len(rows)), self._fock.metrics, least)
        return portable(self._shell.equations.spaces.orbitals.space, [both])

    def restored(self, stored: SplineFunctions, tolerance: float) -> LocalOrbitals:
        """Return the vectors that another space's solver has `stored`, for these orbitals."""
        both, count = local_orbitals(self._shell.operator.kinetic, stored), self._shape[1]
        rotation = from_root(self._comm, self._occupied.overlaps(both[:count]))
        vectors = self.adopted(both[count:], _NOT_ADDED * tolerance**2)
        return np.kron(np.eye(len(vectors) // count), rotation) @ vectors

    def projected(self, loads: Blocks) -> Array:
        """Return `loads` (count, the first parts, carriers, local size) as vectors."""
        subdomains, sums = self._subdomains, {}
        for s, load in loads.items():
            rows, basis = load.reshape(prod(load.shape[:3]), load.shape[3]), self._fock.functions[s]
            sums[s] = (rows @ basis.astype(rows.dtype).T).reshape(*load.shape[:3], len(basis))
        weights, (count, parts) = self._shell.carriers.coefficients, load.shape[:2]
        led = subdomains.at_leaders({s: x.astype(float) for s, x in sums.items()})
        blocks = [np.empty((count, parts, self._shape[1], 0)), *(weights[s] @ led[s] for s in led)]
        lacking = (0, 0), (0, self._shape[0] - parts), (0, 0), (0, 0)
        return np.pad(np.concatenate(blocks, axis=3), lacking)

    def _matrix(self) -> ResponseMatrix:
        occupied = self._fock.padded(self._occupied).rows()
        return ResponseMatrix(self._fock.hamiltonian(), occupied, self._shell.eigenvalues)

    def _coupled(self, vectors: Array, tolerance: float) -> Blocks:
        """Return the loads (M - M_0) z; none without a coupling."""
        if not (coupling := self._coupling):
            return {}
        with self._phase("response kernel"):
            # A small step may later be scaled up, so its error must be small beside it.
            sizes = np.sqrt(total(self._comm, np.square(vectors).sum(axis=(1, 2, 3))))
            tolerances = _INNER * tolerance * sizes.clip(1e-30, 1)
            each = [*map(coupling, map(self.functions, vectors), tolerances)]
        return {s: np.array([loads[s] for loads in each]) for s in each[0]}

    def _probes(self, weights: Array) -> tuple[Array, Array]:
        """Return mixtures (probes, count, parts, orbitals) of the residuals, and their shifts."""
        eigenvalues, mixings, typical = self._shell.eigenvalues, [], []
        for depth in np.unique(depths := depths_of(eigenvalues)):
            shape = len(weights), self._shape[0], np.count_nonzero(depths == depth)
            width = min(_CORE_PROBES if depth else _VALENCE_PROBES, prod(shape))
            columns = np.linalg.qr(self._random.normal(size=(prod(shape), width)))[0]
            mixing = np.zeros((width, *shape[:2], len(eigenvalues)))
            mixing[..., depths == depth] = columns.T.reshape(width, *shape)
            mixings.append(mixing * weights[:, None, None] * np.sqrt(prod(shape) / width))
            typical += [np.median(eigenvalues[depths == depth])] * width
        return from_root(self._comm, np.vstack(mixings)), binding_shifts(np.array(typical))

    def _enrich(
        self, vectors: Array, frequencies: Array, loads: list[Blocks], weights: Array, goal: float
    ) -> float:
        """Return the size of (M_0 - omega S) z + `loads`, and enrich if it is over the `goal`."""
        shell, subdomains, fock = self._shell, self._subdomains, self._fock
        mixing, shifts = self._probes(weights)
        others = -mixing * shell.eigenvalues - mixing[:, :, ::-1] * frequencies[:, None, None]
        both = np.vstack([mixing, others]).reshape(2 * len(mixing), -1)
        with self._phase("Hamiltonian"):
            residuals = fock.applied(both @ self.functions(vectors))
            blocks, seen = subdomains.split(residuals), np.zeros((len(mixing), self._shape[1]))
            for s, block in blocks.items():
                for load in (each[s] for each in loads if each):
                    carried = mixing[:, :, : load.shape[1]] @ shell.carriers.coefficients[s]
                    rows = load.reshape(carried[0].size, load.shape[3])
                    block += carried.reshape(len(mixing), len(rows)).astype(rows.dtype) @ rows
                own = shell.orbitals
                seen += products(block, own.functions[s]) @ own.coefficients[s].T
            seen = total(self._comm, seen)
            for s, block in blocks.items():
                block -= combined(seen @ own.coefficients[s], own.functions[s])
        with self._phase("preconditioner"):
            directions = 2 * fock.precondition(residuals, shifts)
        size = float(np.sqrt(abs(total_of(self._comm, np.vdot(residuals, directions)))))
        if size > goal:
            fock.enrich(
                directions, max(_NEGLECTED * size**2, _NOT_ADDED * goal**2) / len(subdomains)
            )
        return size

    def _learnt(
        self, vectors: Array, couplings: Blocks, step: tuple[LocalOrbitals, Blocks] | None
    ) -> tuple[ResponseMatrix, Array]:
        """Return the model of M after a last `step`, and the vectors of the `couplings`."""
        matrix = self._matrix()
        if not couplings:
            return matrix, np.zeros_like(vectors)
        if step is not None:
            taken = step[0], self.functions(self.projected(step[1]))
            self._steps = [taken, *self._steps[: _REMEMBERED - 1]]
        known = [(vectors, coupled := self.projected(couplings))]
        known += [(self._vectors(z), self._vectors(w)) for z, w in self._steps]
        tried, found = map(np.vstack, zip(*known, strict=True))
        for part in range(next(iter(couplings.values())).shape[1]):
            matrix.learn(part, tried, found, len(vectors))
        return matrix, coupled

    def solved(
        self, loads: Blocks, frequency: float, tolerance: float, start: LocalOrbitals | None = None
    ) -> Array:
        """Return the z with (M - frequency S) z = -`loads`, which are those of the first part."""
        if start is None:
            vectors, couplings = np.zeros_like(self.projected(loads)), {}
        else:
            vectors = self._matrix().projected(self._vectors(start))
            couplings = self._coupled(vectors, tolerance)
        ones, step = np.ones(len(vectors)), None
        for _ in range(_MOST_SWEEPS):
            kept = self.functions(vectors)
            size = self._enrich(vectors, frequency * ones, [loads, couplings], ones, tolerance)
            if size < tolerance:
                return vectors
            with self._phase("response equations"):
                matrix, coupled = self._learnt(vectors := self._vectors(kept), couplings, step)
                residuals = matrix.uncoupled(vectors) - frequency * vectors[:, ::-1]
                residuals += matrix.projected(coupled + self.projected(loads))
                vectors = vectors + (change := matrix.corrections(residuals, frequency))
            added = self._coupled(change, tolerance)
            step = (self.functions(change), added) if couplings else None
            couplings = {s: couplings.get(s, 0) + load for s, load in added.items()}
        raise NoResponse

    def _changes(self, matrix: ResponseMatrix, old: Array, pool: Array, weights: Array) -> Array:
        """Return what the model's lowest excitations add to the `old` ones, if that matters."""
        vectors = matrix.lowest(np.vstack([old, pool]), len(weights))
        gram, seen = matrix.products(old, old), matrix.products(old, vectors)
        rows = from_root(self._comm, np.linalg.lstsq(gram, seen, 1e-10)[0].T)
        change = vectors - np.tensordot(rows, old, 1)
        squares = from_root(self._comm, matrix.products(change, matrix.times(change)).diagonal())
        return change[squares * weights**2 > _STILL**2]

    def _weights(self, frequencies: Array, count: int, tolerance: float) -> Array:
        """Return those of the excitations' residuals, of which the first `count` are wanted."""
        unbound = frequencies > -self._shell.true_eigenvalues.max()
        weights = np.where(unbound, min(tolerance / _OF_UNBOUND, 1.0), 1.0)
        weights[count:] = min(tolerance / _OF_SPARE, _SPARE_WEIGHT)
        return weights

    def excited(
        self, trials: Sequence[LocalOrbitals], first: int, count: int, spare: int, tolerance: float
    ) -> Iterator[tuple[Array, Array, bool]]:
        """Yield after each sweep the `count` lowest omega with M z = omega S z, and `spare` more.

        With them come their z, with z S z = 2, and whether they have converged. They are sought
        from the `trials`, of which so many come `first`. The others stay at hand for later sweeps.
        """
        matrix = self._matrix()
        vectors, step = matrix.projected(np.vstack([*map(self._vectors, trials)])[:first]), None
        couplings, kept = self._coupled(vectors, tolerance), self.functions(vectors)
        weights = self._weights(np.zeros(count + spare), count, tolerance)
        for _ in range(_MOST_SWEEPS):
            with self._phase("response equations"):
                matrix, coupled = self._learnt(old := self._vectors(kept), couplings, step)
                pool = matrix.projected(np.vstack([*map(self._vectors, trials)])[first:])
                change = self._changes(matrix, old, pool, weights / tolerance)
            if len(old) > len(weights):
                self._steps = [(self.functions(old), self.functions(coupled))]
            step = None
            if len(change):
                step = self.functions(change), (added := self._coupled(change, tolerance))
                couplings = {s: np.vstack([couplings[s], added[s]]) for s in added}
                coupled = np.vstack([coupled, self.projected(added)])
            both = np.vstack([old, change])
            frequencies, rows = matrix.best(both, matrix.uncoupled(both) + coupled, len(weights))
            couplings = {s: np.tensordot(rows.astype(x.dtype), x, 1) for s, x in couplings.items()}
            kept = self.functions(vectors := np.tensordot(rows, both, 1))
            weights = self._weights(frequencies, count, tolerance)
            size = self._enrich(vectors, frequencies, [couplings], weights, tolerance)
            yield frequencies, self._vectors(kept), size < tolerance
        raise NoResponse
