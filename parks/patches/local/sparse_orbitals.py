"""Localised functions, each stored on only the patches that it reaches."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import prod
from typing import Any

import numpy as np

from parks.numerics import Array
from parks.parallel.messages import total
from parks.patches.local.basis import combined, products
from parks.patches.local.orbitals import LocalOrbitals
from parks.patches.local.subdomains import Blocks, Subdomains
from parks.patches.splines.layout import ByPatch, Layout
from parks.patches.splines.portable import SplineFunctions
from parks.patches.splines.space import Space


def _flat(part: Array) -> Array:
    return part.reshape(len(part), prod(part.shape[1:]))


@dataclass(frozen=True, eq=False)
class SparseOrbitals:
    """A set of `count` functions y_i in a spline space. Only sums over all patches are collective.

    Attributes:
        members: by patch held here, the functions that do not vanish on it.
        parts: their coefficients on this rank's slab, (members, *its shape).
    """

    layout: Layout
    count: int
    members: Mapping[int, Array]
    parts: ByPatch

    def __len__(self) -> int:
        return self.count

    @classmethod
    def of(cls, orbitals: LocalOrbitals, least: float = -1.0) -> "SparseOrbitals":
        """Keep each orbital on subdomains where its squared norm exceeds `least`. Collective."""
        subdomains, norms = orbitals.subdomains, orbitals.coefficients.items()
        kept = {s: np.flatnonzero(np.sum(c**2, axis=1) > least) for s, c in norms}
        kept = subdomains.shared({s: kept[s] for s in subdomains.led})
        members = {
            slab.patch: kept[subdomains.of_patch(slab.patch)].astype(int)
            for slab in subdomains.layout.slabs
        }
        return cls(subdomains.layout, len(orbitals), members, {}).like(orbitals)

    @classmethod
    def projected(cls, functions: SplineFunctions, space: Space[Any]) -> "SparseOrbitals":
        """Return `functions` in a `space` of the same patches, wherever they have a weight."""
        members, parts = {}, {}
        for patch, found in functions.projected_by_patch(space).items():
            tensors, weights = zip(*found, strict=True)
            members[patch] = np.flatnonzero(np.hstack(weights).any(axis=1))
            parts[patch] = np.tensordot(np.hstack(weights)[members[patch]], np.vstack(tensors), 1)
        return cls(space.layout, functions.count, members, parts)

    def like(self, orbitals: LocalOrbitals) -> "SparseOrbitals":
        """Return as many other `orbitals`, cut down to the same patches as these."""
        subdomains, parts = orbitals.subdomains, {}
        for patch, u in subdomains.by_patch(orbitals.functions).items():
            weights = orbitals.coefficients[subdomains.of_patch(patch)][self.members[patch]]
            parts[patch] = combined(weights, _flat(u)).reshape(len(weights), *u.shape[1:])
        return replace(self, parts=parts)

    def zeros(self, layout: Layout) -> "SparseOrbitals":
        """Return functions that are zero, with the same members, in any space on these patches."""
        parts = {s.patch: np.zeros((len(self.members[s.patch]), *s.shape)) for s in layout.slabs}
        return replace(self, layout=layout, parts=parts)

    def joined(self, others: "SparseOrbitals") -> "SparseOrbitals":
        """Return these functions, followed by the `others`."""
        members = {p: np.append(m, others.members[p] + self.count) for p, m in self.members.items()}
        parts = {p: np.concatenate([part, others.parts[p]]) for p, part in self.parts.items()}
        return SparseOrbitals(self.layout, self.count + others.count, members, parts)

    def selections(self) -> dict[int, Array]:
        """Return by patch the matrix (count, members) that makes the functions of their parts."""
        return {p: 1.0 * (np.arange(self.count)[:, None] == m) for p, m in self.members.items()}

    def padded(self, depth: int) -> Array:
        """Return a block (depth, local size) whose row k has the part k of every patch."""
        block = np.zeros((depth, self.layout.size))
        for patch, target in self.layout.by_patch(block).items():
            target[: len(self.parts[patch])] = self.parts[patch]
        return block

    def from_padded(self, block: Array) -> "SparseOrbitals":
        """Return the functions with the same members whose `padded` block this is, as views."""
        views = self.layout.by_patch(block)
        return replace(self, parts={p: views[p][: len(m)] for p, m in self.members.items()})

    def mixed(self, matrix: Array) -> "SparseOrbitals":
        """Return the sums of matrix[i, j] y_j, cut down to the patches of the y_i."""
        parts = {
            p: combined(matrix[np.ix_(m, m)], _flat(self.parts[p])).reshape(self.parts[p].shape)
            for p, m in self.members.items()
        }
        return replace(self, parts=parts)

    def overlaps(self, others: "SparseOrbitals") -> Array:
        """Return the (y_i, z_j) with `others` z in the same space. Collective."""
        local = np.zeros((self.count, others.count))
        for patch, part in self.parts.items():
            block = np.ix_(self.members[patch], others.members[patch])
            local[block] += products(_flat(part), _flat(others.parts[patch]))
        return total(self.layout.comm, local)

    def in_basis(self, subdomains: Subdomains, functions: Blocks) -> LocalOrbitals:
        """Return the projections onto a local basis of orthonormal `functions`. Collective."""
        sums = {s: np.zeros((self.count, len(u))) for s, u in functions.items()}
        for patch, u in subdomains.by_patch(functions).items():
            found = products(_flat(self.parts[patch]), _flat(u))
            sums[subdomains.of_patch(patch)][self.members[patch]] += found
        return LocalOrbitals(subdomains, functions, subdomains.summed(sums))

    def products_with(self, block: Array) -> Array:
        """Return the products of the rows of `block` with the y_i, (rows, count). Collective."""
        local = np.zeros((len(block), self.count))
        for slab in self.layout.slabs:
            found = products(block[:, slab.span], _flat(self.parts[slab.patch]))
            local[:, self.members[slab.patch]] += found
        return total(self.layout.comm, local)

    def add_to(self, block: Array, weights: Array) -> None:
        """Add to each row of `block` the y_i times a row of `weights`."""
        for slab in self.layout.slabs:
            own = np.ascontiguousarray(weights[:, self.members[slab.patch]])
            block[:, slab.span] += combined(own, _flat(self.parts[slab.patch]))
