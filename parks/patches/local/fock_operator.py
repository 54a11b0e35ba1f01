"""One spin's Fock operator in the spline space."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from parks.linalg.blocks.sparse import MatrixBlocks
from parks.numerics import Array
from parks.patches.integration.sampling import Kernel, Sampler, precision_of
from parks.patches.local.kinetic import LocalKinetic
from parks.patches.local.sparse_orbitals import SparseOrbitals
from parks.patches.local.subdomains import Blocks
from parks.patches.operators.weighted_faces import WeightedFaces
from parks.patches.splines.layout import ByPatch


@dataclass(frozen=True)
class FockOperator:
    """F = T + V + P^T S P, in hartree. Every method is collective.

    V is what the `sampler`'s grid integrates: the potential, and any factor on the kinetic energy.

    Attributes:
        kernel_of: gives V on a patch, in single precision if its second argument is set.
        exchange: the P and the S of compressed exact exchange, if there is any.
        faces: what that factor adds to T on the faces, if anything.
        corrected: fits rows of (L + shift)^-1 to such a factor, in place, given their shifts.
        heaviest: the largest atomic number, which sets the size of rounding errors.
    """

    kinetic: LocalKinetic
    sampler: Sampler
    kernel_of: Callable[[int, bool], Kernel]
    exchange: tuple[SparseOrbitals, Array] | None = None
    faces: WeightedFaces | None = None
    corrected: Callable[[Array, Array], None] | None = None
    heaviest: int = 1

    def _add_potential(self, parts: ByPatch, out: ByPatch, single: bool = False) -> None:
        self.sampler.add_products(lambda patch: self.kernel_of(patch, single), parts, out)

    def potential_products(self, functions: Blocks, single: bool = False) -> Blocks:
        """Return V applied to each subdomain's functions, perhaps in `single` precision."""
        by_patch = self.kinetic.subdomains.by_patch
        applied: Blocks = {s: np.zeros(u.shape, precision_of(single)) for s, u in functions.items()}
        self._add_potential(by_patch(functions), by_patch(applied), single)
        return applied

    def kinetic_products(self, block: Array) -> Array:
        """Return T times each row of `block`, with any `faces`."""
        applied = self.kinetic.laplacian.apply(block, 0.5)
        if self.faces:
            self.faces.add_to(self.kinetic.subdomains.layout.by_patch(block), applied)
        return applied

    def with_faces(self, own: Blocks, functions: Blocks) -> tuple[Blocks, MatrixBlocks]:
        """Complete a matrix's `own` blocks by any `faces`, and return the blocks between them."""
        subdomains = self.kinetic.subdomains
        if not (self.faces and subdomains.separate):
            return own, self.kinetic.face_blocks(functions)
        sheets, added = self.faces.traces(subdomains.by_patch(functions))
        return {s: own[s] + added[s] for s in own}, self.kinetic.face_blocks(functions, sheets)

    def apply(self, block: Array, local: Array | None = None, single: bool = False) -> Array:
        """Return F times each row of `block` (vectors, local size).

        If given, `local` is added in place of V times the block. Otherwise that product may be
        in `single` precision.
        """
        applied, layout = self.kinetic_products(block), self.kinetic.subdomains.layout
        if local is None:
            self._add_potential(layout.by_patch(block), layout.by_patch(applied), single)
        else:
            applied += local
        if self.exchange:
            projectors, strengths = self.exchange
            projectors.add_to(applied, projectors.products_with(block) @ strengths)
        return applied
