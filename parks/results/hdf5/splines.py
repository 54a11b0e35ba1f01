"""Functions on spline patches in an HDF5 file: the knots in its header, and a dataset per patch."""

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
    """Return this rank's rows of the spline coefficients, for the datasets `name`/patch."""
    return [Rows(f"{name}/{p.patch}", p.coefficients, p.first) for p in functions.pieces]


def read_splines(store: Store, name: str) -> SplineFunctions:
    """Read this rank's even share of the spline functions stored as `name`. Not collective."""
    patches = [
        [Knots(np.array(k["breaks"]), k["degree"], tuple(k["kinks"])) for k in patch]
        for patch in store.header[name]["patches"]
    ]
    partition = Partition(
        [prod(knots.size for knots in patch) for patch in patches], store.comm.size
    )
    pieces = []
    for patch, share in partition.shares_of(store.comm.rank).items():
        rows = share.rows(patches[patch][0].size)
        pieces.append(Piece(patch, rows.start, store.read(f"{name}/{patch}", rows)))
    return SplineFunctions(patches, pieces, store.header[name]["count"])
