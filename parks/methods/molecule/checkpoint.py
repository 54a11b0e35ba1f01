"""A molecule's SCF loop in a checkpoint. Both functions are collective.

Orbitals are kept as B-splines, which any basis can take up. The mixer's densities are values on
the grid; they are used only if the same patches and points are built again.
"""

from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
from pydantic import TypeAdapter

from parks.methods.molecule.search import StateSearch
from parks.methods.molecule.stages import Stage, StageProblem, Stages
from parks.methods.molecule.trials import Frontier
from parks.numerics import Array
from parks.patches.local.orbitals import LocalOrbitals
from parks.patches.local.transfer import local_orbitals, portable
from parks.patches.molecule.generalised import GeneralisedPatches
from parks.patches.molecule.resolution import Resolution
from parks.patches.splines.portable import SplineFunctions
from parks.results.hdf5.splines import read_splines, spline_header, spline_rows
from parks.results.hdf5.store import Rows, Stored
from parks.runtime.checkpoints import Checkpoints
from parks.scf.loop import ScfHistory, ScfStart
from parks.scf.occupations import shares_electrons

_RESOLUTION = TypeAdapter(Resolution)


def stored_problem(
    search: StateSearch, current: StageProblem, start: ScfStart[LocalOrbitals]
) -> Stored:
    """Return this rank's part of a checkpoint, from which `current` would go on at `start`."""
    stage, problem, history = current.stage, current.problem, start.history
    assert history is not None
    fields = [start.density, *history.densities]
    space = current.local.spaces.orbitals.space
    reserve = np.empty((0, space.layout.size)) if start.reserve is None else start.reserve
    blocks: list[LocalOrbitals | Array] = [*start.orbitals, reserve]
    if isinstance(problem, GeneralisedPatches):
        parts = [problem.split(density) for density in fields]
        fields = [field for field, _ in parts]
        blocks += [*problem.reference, *(x for _, factors in parts for x in factors)]
    functions = portable(space, blocks)
    header = {
        "stage": _stage_keys(stage),
        "search": search.progress(),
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
    entries = {"scf": header, "functions": spline_header(functions)}
    if search.frontier is not None and search.stage is not None:
        frontier = portable(space, search.frontier.orbitals)
        rows += spline_rows("frontier", frontier)
        levels = [channel.tolist() for channel in search.frontier.levels]
        origin = {"levels": levels, "stage": _stage_keys(search.stage)}
        entries["frontier"] = spline_header(frontier) | origin
    return entries, rows


def resumed_problem(
    stages: Stages, search: StateSearch, checkpoints: Checkpoints, first: Stage
) -> StageProblem | None:
    """Use up the pending checkpoint, and return its stage; None if it holds no SCF loop.

    The `search` is restored too. A loop with shared occupations that an earlier release has taken
    beyond the `first` stage goes back there, since a determinant may be lower.
    """
    with checkpoints.reading() as store:
        if (header := store.header.get("scf")) is not None:
            stage, functions = _stage(header["stage"]), read_splines(store, "functions")
        if (origin := store.header.get("frontier")) is not None:
            frontier = read_splines(store, "frontier")
    if header is None:
        checkpoints.pending = None
        return None
    occupations = [np.array(numbers) for numbers in header["occupations"]]
    if stages.molecule.spin_is_free and not stage.smeared:  # a search may know better, below
        stages.adopt(tuple(round(numbers.sum()) for numbers in occupations))
    unsearched = "search" not in header and stage.final and stages.seeks_determinant
    back = unsearched and shares_electrons(occupations)
    spaces, spins = stages.spaces(first if back else stage), len(occupations)
    space, blocks = spaces.orbitals.space, _parted(functions, header["blocks"])
    if "search" in header:
        search.take_up(header["search"], spaces)
    if origin is not None:
        levels = [np.array(channel) for channel in origin["levels"]]
        parts = _parted(frontier, list(map(len, levels)))
        channels = [local_orbitals(spaces.kinetic, part).orthonormalised() for part in parts]
        search.frontier, search.stage = Frontier(channels, levels), _stage(origin["stage"])
    orbitals, (reserve, *hybrid) = blocks[:spins], blocks[spins:]
    known = ScfStart(
        np.empty(0),
        [local_orbitals(spaces.kinetic, spin).orthonormalised() for spin in orbitals],
        occupations,
        header["residual"],
        local_orbitals(spaces.kinetic, reserve) if reserve.count else None,
    )
    if back:
        checkpoints.pending = None
        return stages.from_atoms(first, spaces, replace(known, residual=0.03))
    resumed = stages.from_orbitals(stage, spaces, known)
    if header["points"] == spaces.plan.points and functions.lie_on(space.mesh):
        factors = [block.projected(space) for block in hybrid]
        density, *earlier = _densities(checkpoints, header, resumed, factors)
        history = ScfHistory(earlier, header["history"])
        resumed = replace(resumed, start=replace(known, density=density, history=history))
    checkpoints.pending = None
    return resumed


def _parted(functions: SplineFunctions, counts: list[int]) -> list[SplineFunctions]:
    return [functions.chosen(slice(*pair)) for pair in pairwise(np.cumsum([0, *counts]))]


def _stage_keys(stage: Stage) -> dict[str, Any]:
    return vars(stage) | {
        "resolution": _RESOLUTION.dump_python(stage.resolution, mode="json"),
        "anchor": None if stage.anchor is None else stage.anchor.tolist(),
    }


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
    rows = range(spins * (1 + resumed.local.energy.uses_tau))
    mine = slice(first := layout.first, first + layout.size)
    with checkpoints.reading() as store:
        fields = [
            np.array([store.read(f"densities/{index}/{row}", mine) for row in rows])
            for index in range(header["densities"])
        ]
    if not isinstance(resumed.problem, GeneralisedPatches):
        return fields
    resumed.problem.reference = hybrid[:spins]
    return [
        resumed.problem.join(field, hybrid[spins * index : spins * (index + 1)])
        for index, field in enumerate(fields, 1)
    ]
