"""The symmetric interior-penalty Laplacian, and a two-level approximation of its inverse."""

import numpy as np

from parks.numerics import Array
from parks.patches.mesh.patch_mesh import Patch
from parks.patches.operators.coarse import CoarseSpace
from parks.patches.operators.faces import FaceCoupling
from parks.patches.splines.modes import Modes
from parks.patches.splines.space import Space, batches
from parks.patches.splines.tensor import outer_sum

_NUMBERS_AT_ONCE = 200_000


class Laplacian:
    """The interior-penalty matrix L = D + F of minus the Laplacian, (3.9) of Li and Meng doubled:

        sum over patches of (grad u, grad v)
        + sum over faces of (s [u], [v]) - ({grad u}, [v]) - ([u], {grad v}).

    D, each patch's own block, is diagonal in the space's basis; F couples patches.

    Args:
        coarse: one patch over the whole box, which lets the preconditioner move smooth errors
            across many faces at once. Construction is collective.
    """

    def __init__(self, space: Space[Modes], coarse: Patch | None = None) -> None:
        self.space = space
        self.diagonal = space.layout.flatten(
            [
                outer_sum(slab.restrict([modes.stiffness for modes in space.axes[slab.patch]]))
                for slab in space.layout.slabs
            ]
        )
        self._faces = FaceCoupling(space.layout, space.mesh, space.axes)
        # Small shares travel in larger batches, or latency would outweigh the work.
        self._batch = int(np.clip(_NUMBERS_AT_ONCE * space.comm.size / space.mesh.unknowns, 4, 24))
        self._coarse = (
            CoarseSpace(space, self._faces, coarse) if coarse and space.mesh.faces else None
        )

    def apply(self, block: Array, factor: float = 1.0) -> Array:
        """Return `factor` L times each row of `block` (vectors, local size). Collective."""
        result = block * (self.diagonal if factor == 1 else factor * self.diagonal)
        fluxes = self._faces.couple(self._faces.trace(block))
        self._faces.add_lifted({key: factor * flux for key, flux in fluxes.items()}, result)
        return result

    def precondition(self, block: Array, shifts: Array) -> Array:
        """Apply a positive definite approximation of (L + shift)^-1 to each row. Collective.

        Each row of `block` has its own shift. The method solves on the patches, then in the coarse
        space, then on the patches again. After a patch solve the residual lives on the faces
        alone, so the middle step needs only traces.
        """
        result = np.empty(block.shape)
        for batch in batches(len(block), self._batch):
            diagonal = self.diagonal + shifts[batch, None]
            part = np.divide(block[batch], diagonal, out=result[batch])
            if not self.space.mesh.faces:
                continue
            traces = self._faces.trace(part)
            if self._coarse is not None:
                self._coarse.correct(traces, self._faces.couple(traces), shifts[batch])
            part[...] = block[batch]
            self._faces.add_lifted({k: -f for k, f in self._faces.couple(traces).items()}, part)
            part /= diagonal
        return result
