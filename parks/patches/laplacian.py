"""The symmetric interior-penalty Laplacian, and a two-level approximation of its inverse."""

import numpy as np

from parks.numerics import Array
from parks.parallel.messages import total
from parks.patches.faces import FaceCoupling, Traces
from parks.patches.mesh import Patch
from parks.patches.modes import Modes
from parks.patches.space import Space, batches
from parks.patches.tensor import kron_apply, outer_sum


class Laplacian:
    """The matrix L = D + F of the form for minus the Laplacian, (3.9) of Li and Meng doubled:

        sum over patches of (grad u, grad v)
        + sum over faces of (s [u], [v]) - ({grad u}, [v]) - ([u], {grad v}).

    D, each patch's own block, is diagonal in the space's basis; F couples patches.

    Args:
        coarse: one patch over the whole box, which lets the preconditioner move smooth errors
            across many faces at once. Construction is collective.
    """

    def __init__(self, space: Space, coarse: Patch | None = None) -> None:
        self.space = space
        self.diagonal = space.layout.flatten(
            [
                outer_sum(slab.restrict([modes.stiffness for modes in space.modes[slab.patch]]))
                for slab in space.layout.slabs
            ]
        )
        self._faces = FaceCoupling(space)
        self._coarse = (
            _CoarseSpace(space, self._faces, coarse) if coarse and space.mesh.faces else None
        )

    def apply(self, block: Array) -> Array:
        """L times the rows of `block` (vectors, local size). Collective."""
        result = block * self.diagonal
        self._faces.add_lifted(self._faces.couple(self._faces.trace(block)), result)
        return result

    def precondition(self, block: Array, shifts: Array) -> Array:
        """A positive definite approximation of (L + shift)^-1, with a shift per row. Collective.

        It solves on the patches, then in the coarse space, then on the patches again. After a
        patch solve the residual lives on the faces alone, so the middle step needs only traces.
        """
        result = np.empty(block.shape)
        for batch in batches(len(block)):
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


class _CoarseSpace:
    """A global tensor-product spline space, seen only through the traces of its L2 projection."""

    def __init__(self, space: Space, faces: FaceCoupling, patch: Patch) -> None:
        self._comm = space.comm
        coarse = space.comm.bcast(
            [Modes(knots, [None, None]) for knots in patch] if space.comm.rank == 0 else None
        )
        self._stiffness = outer_sum([modes.stiffness for modes in coarse])
        projections = {
            slab.patch: slab.restrict(
                [
                    fine.overlap(modes)
                    for fine, modes in zip(space.modes[slab.patch], coarse, strict=True)
                ]
            )
            for slab in space.layout.slabs
        }
        self._to_traces = {
            (index, normal): [
                trace @ matrix if axis == normal else matrix
                for axis, matrix in enumerate(projections[index])
            ]
            for (index, normal), trace in faces.trace_matrices.items()
        }

    def correct(self, traces: Traces, fluxes: Traces, shifts: Array) -> None:
        """Add the traces of the coarse solution for the residual -lift(fluxes). Collective."""
        load = np.zeros((len(shifts), *self._stiffness.shape))
        for key, matrices in self._to_traces.items():
            load += kron_apply([matrix.T for matrix in matrices], fluxes[key])
        solution = total(self._comm, load) / np.add.outer(shifts, self._stiffness)
        for key, matrices in self._to_traces.items():
            traces[key] -= kron_apply(matrices, solution)
