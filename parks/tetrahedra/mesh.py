"""Kuhn's tetrahedra in a box, refined by Maubach's bisection (SIAM J. Sci. Comput. 16, 210).

Vertices lie on a dyadic grid, so one integer key names each, and ranks agree on the key of a
midpoint without communication.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise, permutations
from math import ceil, log2

import numpy as np
from mpi4py import MPI
from scipy.sparse import csr_matrix, identity, vstack

from parks.numerics import Array

EDGES = np.array([(0, 1), (0, 2), (0, 3), (1, 2), (1, 3), (2, 3)])
_BITS = 21
_STRIDES = 1 << _BITS * np.array([2, 1, 0], dtype=np.int64)
# By generation modulo 3: the vertex opposite 0 on the edge to cut, and both children. 4 is new.
_CUT = np.array([3, 2, 1])
_CHILDREN = np.array(
    [[[0, 1, 2, 4], [1, 2, 3, 4]], [[0, 1, 4, 3], [1, 2, 4, 3]], [[0, 4, 2, 3], [1, 4, 2, 3]]]
)


@dataclass(frozen=True)
class Tetrahedra:
    """A conforming tetrahedral mesh. Each rank has its own elements, and every vertex's key.

    A rank owns a range of the vertices, and the elements whose lowest vertex it owns.

    Attributes:
        breaks: the first grid's planes along each axis.
        keys: the integers that encode the vertices, ascending; a vertex's number is its place here.
        elements: (local elements, 4) numbers of vertices.
        generations: how often each element's ancestors were bisected.
    """

    comm: MPI.Comm
    breaks: Sequence[Array]
    keys: Array
    elements: Array
    generations: Array

    @classmethod
    def of_grid(cls, comm: MPI.Comm, breaks: Sequence[Array]) -> "Tetrahedra":
        """Cut each cell of a grid into six tetrahedra, mirrored from cell to cell. Collective."""
        shape, unit = [len(planes) for planes in breaks], 1 << _depth(breaks)
        cells = np.indices([count - 1 for count in shape]).reshape(3, -1).T
        cells = cells[comm.rank :: comm.size]
        paths = np.array(
            [np.tri(4, 3, -1, dtype=int)[:, order] for order in permutations(range(3))]
        )
        corners = cells[:, None, None] + (paths ^ cells[:, None, None] % 2)
        elements = np.ravel_multi_index(tuple(corners.reshape(-1, 3).T), shape).reshape(-1, 4)
        keys = np.indices(shape).reshape(3, -1).T * unit @ _STRIDES
        return _dealt_out(cls(comm, breaks, keys, elements, np.zeros(len(elements), np.int8)))

    @property
    def starts(self) -> Array:
        """The number of each rank's first vertex, followed by the count of all vertices."""
        return len(self.keys) * np.arange(self.comm.size + 1) // self.comm.size

    @property
    def own(self) -> slice:
        """The range of vertices that this rank owns."""
        return slice(*self.starts[self.comm.rank : self.comm.rank + 2])

    @property
    def last_generation(self) -> int:
        """The most bisections an element can take before a midpoint leaves the dyadic grid."""
        return 3 * _depth(self.breaks)

    def _grid_coordinates(self, vertices: Array | slice) -> Array:
        return self.keys[vertices, None] // _STRIDES % (1 << _BITS) / (1 << _depth(self.breaks))

    def positions(self, vertices: Array | slice) -> Array:
        """Return the Cartesian positions of these vertices, (vertices, 3)."""
        columns = zip(self._grid_coordinates(vertices).T, self.breaks, strict=True)
        return np.column_stack([np.interp(x, range(len(b)), b) for x, b in columns])

    def interior(self) -> Array:
        """Return a mask of the vertices, of all ranks, that lie off the boundary."""
        coordinates = self._grid_coordinates(slice(None))
        return ((coordinates > 0) & (coordinates < [len(b) - 1 for b in self.breaks])).all(axis=1)

    def bisected(self, times: Array) -> "Refinement":
        """Bisect each element so many `times`, and further as conformity needs. Collective."""
        keys, elements, generations, owed = self.keys, self.elements, self.generations, times
        parents, chosen = np.empty((0, 2), dtype=elements.dtype), times > 0
        while self.comm.allreduce(chosen.any(), MPI.LOR):
            cut, kind = elements[chosen], generations[chosen] % 3
            ends = np.column_stack([cut[:, 0], cut[np.arange(len(cut)), _CUT[kind]]])
            middles, first, each = np.unique(_middles(keys, ends), True, True)
            wanted = ends[first[_find(keys, len(self.keys), middles) < 0]]
            wanted = np.concatenate(self.comm.allgather(wanted))
            added, first = np.unique(_middles(keys, wanted), return_index=True)
            keys, parents = np.append(keys, added), np.vstack([parents, wanted[first]])
            five = np.column_stack([cut, _find(keys, len(self.keys), middles)[each]])
            children = np.take_along_axis(five, _CHILDREN[kind].reshape(-1, 8), axis=1)
            elements = np.vstack([elements[~chosen], children.reshape(-1, 4)])
            generations = np.append(generations[~chosen], generations[chosen].repeat(2) + 1)
            owed = np.append(owed[~chosen], owed[chosen].repeat(2) - 1)
            chosen = owed > 0
            if not self.comm.allreduce(chosen.any(), MPI.LOR):
                chosen = _hanging(keys, len(self.keys), parents, elements)
        order = keys.argsort()
        numbers = np.empty(len(keys), dtype=np.int32)
        numbers[order] = np.arange(len(keys))
        fine = Tetrahedra(self.comm, self.breaks, keys[order], numbers[elements], generations)
        return Refinement(self, _dealt_out(fine), parents, order[fine.own])


@dataclass(frozen=True)
class Refinement:
    """A coarse mesh, the fine one made by bisecting it, and the interpolation between them.

    Attributes:
        parents: the ends of each new vertex's edge. New ones are numbered on from the coarse ones.
        own: the fine vertices of this rank, in that numbering.
    """

    coarse: Tetrahedra
    fine: Tetrahedra
    parents: Array
    own: Array

    @cached_property
    def interpolation(self) -> csr_matrix:
        """This rank's rows of the matrix from values at all coarse vertices to the fine ones."""
        old, new = len(self.coarse.keys), len(self.parents)
        halves = np.full(2 * new, 0.5), self.parents.ravel(), 2 * np.arange(new + 1)
        same = identity(old + new, format="csr")
        step = vstack([same[:old], csr_matrix(halves, shape=(new, old + new))], format="csr")
        rows = same[self.own]
        while (rows.indices >= old).any():
            rows = rows @ step
        return rows[:, :old]


def grid_through(box: Array, points: Array) -> list[Array]:
    """Return planes by axis that cut a box into nearly cubic cells, through most `points`."""
    side, fixed = np.ptp(box, axis=1).max(), [list(ends) for ends in box]
    for point in points:
        for planes, x in zip(fixed, point, strict=True):
            if np.abs(np.subtract(planes, x)).min() > side / 32:
                planes.append(x)
    least = min(np.diff(sorted(planes)).min() for planes in fixed)
    spacing = np.clip(2 * least, side / 16, side / 4) * 1.001
    return [
        np.unique(
            np.concatenate(
                [
                    np.linspace(a, b, ceil((b - a) / spacing) + 1)
                    for a, b in pairwise(sorted(planes))
                ]
            )
        )
        for planes in fixed
    ]


def _depth(breaks: Sequence[Array]) -> int:
    """Return how often a cell of the first grid can be halved within the bits of a key."""
    return _BITS - 1 - ceil(log2(max(len(planes) - 1 for planes in breaks)))


def _middles(keys: Array, ends: Array) -> Array:
    """Return the keys of the midpoints of edges, given by their `ends` (..., 2)."""
    return keys[ends[..., 0]] + (keys[ends[..., 1]] - keys[ends[..., 0]]) // 2


def _find(keys: Array, first: int, wanted: Array) -> Array:
    """Return the places of the `wanted` keys among those from `first` on; -1 for any not there."""
    if first == len(keys):
        return np.full(wanted.shape, -1)
    order = first + keys[first:].argsort()
    places = order[np.searchsorted(keys[order], wanted).clip(max=len(order) - 1)]
    return np.where(keys[places] == wanted, places, -1)


def _hanging(keys: Array, first_new: int, parents: Array, elements: Array) -> Array:
    """Return whether each element has a hanging node: a new vertex in the middle of an edge."""
    is_parent = np.zeros(len(keys), dtype=bool)
    is_parent[parents] = True
    suspects, edges = np.nonzero(is_parent[elements][:, EDGES].all(axis=2))
    ends = elements[suspects[:, None], EDGES[edges]]
    hanging = np.zeros(len(elements), dtype=bool)
    hanging[suspects[_find(keys, first_new, _middles(keys, ends)) >= 0]] = True
    return hanging


def _dealt_out(mesh: Tetrahedra) -> Tetrahedra:
    """Send each element to the rank of its lowest vertex, and sort by that vertex. Collective."""
    table = np.column_stack([mesh.elements, mesh.generations]).astype(np.int32)
    owners = np.searchsorted(mesh.starts, mesh.elements.min(axis=1), side="right") - 1
    table = np.vstack(mesh.comm.alltoall([table[owners == r] for r in range(mesh.comm.size)]))
    table = table[table[:, :4].min(axis=1).argsort()]
    return Tetrahedra(mesh.comm, mesh.breaks, mesh.keys, table[:, :4], table[:, 4].astype(np.int8))
