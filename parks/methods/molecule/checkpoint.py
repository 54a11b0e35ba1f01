"""A molecule's SCF loop in a checkpoint. Both functions are collective.

Orbitals are kept as B-splines, which any basis can take up. The mixer's densities are values on
the grid; they are used only if the same patches and points are built again.
"""

from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
from pydantic import TypeAdapter

from parks.methods.molecule.stages import Stage, StageProblem, Stages
from parks.numerics import Array
from parks.patches.local.orbitals import LocalOrbitals
from parks.patches.local.transfer import local_orbitals, portable
from parks.patches.molecule.hybrid import HybridPatches
from parks.patches.molecule.resolution import Resolution
from parks.results.hdf5.splines import read_splines, spline_header, spline_rows
from parks.results.hdf5.store import Rows, Stored
from parks.runtime.checkpoints import Checkpoints
from parks.scf.loop import ScfHistory, ScfStart

_RESOLUTION = TypeAdapter(Resolution)


def stored_problem(stages: Stages, current: StageProblem, start: ScfStart[LocalOrbitals]) -> Stored:
    """Return this rank's part of a checkpoint, from which `current` would go on at `start`."""
    stage, problem, history = current.stage, current.problem, start.history
    assert history is not None
    fields = [start.density, *history.densities]
    space = current.local.spaces.orbitals.space
    reserve = np.empty((0, space.layout.size)) if start.reserve is None else start.reserve
    blocks: list[LocalOrbitals | Array] = [*start.orbitals, reserve]
    if isinstance(problem, HybridPatches):
        parts = [problem.split(density) for density in fields]
        fields = [field for field, _ in parts]
        blocks += [*problem.reference, *(x for _, factors in parts for x in factors)]
    functions = portable(space, blocks)
    header = {
        "stage": vars(stage)
        | {
            "resolution": _RESOLUTION.dump_python(stage.resolution, mode="json"),
            "anchor": None if stage.anchor is None else stage.anchor.tolist(),
        },
        "broke_symmetry": stages.broke_symmetry,
        "occupations": [numbers.tolist() for numbers in start.occupations],
        "residual": start.residual,
        "history": history.numbers,
        "densities": len(fields),
        "points": current.local.spaces.plan.points,
        "blocks": [len(block) for block in blocks],
    }
    first, rows = current.local.grid.layout.first, spline_rows("functions", functions)
    for index, spins in enumerate(fields):
        rows += [Rows(f"densities/{index}/{spin}", x, first) for spin, x in enumerate(spins)]
    return {"scf": header, "functions": spline_header(functions)}, rows


def resumed_problem(stages: Stages, checkpoints: Checkpoints) -> StageProblem | None:
    """Use up the pending checkpoint, and return its stage; None if it holds no SCF loop."""
    with checkpoints.reading() as store:
        if (header := store.header.get("scf")) is not None:
            stage, functions = _stage(header["stage"]), read_splines(store, "functions")
    if header is None:
        checkpoints.pending = None
        return None
    spaces, spins = stages.spaces(stage), len(header["occupations"])
    space, stages.broke_symmetry = spaces.orbitals.space, header["broke_symmetry"]
    ends = np.cumsum([0, *header["blocks"]])
    blocks = [functions.chosen(slice(*pair)) for pair in pairwise(ends)]
    orbitals, (reserve, *hybrid) = blocks[:spins], blocks[spins:]
    known = ScfStart(
        np.empty(0),
        [local_orbitals(spaces.kinetic, spin).orthonormalised() for spin in orbitals],
        [np.array(numbers) for numbers in header["occupations"]],
        header["residual"],
        local_orbitals(spaces.kinetic, reserve) if reserve.count else None,
    )
    resumed = stages.from_orbitals(stage, spaces, known)
    if header["points"] == spaces.plan.points and functions.lie_on(space.mesh):
        factors = [block.projected(space) for block in hybrid]
        density, *earlier = _densities(checkpoints, header, resumed, factors)
        history = ScfHistory(earlier, header["history"])
        resumed = replace(resumed, start=replace(known, density=density, history=history))
    checkpoints.pending = None
    return resumed


def _stage(keys: dict[str, Any]) -> Stage:
    anchor = None if keys["anchor"] is None else np.array(keys["anchor"])
    resolution = _RESOLUTION.validate_python(keys["resolution"])
    return replace(Stage(**keys), resolution=resolution, anchor=anchor)


def _densities(
    checkpoints: Checkpoints, header: dict[str, Any], resumed: StageProblem, hybrid: list[Array]
) -> list[Array]:
    """Read the input density and the DIIS history, to which exact exchange adds its factors.

    `hybrid` has the reference orbitals of each spin, and then the factors of each density.
    """
    layout, spins = resumed.local.grid.layout, len(header["occupations"])
    mine = slice(first := layout.first, first + layout.size)
    with checkpoints.reading() as store:
        fields = [
            np.array([store.read(f"densities/{index}/{spin}", mine) for spin in range(spins)])
            for index in range(header["densities"])
        ]
    if not isinstance(resumed.problem, HybridPatches):
        return fields
    resumed.problem.reference = hybrid[:spins]
    return [
        resumed.problem.join(field, hybrid[spins * index : spins * (index + 1)])
        for index, field in enumerate(fields, 1)
    ]
