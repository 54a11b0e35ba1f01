"""The likely ways for moments to oppose each other. Nothing here is collective."""

import numpy as np

from parks.numerics import Array

_SHELLS = 3  # of neighbours
_SAME_SHELL = 1.05  # the ratio of distances that a slight distortion leaves within one shell
_MOST_ENUMERATED = 14  # sites, whose 2^13 patterns are all compared
_SLOWEST_WAVES = 2  # periods along each lattice vector, beyond one for each site's width


def antiparallel_orders(distances: Array, fractional: Array | None = None) -> list[Array]:
    """Return up to three patterns of signs, +1 or -1 for each site, none of them all alike.

    For each of the three nearest shells of neighbours, one pattern opposes as many of its pairs as
    it can, and aligns those of the other shells as far as that leaves a choice. These are the
    ground states of Ising's model with one antiferromagnetic coupling.

    Args:
        distances: between the sites, (images, sites, sites), over any periodic images.
        fractional: the sites in a periodic cell, (sites, 3).
    """
    count = distances.shape[1]
    distances = np.where(np.eye(count, dtype=bool), np.inf, distances)
    couplings, reach = list[Array](), 0.0
    while len(couplings) < _SHELLS and np.isfinite(beyond := distances[distances > reach]).any():
        near, reach = reach, _SAME_SHELL * beyond.min()
        couplings.append(np.sum((distances > near) & (distances <= reach), axis=0))
    if not couplings:
        return []
    patterns = _patterns(np.array(couplings, dtype=float), fractional)
    aligned = np.array([np.sum(patterns @ pairs * patterns, axis=1) for pairs in couplings])
    found: dict[bytes, Array] = {}
    for shell, own in enumerate(aligned):
        best = np.lexsort((*-np.delete(aligned, shell, axis=0)[::-1], own))[0]
        found.setdefault(aligned[:, best].tobytes(), patterns[best])
    return list(found.values())


def _patterns(couplings: Array, fractional: Array | None) -> Array:
    """Return the patterns to compare, (patterns, sites), each with +1 on the first site.

    Those are all, if the sites are few. Otherwise they are the signs of the couplings' lowest
    eigenvectors, and of the plane waves that fit any cell.
    """
    count = couplings.shape[1]
    if count <= _MOST_ENUMERATED:
        return 1.0 - 2 * (2 * np.arange(1, 2 ** (count - 1))[:, None] >> np.arange(count) & 1)
    waves = [np.linalg.eigh(pairs)[1][:, 0] for pairs in couplings]
    if fractional is not None:
        top = _SLOWEST_WAVES + round(count ** (1 / 3))
        vectors = np.indices((top + 1, 2 * top + 1, 2 * top + 1)).reshape(3, -1).T - [0, top, top]
        phases = 2 * np.pi * vectors @ (fractional - fractional[0]).T
        waves += [*np.cos(phases + np.pi / 4), *np.cos(phases - np.pi / 4)]
    signs = np.where(np.array(waves) < 0, -1.0, 1.0)
    signs *= signs[:, :1]
    return np.unique(signs[signs.min(axis=1) < 0], axis=0)
