"""The symmetric interior-penalty Laplacian, and a two-level approximation of its inverse."""

import numpy as np
from scipy.interpolate import BSpline

from parks.numerics import Array
from parks.parallel.messages import total
from parks.patches.faces import FaceCoupling, Traces
from parks.patches.mesh import Patch
from parks.patches.modes import Modes, overlap
from parks.patches.space import Space, batches
from parks.patches.tensor import along, kron_apply, outer_sum


class Laplacian:
    """The matrix L = D + F of the form for minus the Laplacian, (3.9) of Li and Meng doubled:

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
        self._faces = FaceCoupling(space)
        self._coarse = (
            _CoarseSpace(space, self._faces, coarse) if coarse and space.mesh.faces else None
        )

    def apply(self, block: Array) -> Array:
        """L times the rows of `block` (vectors, local size). Collective."""
        result = block * self.diagonal
        self._faces.add_lifted(self._faces.couple(self._faces.trace(block)), result)
        return result

    def lifted_jumps(self, coefficients: Array) -> Array:
        """For each axis, what one function's jumps add to its derivative as a distribution.

        That is the r with (r, v) = the integral over the faces of (u above - u below) {v}, for
        all v in the space: (dimension, local size). Collective.
        """
        space = self.space
        fluxes = self._faces.couple(self._faces.trace(coefficients[None]))
        lifted = np.empty((space.mesh.dimension, len(coefficients)))
        for axis, row in enumerate(lifted):
            own, theirs = [], {key: np.zeros_like(flux) for key, flux in fluxes.items()}
            for slab in space.layout.slabs:
                modes = space.axes[slab.patch][axis]
                signs, values = 2.0 * np.array(modes.open_sides) - 1, modes.traces[::2]
                own.append(-values.T * signs @ values / 2)
                if len(signs):  # of an end's two fluxes, the second is half the neighbour's value
                    picks = np.kron(np.diag(signs), [[0, 1], [0, 0]])
                    flux = fluxes[slab.patch, axis]
                    theirs[slab.patch, axis] = along(picks, flux, axis - space.mesh.dimension)
            row[:] = space.layout.along_axis(own, coefficients, axis)
            self._faces.add_lifted(theirs, row[None])
        return lifted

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

    def __init__(self, space: Space[Modes], faces: FaceCoupling, patch: Patch) -> None:
        self._comm, mesh = space.comm, space.mesh
        coarse = space.comm.bcast(
            [Modes(k, [None, None], mesh.periodic) for k in patch] if space.comm.rank == 0 else None
        )
        # The floor is for the constant of a periodic box.
        self._stiffness = np.maximum(
            outer_sum([modes.stiffness for modes in coarse]), np.ptp(mesh.box, axis=1).max() ** -2.0
        )
        self._to_splines = [modes.splines.c for modes in coarse]
        # In B-splines, a patch sees only a window of the coarse space.
        splines = [BSpline(knots.vector, np.eye(knots.size), knots.degree) for knots in patch]
        self._windows, projections = {}, {}
        for slab in space.layout.slabs:
            axes = zip(space.axes[slab.patch], splines, strict=True)
            overlaps = [overlap(fine.splines, columns) for fine, columns in axes]
            used = [np.flatnonzero(matrix.any(axis=0)) for matrix in overlaps]
            window = [slice(columns[0], columns[-1] + 1) for columns in used]
            self._windows[slab.patch] = (slice(None), *window)
            projections[slab.patch] = slab.restrict(
                [
                    matrix[:, columns].copy()
                    for matrix, columns in zip(overlaps, window, strict=True)
                ]
            )
        self._to_traces = {
            (index, normal): [
                trace @ matrix if axis == normal else matrix
                for axis, matrix in enumerate(projections[index])
            ]
            for (index, normal), trace in faces.trace_matrices.items()
        }

    def correct(self, traces: Traces, fluxes: Traces, shifts: Array) -> None:
        """Add the traces of the coarse solution for the residual -lift(fluxes). Collective."""
        load = np.zeros((len(shifts), *(len(matrix) for matrix in self._to_splines)))
        for key, matrices in self._to_traces.items():
            load[self._windows[key[0]]] += kron_apply([m.T for m in matrices], fluxes[key])
        solution = kron_apply([matrix.T for matrix in self._to_splines], total(self._comm, load))
        solution = kron_apply(self._to_splines, solution / np.add.outer(shifts, self._stiffness))
        for key, matrices in self._to_traces.items():
            traces[key] -= kron_apply(matrices, solution[self._windows[key[0]]])
