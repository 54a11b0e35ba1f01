"""The gradient of a field on a grid, with its jumps between patches, and its adjoint."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import BSpline

from parks.numerics import Array
from parks.patches.integration.grid import Grid
from parks.patches.integration.quadrature import Rule
from parks.patches.operators.faces import FaceCoupling, Traces
from parks.patches.splines.tensor import along


@dataclass(frozen=True)
class _Interpolant:
    """A quadrature rule's cardinal splines as a `Traced` basis, whose traces are values alone."""

    splines: BSpline
    open_sides: list[int]
    traces: Array

    @classmethod
    def of(cls, rule: Rule, penalties: Sequence[float | None]) -> "_Interpolant":
        """Build the basis of a rule, open at the ends whose penalty is not None."""
        sides = [side for side in (0, 1) if penalties[side] is not None]
        return cls(rule.splines, sides, rule.splines(rule.splines.t[[0, -1]][sides]))


class Gradient:
    """The gradient operator for fields on the quadrature grid. Every method is collective.

    It differentiates a field's interpolant as a distribution: each side of a face takes half of
    the jump there. Without that, a GGA would gain energy by hiding a part of its gradient in the
    jump, and would converge only like the inverse penalty.
    """

    def __init__(self, grid: Grid) -> None:
        self._grid, mesh, slabs = grid, grid.mesh, grid.layout.slabs
        self._derivatives = [
            [grid.rules[slab.patch][axis].derivative() for slab in slabs]
            for axis in range(mesh.dimension)
        ]
        pairs = ({face.below, face.above} for face in mesh.faces)
        seen = set(grid.rules).union(*(pair for pair in pairs if pair & grid.rules.keys()))
        self._axes = {
            patch: [
                _Interpolant.of(rule, mesh.penalties(patch, axis))
                for axis, rule in enumerate(grid.rules.get(patch) or grid.rules_of(patch))
            ]
            for patch in seen
        }
        self._faces = FaceCoupling(grid.layout, mesh, self._axes, jumps=True)

    def _halved_outwards(self, traces: Traces) -> Traces:
        """Multiply traces by half the outward normal: -1/2 at a lower end, 1/2 at an upper."""
        return {
            (patch, axis): along(
                np.diag(np.subtract(self._axes[patch][axis].open_sides, 0.5)),
                trace,
                axis - self._grid.mesh.dimension,
            )
            for (patch, axis), trace in traces.items()
        }

    def __call__(self, field: Array, out: Array) -> None:
        """Write the gradient of `field` into `out` (dimensions, points)."""
        jumps = self._halved_outwards(self._faces.couple(self._faces.trace(field[None])))
        for axis, (matrices, row) in enumerate(zip(self._derivatives, out, strict=True)):
            row[:] = 0
            self._faces.add_lifted({k: j for k, j in jumps.items() if k[1] == axis}, row[None])
            row /= self._grid.weights
            row += self._grid.layout.along_axis(matrices, field, axis)

    def adjoint(self, flux: Array) -> Array:
        """Return the field v with integral of v f = integral of flux . gradient(f), for every f.

        For a smooth `flux` (dimensions, points) this is minus its divergence.
        """
        grid, traces = self._grid, Traces()
        result = np.zeros_like(grid.weights)
        for axis, (matrices, row) in enumerate(zip(self._derivatives, flux, strict=True)):
            result += grid.layout.along_axis([m.T for m in matrices], grid.weights * row, axis)
            traces |= self._faces.trace(row[None], axis)
        self._faces.add_lifted(self._faces.couple(self._halved_outwards(traces)), result[None])
        result /= grid.weights
        return result
