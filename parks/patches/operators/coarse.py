"""The preconditioner's coarse-space correction, solved by all ranks together."""

from math import ceil, prod

import numpy as np
from mpi4py import MPI
from scipy.interpolate import BSpline

from parks.compiled.kronecker import View
from parks.compiled.splines import overlap
from parks.numerics import Array
from parks.parallel.rows import even_cuts
from parks.patches.mesh.patch_mesh import Patch
from parks.patches.operators.faces import FaceCoupling
from parks.patches.operators.single import in_single_precision
from parks.patches.splines.layout import Slab
from parks.patches.splines.modes import Modes
from parks.patches.splines.space import Space
from parks.patches.splines.tensor import along, kron_apply, outer_sum

_SMALL = 40_000  # coarse functions; a solve with so few costs less than its messages would


class CoarseSpace:
    """The preconditioner's coarse space: tensor-product splines over the whole box.

    Only the face traces of its L2 projection onto the patches are needed. A rank's patches overlap
    only a range of its B-splines along each axis, the rank's window. Construction is collective.
    """

    def __init__(self, space: Space[Modes], faces: FaceCoupling, patch: Patch) -> None:
        splines = [BSpline(knots.vector, np.eye(knots.size), knots.degree) for knots in patch]
        ends, projections = {}, {}
        for slab in space.layout.slabs:
            axes = zip(space.axes[slab.patch], splines, strict=True)
            overlaps = [overlap(fine.splines, columns) for fine, columns in axes]
            used = [np.flatnonzero(matrix.any(axis=0)) for matrix in overlaps]
            ends[slab.patch] = np.array([(columns[0], columns[-1] + 1) for columns in used])
            pairs = zip(overlaps, ends[slab.patch], strict=True)
            projections[slab.patch] = slab.restrict([m[:, slice(*e)].copy() for m, e in pairs])
        every = np.array(list(ends.values()))
        window = np.stack([every[..., 0].min(axis=0), every[..., 1].max(axis=0)], axis=1)
        whole = View.contiguous(0, np.ptp(window, axis=1).tolist())
        self._shape = whole.shape

        def part_for(slab: Slab, _normal: int) -> tuple[View, list[Array]]:
            own = ends[slab.patch]
            first, shape = (own[:, 0] - window[:, 0]) @ whole.strides, np.ptp(own, axis=1).tolist()
            return View(int(first), tuple(shape), whole.strides), projections[slab.patch]

        self._to_traces = faces.traces_of(part_for)
        self._solver = _TensorSolver(space.comm, patch, space.mesh.periodic, window)

    def single(self) -> "CoarseSpace":
        """Return the same in single precision. Not collective."""
        return in_single_precision(self, _solver=in_single_precision(self._solver))

    def correct(self, traces: Array, fluxes: Array, shifts: Array) -> None:
        """Add to `traces` those of the coarse solution for the residual -lift(fluxes).

        The operator is L + shift, with one of the `shifts` for each vector. Collective.
        """
        load = self._to_traces.transposed(fluxes, prod(self._shape)).reshape(-1, *self._shape)
        solution = self._solver.solve(load.swapaxes(0, 1), shifts).swapaxes(0, 1)
        self._to_traces.add(-solution.reshape(len(shifts), -1), traces)


class _TensorSolver:
    """A distributed solver of (L + shift) u = load on one patch, by fast diagonalisation.

    Each rank gives and gets its `window` of the B-splines, as tensors (first axis, vectors, other
    axes). A rank transforms some planes along the other axes, and then some columns along the
    first, so that no rank holds the whole of a large one.
    """

    def __init__(self, comm: MPI.Comm, patch: Patch, periodic: bool, window: Array) -> None:
        self._comm = comm
        modes = comm.bcast(
            [Modes(knots, [None, None], periodic) for knots in patch] if comm.rank == 0 else None
        )
        self._first, *self._others = (axis.splines.c for axis in modes)
        others = outer_sum([np.zeros(1), *(axis.stiffness for axis in modes[1:])]).ravel()
        # The floor keeps the constant mode of a periodic box from dividing by zero.
        floor = max(np.ptp(k.breaks) for k in patch) ** -2.0
        self._window, self._whole = _slices(window), None
        if len(self._first) * len(others) <= _SMALL:
            self._whole = np.maximum(modes[0].stiffness[:, None] + others, floor)
        planes = np.array(even_cuts(len(self._first), comm.size))
        self._planes, mine = np.diff(planes), planes[comm.rank : comm.rank + 2]
        self._width = ceil(len(others) / comm.size)  # every rank's columns, some perhaps unused
        own = np.resize(others, (comm.size, self._width))[comm.rank]
        self._stiffness = np.maximum(modes[0].stiffness[:, None] + own, floor)
        self._to_owners = np.diff(np.clip(planes, *window[0])) * prod(np.ptp(window[1:], axis=1))
        windows = np.array(comm.allgather(window))
        windows[:, 0] = np.clip(windows[:, 0], *mine) - mine[0]
        self._from_windows = np.ptp(windows, axis=2).prod(axis=1)
        self._visitors = [
            (rows, slice(None), *rest)
            for rows, *rest in map(_slices, windows[self._from_windows > 0])
        ]

    def _swap(self, data: Array, sent: Array, received: Array) -> Array:
        """Send `sent[r]` consecutive numbers to each rank r, and receive `received[r]` from it."""
        if self._comm.size == 1:
            return data.ravel()
        arrived = np.empty(received.sum(), self._first.dtype)
        self._comm.Alltoallv(
            [data.ravel().astype(arrived.dtype, copy=False), sent], [arrived, received]
        )
        return arrived

    def _redundantly(self, load: Array, shifts: Array, stiffness: Array) -> Array:
        """Solve for one load on every rank, after a single sum in place of four exchanges."""
        matrices = [self._first, *self._others]
        own = [matrix[part] for matrix, part in zip(matrices, self._window, strict=True)]
        modes = np.ascontiguousarray(
            kron_apply([matrix.T for matrix in own], load[:, 0][None]), self._first.dtype
        )
        self._comm.Allreduce(MPI.IN_PLACE, modes)
        modes /= (stiffness + shifts[0]).reshape(modes.shape)
        return kron_apply(own, modes)[0][:, None]

    def solve(self, load: Array, shifts: Array) -> Array:
        """Return this rank's window of the solution for the sum of all loads. Collective."""
        count, comm, width = len(shifts), self._comm, self._width
        if self._whole is not None and count == 1 and comm.size > 2:
            return self._redundantly(load, shifts, self._whole)
        windows, mine = (
            (count * self._to_owners, count * self._from_windows),
            self._planes[comm.rank],
        )
        planes = np.zeros((mine, count, *map(len, self._others)), load.dtype)
        _add_from([planes[part] for part in self._visitors], self._swap(load, *windows))
        planes = kron_apply([matrix.T for matrix in self._others], planes)
        used, flat = (
            prod(planes.shape[2:]),
            np.zeros((mine * count, comm.size * width), planes.dtype),
        )
        flat[:, :used] = planes.reshape(len(flat), used)
        by_rank = flat.reshape(len(flat), comm.size, width).swapaxes(0, 1)
        counts = np.full(comm.size, len(flat) * width), count * width * self._planes
        columns = self._swap(by_rank, *counts).reshape(len(self._first), count * width)
        stiffness = self._stiffness[:, None] + shifts[:, None]
        columns = along(self._first.T, columns, -2) / stiffness.reshape(len(stiffness), -1)
        by_rank[...] = self._swap(along(self._first, columns, -2), *counts[::-1]).reshape(
            by_rank.shape
        )
        planes = kron_apply(self._others, flat[:, :used].reshape(planes.shape))
        solution = self._swap(_packed([planes[part] for part in self._visitors]), *windows[::-1])
        return solution.reshape(load.shape)


def _slices(ends: Array) -> list[slice]:
    return [slice(*pair) for pair in ends]


def _packed(parts: list[Array]) -> Array:
    return np.concatenate(parts, axis=None) if parts else np.empty(0)


def _add_from(parts: list[Array], packed: Array) -> None:
    """Add consecutive runs of the flat array `packed` to each of the `parts`, in place."""
    done = 0
    for part in parts:
        part += packed[done : done + part.size].reshape(part.shape)
        done += part.size
