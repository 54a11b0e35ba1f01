"""The sums over pairs of points in Vydrov and Van Voorhis's correlation. Not collective."""

import numpy as np

from parks.compiled.loading import KERNELS
from parks.numerics import Array
from parks.parallel import work

_LANES, _PAIRS_AT_ONCE, _FLOPS = 16, 200_000, 25


def vv10_sums(targets: Array, sources: Array, gradient: bool = False) -> Array:
    """Return at each target the sum u of n' / (g g' (g + g')) over the sources, and derivatives.

    Here g = w R^2 + k. The rows of `targets` are x, y, z, w and k, and `sources` adds n'.
    The result's rows are u, -du/dk and -du/dw, and with `gradient` the three of -grad u.
    """
    count, rows = targets.shape[1], 6 if gradient else 3
    work.count(_FLOPS * count * sources.shape[1])
    if KERNELS is not None:
        padded = np.pad(targets, ((0, 0), (0, -count % _LANES)), constant_values=1)
        out = np.zeros((rows, padded.shape[1]))
        KERNELS.add_vv10(*(np.array(x, np.float32, order="C") for x in (padded, sources)), out)
        return out[:, :count]
    out, each = np.zeros((rows, count)), _PAIRS_AT_ONCE // max(sources.shape[1], 1) + 1
    for some in (slice(start, start + each) for start in range(0, count, each)):
        offsets, (w, k) = targets[:3, some, None] - sources[:3, None], targets[3:, some, None]
        squares = np.sum(offsets**2, axis=0)
        own, other = w * squares + k, sources[3] * squares + sources[4]
        terms = sources[5] / (own * other * (own + other))
        by_own = terms * (1 / own + 1 / (own + other))
        out[:3, some] = terms.sum(axis=1), by_own.sum(axis=1), (by_own * squares).sum(axis=1)
        if gradient:
            pulls = by_own * w + terms * (1 / other + 1 / (own + other)) * sources[3]
            out[3:, some] = 2 * np.sum(pulls * offsets, axis=2)
    return out
