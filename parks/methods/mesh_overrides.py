"""The options that override the automatic choice of a mesh of patches."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from parks.errors import InputError
from parks.job.options.options import Options
from parks.job.options.values import PatchTable
from parks.numerics import Array
from parks.patches.mesh.design import MeshOverrides, PatchOverrides, tensor_layout


def mesh_overrides(options: Options, box: Array, penalty: float) -> MeshOverrides:
    """Return the overrides for a `box` (dimension, 2); `penalty` is the default one."""
    dimension, elements = len(box), options.elements
    by_interval = isinstance(elements, list) and isinstance(elements[0], list)
    patches = None
    if options.cuts is not None:
        cuts = _by_axis(options.cuts, dimension, "cuts")
        patches = tensor_layout(box, cuts, elements if by_interval else None)  # type: ignore[arg-type]
    elif by_interval:
        raise InputError("'elements' is given by interval, but there are no 'cuts'. Add them.")
    elif options.patches is not None:
        patches = [_patch_overrides(table, dimension) for table in options.patches]
    overrides = MeshOverrides(
        options.method,
        penalty if options.penalty is None else options.penalty,
        options.degree,
        patches,
        None if by_interval else _by_axis(elements, dimension, "elements"),
        options.refine,
        options.multiscale,
        options.layers,
        options.sigma,
        options.slope,
    )
    if options.method == "hp-dg" and options.degree and not overrides.fixes_mesh:
        raise InputError("For hp-dg, 'degree' is that of the innermost layer. Set 'layers' too.")
    if options.method != "hp-dg" and options.sigma and options.layers is None:
        raise InputError("'sigma' grades the knots only together with 'layers'. Set that too.")
    return overrides


def _patch_overrides(table: PatchTable, dimension: int) -> PatchOverrides:
    if table.elements is not None and table.knots is not None:
        raise InputError("A patch has both 'elements' and 'knots'. Keep one.")
    box, degree, elements, knots = (
        _by_axis(getattr(table, key), dimension, f"patches.{key}")
        for key in ("box", "degree", "elements", "knots")
    )
    return PatchOverrides(np.array(box), degree, elements, knots)


def _by_axis(value: int | Sequence[Any] | None, dimension: int, name: str) -> Any:
    if isinstance(value, int):
        return [value] * dimension
    if value is not None and len(value) != dimension:
        raise InputError(
            f"'{name}' has {len(value)} entries, and the box has {dimension} axes. "
            "Give one for each."
        )
    return value
