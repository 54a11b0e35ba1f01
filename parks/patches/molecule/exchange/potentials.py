"""The potentials of groups of pair densities, solved by the ranks whose patches they reach."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from math import ceil, prod

import numpy as np

from parks.compiled.pairs import PairBasis
from parks.numerics import Array
from parks.parallel.deadline import stop_if_overdue
from parks.parallel.messages import exchange_packed, largest
from parks.parallel.rows import batches, even_cuts
from parks.patches.integration.grid import Grid
from parks.patches.molecule.exchange.pairs import PairGroup
from parks.patches.operators.free_space import FreeSpace
from parks.patches.splines.layout import ByPatch
from parks.patches.splines.modes import spline_on
from parks.physics.xc.libxc import ExchangeKernel

_BATCH, _ROUND = 3_000_000, 6_000_000  # coefficients of one group, and of all that travel together


def _hull(windows: Array) -> Array:
    return np.stack([windows[..., 0].min(axis=0), windows[..., 1].max(axis=0)], axis=1)


class GroupSolver:
    """One `group`'s splines at this rank's points, and its solver. Nothing is collective.

    A rank works in its window, the B-splines along each axis that reach its patches.

    Args:
        members: by patch, the orbitals whose values are given there.
        sums: for each pair, the density that it is added to, ascending, and its factor there.

    Attributes:
        count: of the densities.
        tables: by patch, its pairs as `PairBasis` takes them.
        windows: by rank, its window within that of all ranks, whose shape is `whole`.
    """

    def __init__(
        self,
        group: PairGroup,
        grid: Grid,
        members: Mapping[int, Array],
        kernel: ExchangeKernel,
        sums: tuple[Array, Array] | None = None,
    ) -> None:
        self.group, self._grid, bounds = group, grid, grid.mesh.bounds[group.reach]
        ends = np.empty(bounds.shape, int)
        for axis, knots in enumerate(group.knots):
            ends[:, axis, 0] = (
                knots.vector.searchsorted(bounds[:, axis, 0], "right") - knots.degree - 1
            )
            ends[:, axis, 1] = knots.vector.searchsorted(bounds[:, axis, 1])
            ends[:, axis] = ends[:, axis].clip(0, knots.size)
        held: dict[int, list[int]] = defaultdict(list)
        for index, patch in enumerate(group.reach):
            for rank in grid.layout.holders[patch]:
                held[rank].append(index)
        whole, hulls = _hull(ends), {rank: _hull(ends[held[rank]]) for rank in sorted(held)}
        self.windows = {r: [slice(*e) for e in hull - whole[:, :1]] for r, hull in hulls.items()}
        self.whole = np.ptp(whole, axis=1).tolist()
        self.solve = FreeSpace(group.knots, kernel, group.centre, [slice(*e) for e in whole])
        self._ends, self._first = (
            dict(zip(group.reach, ends, strict=True)),
            hulls[grid.comm.rank][:, 0],
        )
        densities, factors = sums or (np.arange(len(group.pairs)), np.ones(len(group.pairs)))
        self.count, self.tables = int(densities[-1]) + 1, {}
        for patch, rows in group.present.items():
            local = members[patch].searchsorted(group.pairs[rows])
            self.tables[patch] = np.column_stack([local, densities[rows], factors[rows], 0 * rows])
        self._bases: dict[type, dict[int, PairBasis]] = {}

    def bases(self, dtype: type, derivative: int | None = None) -> dict[int, PairBasis]:
        """Return by patch the splines, or a `derivative`, filtered and times the weights."""
        if derivative is None and dtype in self._bases:
            return self._bases[dtype]
        splines, bases = [spline_on(knots, np.eye(knots.size)) for knots in self.group.knots], {}
        for slab in (slab for slab in self._grid.layout.slabs if slab.patch in self.tables):
            ends, matrices = self._ends[slab.patch], []
            for axis, rule in enumerate(self._grid.rules[slab.patch]):
                values = rule.filtered(splines[axis], int(axis == derivative))
                matrices.append(
                    (values[:, slice(*ends[axis])] * rule.weights[:, None]).astype(dtype)
                )
            bases[slab.patch] = PairBasis(slab.restrict(matrices), ends[:, 0] - self._first)
        return bases if derivative is not None else self._bases.setdefault(dtype, bases)

    def tables_of(self, batch: slice) -> ByPatch:
        """Return the rows of the `tables` for some of the densities, which then count from zero."""
        if batch.stop - batch.start == self.count:
            return self.tables
        cuts = {p: t[:, 2].searchsorted([batch.start, batch.stop]) for p, t in self.tables.items()}
        return {p: t[slice(*cuts[p])] - [0, 0, batch.start, 0, 0] for p, t in self.tables.items()}

    def shares(self, count: int) -> dict[int, slice]:
        """Return by rank which of `count` densities it solves for."""
        cuts, ranks = even_cuts(count, len(self.windows)), list(self.windows)
        turn = self.group.number % len(ranks)  # or the last rank would get every lone density
        return {r: slice(*cuts[i : i + 2]) for i, r in enumerate(ranks[turn:] + ranks[:turn])}

    def zeros(self, count: int, rank: int, dtype: type) -> Array:
        """Return so many tensors in a rank's window."""
        return np.zeros((count, *(part.stop - part.start for part in self.windows[rank])), dtype)


def potentials(
    grid: Grid, solvers: Sequence[GroupSolver], values: ByPatch, dtype: type
) -> Iterator[tuple[GroupSolver, slice, Array, Array]]:
    """Yield the potentials of the densities of `values`, a batch at a time. Collective.

    Each batch is its solver, its densities' slice, and its moments and potentials in this rank's
    window. The batches of a round share one message to each neighbour, and one back.
    """
    comm, me = grid.comm, grid.comm.rank
    numbers = sum(solver.count * prod(solver.whole) for solver in solvers)
    rounds: list[list[tuple[GroupSolver, slice]]] = [
        [] for _ in range(max(ceil(largest(comm, numbers) / _ROUND), 1))
    ]
    for solver in solvers:
        first = solver.group.number * 7919 % 10007  # any spread over the rounds will do
        for index, batch in enumerate(batches(solver.count, ceil(_BATCH / prod(solver.whole)))):
            rounds[(first + index) % len(rounds)].append((solver, batch))
    for jobs in rounds:
        stop_if_overdue(comm)
        shared, own, theirs = [], [], list[tuple[int, Array]]()
        for solver, batch in sorted(jobs, key=lambda job: len(job[0].windows) > 1):
            tables, moments = (
                solver.tables_of(batch),
                solver.zeros(batch.stop - batch.start, me, dtype),
            )
            for patch, basis in solver.bases(dtype).items():
                basis.add_moments(tables[patch], values[patch], moments)
            if len(solver.windows) == 1:
                yield solver, batch, moments, solver.solve(moments)
                continue
            shares = solver.shares(len(moments))
            count = len(moments[shares[me]])
            parts = {rank: solver.zeros(count, rank, dtype) for rank in solver.windows}
            shared.append((solver, batch, moments, np.empty_like(moments), shares, parts))
            own += [(rank, moments[rows]) for rank, rows in shares.items()]
            theirs += parts.items()
        exchange_packed(comm, own, theirs)
        own.clear()
        for solver, _, _, solved, shares, parts in shared:
            if count := len(parts[me]):
                whole: Array = np.zeros((count, *solver.whole), dtype)
                for rank, part in parts.items():
                    whole[:, *solver.windows[rank]] += part
                whole = solver.solve(whole)
                for rank, part in parts.items():
                    part[...] = whole[:, *solver.windows[rank]]
            own += [(rank, solved[rows]) for rank, rows in shares.items()]
        exchange_packed(comm, theirs, own)
        yield from (job[:4] for job in shared)
