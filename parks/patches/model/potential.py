"""A model problem's external potential on a grid, and the features that its mesh must resolve."""

from collections.abc import Iterator
from math import inf, pi, sqrt

import numpy as np

from parks.errors import InputError
from parks.numerics import Array
from parks.patches.integration.grid import Grid
from parks.patches.mesh.design import Domain
from parks.patches.mesh.singularity import Singularity
from parks.patches.splines.layout import Slab
from parks.patches.splines.tensor import outer_product
from parks.physics.systems.model import Model, Well
from parks.physics.systems.probing import discontinuities_along, greatest_kinetic_energy

_MOST_FIRST_WAVES = {1: 200, 2: 20, 3: 5}


def domain_of(model: Model) -> Domain:
    """Return a model's box, singularities and kinks, from which its meshes are designed.

    An InputError is raised if a nucleus lies outside the box, or its range exceeds the period.
    """
    model.require_nuclei_inside()
    singularities = []
    kink_planes = [set(discontinuities_along(model, axis)) for axis in range(len(model.box))]
    for number, (well, position) in enumerate(zip(model.wells, model.positions, strict=True), 1):
        if model.periodic and model.sides.min() < well.range < inf:
            raise InputError(f"The range of nucleus {number} exceeds the period. Shorten it.")
        if well.is_singular:
            alpha, length = well.solution_exponent(model.kinetic), well.length(model.kinetic)
            singularities += [Singularity(x, alpha, length) for x in model.images(position)]
        if model.periodic and well.range == inf:
            opposite = (
                model.box[:, 0] + (position - model.box[:, 0] + model.sides / 2) % model.sides
            )
            for planes, plane, (low, high) in zip(kink_planes, opposite, model.box, strict=True):
                taken = np.array([low, high, *planes])
                if np.abs(taken - plane).min() > 1e-6 * (high - low):
                    planes.add(float(plane))
    half_waves = model.sides.min() * sqrt(greatest_kinetic_energy(model) / model.kinetic) / pi
    # A confined state is smooth on the scale of its waves; the meshes go on from there if not.
    confined = min(half_waves / 3, _MOST_FIRST_WAVES[len(model.box)])
    waves = max(model.states ** (1 / len(model.box)), confined)
    return Domain(model.box, singularities, model.periodic, [sorted(c) for c in kink_planes], waves)


def external_potential(model: Model, grid: Grid, plain_gauss: bool) -> Array:
    """Return the model's potential on the grid, without the offset and the nonlinear terms.

    With `plain_gauss` the singularities are taken at the points like any other function. Not
    collective.
    """
    field = np.zeros(grid.layout.size)
    for slab in grid.layout.slabs:
        values = slab.view(field)
        for well, position in zip(model.wells, model.positions, strict=True):
            for image, reached in _reach(model, well, position, grid, slab):
                distances = grid.distances(slab, image)
                if plain_gauss:
                    spacing = slab.view(grid.weights) ** (1 / len(image))
                    if well.exponent > 0 and (distances < 0.01 * spacing).any():
                        raise InputError(
                            "A Gauss point lies on a nucleus. Put a knot there, or use the "
                            "singular quadrature."
                        )
                    power = distances**-well.exponent
                else:
                    power = grid.singular_potential(slab, image, well.exponent)
                smooth = well.smooth_part(np.minimum(distances, well.range))
                values += np.where(reached, smooth - well.charge * power, 0.0)
        if model.potential is not None and values.size:
            values += model.sample_potential(np.meshgrid(*grid.coordinates(slab), indexing="ij"))
    return field


def _reach(
    model: Model, well: Well, position: Array, grid: Grid, slab: Slab
) -> Iterator[tuple[Array, Array]]:
    """Yield the images of a well that act on a slab, each with a mask of the points it reaches."""
    for image in model.images(position) if well.charge else ():
        if well.range < inf:
            reached = grid.distances(slab, image) < well.range
        else:
            halves = model.sides / 2 if model.periodic else np.full(len(image), inf)
            offsets = [x - c for x, c in zip(grid.coordinates(slab), image, strict=True)]
            masks = [(-half <= x) & (x < half) for x, half in zip(offsets, halves, strict=True)]
            reached = outer_product(masks)
        if reached.any():
            yield image, reached
