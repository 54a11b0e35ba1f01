"""A molecule's SCF loop in a checkpoint. Both functions are collective.

Orbitals are kept as B-splines, which any basis can take up. The mixer's densities are values on
the grid; they are used only if the same patches and points are built again.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import islice, pairwise
from typing import Any

import numpy as np
from pydantic import TypeAdapter

from parks.methods.molecule.search import StateSearch
from parks.methods.molecule.stages import Stage, StageProblem, Stages
from parks.methods.molecule.trials import Frontier
from parks.numerics import Array
from parks.patches.local.orbitals import LocalOrbitals
from parks.patches.local.sparse_orbitals import SparseOrbitals
from parks.patches.local.transfer import local_orbitals, portable
from parks.patches.molecule.generalised import GeneralisedPatches
from parks.patches.molecule.planning.resolution import Resolution
from parks.patches.splines.portable import SplineFunctions
from parks.results.hdf5.splines import read_splines, spline_header, spline_rows
from parks.results.hdf5.store import Rows, Store, Stored
from parks.runtime.scf_driver import Reader
from parks.scf.loop import ScfHistory, ScfStart

_RESOLUTION = TypeAdapter(Resolution)


def stored_problem(
    search: StateSearch, current: StageProblem, start: ScfStart[LocalOrbitals]
) -> Stored:
    """Return this rank's part of a checkpoint, from which `current` would go on at `start`."""
    stage, problem, history = current.stage, current.problem, start.history
    assert history is not None
    components, space = current.components, current.local.spaces.orbitals.space
    mixed = [components.split(vector) for vector in (start.density, *history.densities)]
    fields = [[row for n in parts if components[n].on_grid for row in parts[n]] for parts in mixed]
    reserve = np.empty((0, space.layout.size)) if start.reserve is None else start.reserve
    blocks: list[LocalOrbitals | SparseOrbitals | Array] = [*start.orbitals, reserve]
    blocks += problem.reference if isinstance(problem, GeneralisedPatches) else []
    blocks += [parts[name] for parts in mixed for name in parts if not components[name].on_grid]
    functions = portable(space, blocks)
    header = {
        "stage": _stage_keys(stage),
        "search": search.progress(),
        "occupations": [numbers.tolist() for numbers in start.occupations],
        "residual": start.residual,
        "history": history.numbers,
        "densities": len(fields),
        "points": current.local.spaces.points,
        "blocks": [len(block) for block in blocks],
    }
    first, rows = current.local.grid.layout.first, spline_rows("functions", functions)
    for index, spins in enumerate(fields):
        rows += [Rows(f"densities/{index}/{spin}", x, first) for spin, x in enumerate(spins)]
    entries = {"scf": header, "functions": spline_header(functions)}
    if search.frontier is not None and search.stage is not None:
        frontier = portable(space, search.frontier.orbitals)
        rows += spline_rows("frontier", frontier)
        eigenvalues = [channel.tolist() for channel in search.frontier.eigenvalues]
        origin = {"levels": eigenvalues, "stage": _stage_keys(search.stage)}
        entries["frontier"] = spline_header(frontier) | origin
    return entries, rows


def restored_problem(
    stages: Stages, search: StateSearch, entries: dict[str, Any], read: Reader
) -> StageProblem:
    """Return the stage that `stored_problem` has stored, and restore the `search`."""
    header, origin = entries["scf"], entries.get("frontier")
    stage, functions = _stage(header["stage"]), read(partial(read_splines, name="functions"))
    occupations = [np.array(numbers) for numbers in header["occupations"]]
    spaces, spins = stages.spaces(stage, functions), len(occupations)
    space, blocks = spaces.orbitals.space, _parted(functions, header["blocks"])
    search.take_up(header["search"], spaces)
    if origin is not None:
        eigenvalues = [np.array(channel) for channel in origin["levels"]]
        parts = _parted(read(partial(read_splines, name="frontier")), list(map(len, eigenvalues)))
        channels = [local_orbitals(spaces.kinetic, part).orthonormalised() for part in parts]
        search.frontier, search.stage = Frontier(channels, eigenvalues), _stage(origin["stage"])
    orbitals, (reserve, *hybrid) = blocks[:spins], blocks[spins:]
    known = ScfStart(
        np.empty(0),
        [local_orbitals(spaces.kinetic, spin).orthonormalised() for spin in orbitals],
        occupations,
        header["residual"],
        local_orbitals(spaces.kinetic, reserve) if reserve.count else None,
    )
    resumed = stages.from_orbitals(stage, spaces, known)
    if header["points"] == spaces.points and functions.lie_on(space.mesh):
        if hybrid and isinstance(resumed.problem, GeneralisedPatches):
            resumed.problem.refer_to([SparseOrbitals.projected(x, space) for x in hybrid[:spins]])
        factors = [block.projected(space) for block in hybrid[spins:]]
        density, *earlier = _densities(read, header["densities"], resumed, iter(factors))
        history = ScfHistory(earlier, header["history"])
        resumed = replace(resumed, start=replace(known, density=density, history=history))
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
    read: Reader, count: int, resumed: StageProblem, blocks: Iterator[Array]
) -> list[Array]:
    """Read the input density and the DIIS history, whose spline functions are among `blocks`."""
    components, layout = resumed.components, resumed.local.grid.layout
    rows = range(sum(each.shape[0] for each in components.values() if each.on_grid))
    mine = slice(layout.first, layout.first + layout.size)

    def vector(store: Store, index: int) -> Array:
        fields = (store.read(f"densities/{index}/{row}", mine) for row in rows)
        parts = {
            name: np.array([*islice(fields, each.shape[0])]) if each.on_grid else next(blocks)
            for name, each in components.items()
        }
        return components.join(parts)

    return read(lambda store: [vector(store, index) for index in range(count)])
