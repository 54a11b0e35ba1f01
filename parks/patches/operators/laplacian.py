"""The symmetric interior-penalty Laplacian, and a two-level approximation of its inverse."""

from functools import cached_property

import numpy as np

from parks.numerics import Array
from parks.parallel.rows import batches
from parks.patches.mesh.patch_mesh import Patch
from parks.patches.operators.coarse import CoarseSpace
from parks.patches.operators.faces import FaceCoupling
from parks.patches.operators.interface import InterfaceSolver
from parks.patches.operators.single import in_single_precision
from parks.patches.splines.modes import Modes
from parks.patches.splines.space import Space
from parks.patches.splines.tensor import outer_sum

_NUMBERS_AT_ONCE = 200_000
# Of the first patch solve. Undamped, the two solves would cancel on a function that only jumps.
_DAMPING = 0.6


class Laplacian:
    """The interior-penalty matrix L = D + F of minus the Laplacian, (3.9) of Li and Meng doubled:

        sum over patches of (grad u, grad v)
        + sum over faces of (s [u], [v]) - ({grad u}, [v]) - ([u], {grad v}).

    D, each patch's own block, is diagonal in the space's basis; F couples patches.

    Args:
        coarse: one patch over the whole box, which lets the preconditioner move smooth errors
            across many faces at once. Construction is collective.
        interface: whether the preconditioner also solves on the faces, which pays where the patches
            have many elements.
    """

    def __init__(
        self, space: Space[Modes], coarse: Patch | None = None, interface: bool = False
    ) -> None:
        self.space = space
        self.diagonal = space.layout.flatten(
            [
                outer_sum(slab.restrict([modes.stiffness for modes in space.axes[slab.patch]]))
                for slab in space.layout.slabs
            ]
        )
        self.faces = FaceCoupling(space.layout, space.mesh, space.axes)
        # Small shares travel in larger batches, or latency would outweigh the work.
        self.batch = int(np.clip(_NUMBERS_AT_ONCE * space.comm.size / space.layout.total, 4, 24))
        self._coarse = (
            CoarseSpace(space, self.faces, coarse) if coarse and space.mesh.faces else None
        )
        self._interface = (
            InterfaceSolver(space, self.faces, coarse is not None)
            if interface and space.mesh.faces
            else None
        )

    @cached_property
    def single(self) -> "Laplacian":
        """The same in single precision, for a preconditioner or a small correction.

        Its `apply` takes blocks in single precision, and its `precondition` any.
        """
        coarse = self._coarse and self._coarse.single()
        interface = self._interface and in_single_precision(self._interface)
        return in_single_precision(self, batch=2 * self.batch, _coarse=coarse, _interface=interface)

    def apply(self, block: Array, factor: float = 1.0) -> Array:
        """Return `factor` L times each row of `block` (vectors, local size). Collective."""
        result = np.multiply(
            block, self.diagonal * factor if factor != 1 else self.diagonal, order="C"
        )
        self.faces.add_lifted(factor * self.faces.couple(self.faces.trace(block)), result)
        return result

    def precondition(self, block: Array, shifts: Array) -> Array:
        """Apply a positive definite approximation of (L + shift)^-1 to each row. Collective.

        Each row of `block` has its own shift. The method solves on the patches, then in the coarse
        space and on the faces, then on the patches again. After a patch solve the residual lives
        on the faces alone, so the middle step needs only traces.
        """
        result, dtype = np.empty(block.shape, block.dtype), self.diagonal.dtype
        shifts = shifts.astype(dtype)
        for batch in batches(len(block), self.batch):
            diagonal = self.diagonal + shifts[batch, None] if shifts.any() else self.diagonal
            if not self.space.mesh.faces:
                np.divide(block[batch], diagonal, out=result[batch])
                continue
            part = block[batch].astype(dtype, order="C")
            traces = self.faces.trace(part / diagonal)
            fluxes = self.faces.couple(traces) if self._coarse or self._interface else traces
            traces *= _DAMPING
            if self._coarse is not None:
                self._coarse.correct(traces, fluxes, shifts[batch])
            if self._interface is not None:
                self._interface.correct(traces, fluxes)
            self.faces.add_lifted(-self.faces.couple(traces), part)
            np.divide(part, diagonal, out=result[batch])
        return result
