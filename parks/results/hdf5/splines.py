"""Functions on spline patches in an HDF5 file: the knots in its header, and datasets by patch.

`name`/patch has the coefficients of the patch's local functions, and `name`_weights/patch says how
each function combines them. They multiply B-splines, or if the header says "contracted", the
combinations of them in `name`_factors/patch/axis.
"""

from math import prod
from typing import Any

import numpy as np

from parks.parallel.partition import Partition
from parks.patches.mesh.patch_mesh import Knots
from parks.patches.splines.portable import Piece, SplineFunctions
from parks.results.hdf5.store import Rows, Store


def spline_header(functions: SplineFunctions) -> dict[str, Any]:
    """Return the functions' count and knots as JSON data, for the header's entry of their name."""
    patches = [
        [{"breaks": k.breaks.tolist(), "degree": k.degree, "kinks": list(k.kinks)} for k in patch]
        for patch in functions.patches
    ]
    contracted = {"contracted": True} if functions.pieces[0].factors else {}
    return {"count": functions.count, "patches": patches} | contracted


def spline_rows(name: str, functions: SplineFunctions) -> list[Rows]:
    """Return this rank's rows of the datasets that hold the functions called `name`."""
    rows = [Rows(f"{name}/{p.patch}", p.coefficients, p.first) for p in functions.pieces]
    for piece in functions.leading_pieces():
        rows.append(Rows(f"{name}_weights/{piece.patch}", piece.weights))
        for axis, factors in enumerate(piece.factors or ()):
            rows.append(Rows(f"{name}_factors/{piece.patch}/{axis}", factors))
    return rows


def read_splines(store: Store, name: str) -> SplineFunctions:
    """Read this rank's even share of the spline functions stored as `name`. Not collective."""
    patches = [
        [Knots(np.array(k["breaks"]), k["degree"], tuple(k["kinks"])) for k in patch]
        for patch in store.header[name]["patches"]
    ]
    partition = Partition(
        [prod(knots.size for knots in patch) for patch in patches], store.comm.size
    )
    pieces, count = [], store.header[name]["count"]
    for patch, share in partition.shares_of(store.comm.rank).items():
        weights, factors = store.read(f"{name}_weights/{patch}"), None
        if store.header[name].get("contracted"):
            factors = [store.read(f"{name}_factors/{patch}/{axis}") for axis in range(3)]
        rows = share.rows(factors[0].shape[1] if factors else patches[patch][0].size)
        coefficients = store.read(f"{name}/{patch}", rows)
        pieces.append(Piece(patch, rows.start, coefficients, weights, factors))
    return SplineFunctions(patches, pieces, count)
