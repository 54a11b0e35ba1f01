"""Functions on spline patches in an HDF5 file: the knots in its header, and datasets by patch.

`name`/patch has the B-spline coefficients of the patch's local functions, and `name`_weights/patch
says how each function combines them.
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
    return {"count": functions.count, "patches": patches}


def spline_rows(name: str, functions: SplineFunctions) -> list[Rows]:
    """Return this rank's rows of the datasets that hold the functions called `name`."""
    rows = [Rows(f"{name}/{p.patch}", p.coefficients, p.first) for p in functions.pieces]
    leading = (p for p in functions.pieces if p.first == 0 and len(p.coefficients))
    return rows + [Rows(f"{name}_weights/{p.patch}", p.weights) for p in leading]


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
        rows = share.rows(patches[patch][0].size)
        weights = store.read(f"{name}_weights/{patch}")
        pieces.append(Piece(patch, rows.start, store.read(f"{name}/{patch}", rows), weights))
    return SplineFunctions(patches, pieces, count)
