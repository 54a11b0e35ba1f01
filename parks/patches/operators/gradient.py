"""The gradient of a field on a grid, with its jumps between patches, and its adjoint."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from math import prod

import numpy as np
from scipy.interpolate import BSpline

from parks.compiled.kronecker import KroneckerSum, Term, View
from parks.numerics import Array
from parks.patches.integration.grid import Grid
from parks.patches.integration.quadrature import Rule
from parks.patches.mesh.patch_mesh import Knots
from parks.patches.operators.faces import FaceCoupling
from parks.patches.splines.layout import Slab

_SPREAD_ELEMENTS, _SPREAD_DEGREE = 3, 1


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

    def spread(self, rule: Rule, knots: Knots) -> "_Interpolant":
        """Return it with traces that are those of a line, fitted over the nearest elements."""
        traces = np.zeros_like(self.traces)
        for trace, side in zip(traces, self.open_sides, strict=True):
            breaks = knots.breaks[:: 1 - 2 * side][: _SPREAD_ELEMENTS + 1]
            reach = np.abs(np.append(knots.kinks, breaks[-1]) - breaks[0]).min()
            depths = np.abs(rule.points - breaks[0]) / reach
            powers = np.vander(depths, _SPREAD_DEGREE + 1, increasing=True).T
            weighted = powers * rule.weights * np.maximum(1 - depths, 0) ** 3
            trace[:] = np.linalg.solve(weighted @ powers.T, weighted)[0]
        return replace(self, traces=traces)


class Gradient:
    """The gradient operator for fields on the quadrature grid. Every method is collective.

    It differentiates a field's interpolant as a distribution: each side of a face takes half of
    the jump there. Without that, a GGA would gain energy by hiding a part of its gradient in the
    jump, and would converge only like the inverse penalty.

    Contracted splines need that half `spread` over a few elements. On the points next to the face
    it would be so steep that a GGA could gain more from a jump than their small penalty costs.
    """

    def __init__(self, grid: Grid, spread: bool = False) -> None:
        self._layout, mesh = grid.layout, grid.mesh
        pairs = ({face.below, face.above} for face in mesh.faces)
        seen = set(grid.rules).union(*(pair for pair in pairs if pair & grid.rules.keys()))
        self._axes = {
            patch: [
                _Interpolant.of(rule, mesh.penalties(patch, axis))
                for axis, rule in enumerate(grid.rules.get(patch) or grid.rules_of(patch))
            ]
            for patch in seen
        }
        self._faces = faces = FaceCoupling(grid.layout, mesh, self._axes, jumps=True)
        # Half the outward normal: -1/2 at a lower end, and 1/2 at an upper one.
        sizes = [prod(shape) for shape in faces.shapes.values()]
        self._halves = np.repeat([side - 0.5 for *_, side in faces.shapes], sizes)

        def component(slab: Slab, axis: int) -> View:
            return View.contiguous(axis * grid.layout.size + slab.span.start, slab.shape)

        def over_weights(slab: Slab) -> list[Array]:
            weights = slab.restrict([rule.weights for rule in grid.rules[slab.patch]])
            return [np.diag(1 / each) for each in weights]

        identity, lifts = [None] * mesh.dimension, self._axes
        if spread:
            lifts = {
                patch: [*map(_Interpolant.spread, self._axes[patch], rules, mesh.patches[patch])]
                for patch, rules in grid.rules.items()
            }
        self._normal_traces = faces.traces_of(lambda s, a: (component(s, a), identity), lifts)
        over = faces.traces_of(lambda s, a: (component(s, a), over_weights(s)), lifts)
        self._lift = over.transposed
        self._adjoint_lift = faces.traces_of(lambda s, _: (s.place, over_weights(s))).transposed
        self._divided: tuple[dict[int, Array], ...] = {}, {}
        forth, back = [], []
        for slab, axis in product(grid.layout.slabs, range(mesh.dimension)):
            rule = grid.rules[slab.patch][axis]
            derivative = rule.derivative()
            adjoint = derivative.T * rule.weights / rule.weights[:, None]
            if axis == 0 and slab in grid.layout.shared:
                self._divided[0][slab.patch], self._divided[1][slab.patch] = derivative, adjoint
                continue
            before, after = identity[:axis], identity[axis + 1 :]
            forth.append(Term(slab.place, component(slab, axis), [*before, derivative, *after]))
            back.append(Term(component(slab, axis), slab.place, [*before, adjoint, *after]))
        self._within, self._adjoint_within = KroneckerSum(forth), KroneckerSum(back)

    def __call__(self, field: Array, out: Array) -> None:
        """Write the gradient of `field` into the contiguous `out` (dimensions, points)."""
        out[...], vector = 0, out.reshape(1, -1)
        self._lift.add(self._halves * self._faces.couple(self._faces.trace(field[None])), vector)
        self._within.add(field[None], vector)
        self._layout.add_across_teams(self._divided[0], field, out[0])

    def adjoint(self, flux: Array) -> Array:
        """Return the field v with integral of v f = integral of flux . gradient(f), for every f.

        For a smooth `flux` (dimensions, points) this is minus its divergence.
        """
        vector = flux.reshape(1, -1)
        result = self._adjoint_within(vector, self._layout.size)
        traces = self._halves * self._normal_traces(vector, self._faces.size)
        self._adjoint_lift.add(self._faces.couple(traces), result)
        self._layout.add_across_teams(self._divided[1], flux[0], result[0])
        return result[0]
