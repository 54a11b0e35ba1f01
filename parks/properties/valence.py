"""The cube file of a crystal's valence density, which sums to its charge.

A grid cannot follow the peaks near a nucleus. So the few points there are scaled, until each atom's
sum is its integral.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.optimize import brentq

from parks.methods.crystal.converged import ConvergedCrystal
from parks.methods.ground_state import GroundState
from parks.muffintin.density.portable import PortableDensity
from parks.numerics import Array
from parks.properties.findings import Findings
from parks.results.cube import CubeGrid
from parks.results.fields import CrystalFields
from parks.runtime.context import Context

_WIDTH = 2.0  # of the region that is scaled, in the grid's spacings


def valence_cube(context: Context, state: GroundState) -> Findings:
    """Evaluate the bands' density, semicore shells included, on the cube's grid. Collective."""
    converged, fields, spacing = (
        ConvergedCrystal.of(state),
        state.fields,
        context.job.options.cube_spacing,
    )
    assert isinstance(fields, CrystalFields)
    cell, potential = converged.solver.cell, converged.solution.potential
    valence = (potential.density - potential.core.density[: len(potential.density)]).sum(axis=0)
    with context.stopwatch.phase("cubes"):
        charges = np.zeros(len(cell.radii))
        for first, field in cell.split(valence)[1].items():
            sphere = cell.spheres[first]
            charges[cell.members[first]] = sphere.electrons(
                field * _window(sphere.grid.r / sphere.grid.radius)
            )
        charges, solved = context.comm.allreduce(charges), converged.solver.plan.sampling.solved
        own = replace(fields, density=PortableDensity.of(cell, valence[None]))
        grid = CubeGrid(context.comm, own, spacing)
        values = grid.densities()[0]
        if context.comm.rank == 0:  # which alone writes
            given = fields.nuclei.positions, cell.radii[solved.sources], charges[solved.sources]
            for atom in zip(*given, strict=True):
                _scale_near(values, fields.cell, *atom, _WIDTH * spacing)
            point = abs(np.linalg.det(fields.cell)) / values.size
            values *= solved.copies * converged.solver.plan.electrons / (point * values.sum())
    return Findings(
        {}, writers=[partial(grid.save, "valence.cube", values, "valence density, bohr^-3")]
    )


def _window(x: Array) -> Array:
    """Return a function of r over the sphere's radius that falls smoothly from 1 to 0."""
    return (1 - np.minimum(x, 1) ** 2) ** 3


def _scale_near(
    values: Array, cell: Array, centre: Array, radius: float, charge: float, width: float
) -> None:
    """Scale the `values` within about a `width` of a nucleus, until the `_window` has `charge`."""
    steps = cell / np.array(values.shape)[:, None]
    middle, reach = (
        centre @ np.linalg.inv(steps),
        radius * np.linalg.norm(np.linalg.inv(steps), axis=0),
    )
    box = np.meshgrid(*map(np.arange, np.floor(middle - reach), np.ceil(middle + reach) + 1))
    near = np.stack(box, axis=-1).reshape(-1, 3).astype(int)
    r = np.linalg.norm(near @ steps - centre, axis=1)
    places, r = tuple((near[r < radius] % values.shape).T), r[r < radius]
    weighted = abs(np.linalg.det(steps)) * _window(r / radius) * values[places]
    shape = np.exp(-((r / width) ** 2))

    def excess(power: float) -> float:
        return float(weighted @ np.exp(power * shape) - charge)

    if excess(-30) < 0 < excess(30):  # a grid wider than the sphere has nothing to scale
        values[places] *= np.exp(brentq(excess, -30, 30) * shape)
