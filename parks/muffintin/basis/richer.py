"""A k-point's orbitals in a richer basis, as the start of its eigensolver."""

from collections.abc import Mapping, Sequence

import numpy as np

from parks.muffintin.basis.k_point import AT_ONCE, KPointBasis
from parks.muffintin.basis.kept_bands import in_other_waves
from parks.numerics import Array
from parks.parallel.rows import batches


def in_richer_basis(
    orbitals: Array, old: KPointBasis, new: KPointBasis, overlaps: Mapping[int, Sequence[Array]]
) -> Array:
    """Return the `orbitals` of an `old` basis in a `new` one. Collective over their team.

    The waves keep their coefficients, and the local orbitals restore what they can of each sphere.
    `overlaps` are those of `Augmentation`, by a site's `first`.
    """
    moved, shares = np.zeros((len(orbitals), new.size), new.dtype), old.shares_of(len(orbitals))
    whole = in_other_waves(old.whole_waves(orbitals, shares), old.waves.indices, new.waves.indices)
    new.held_waves(whole, shares, moved)
    for some in batches(len(orbitals), AT_ONCE):
        for (site, _, _, inside), run in zip(
            old.inside(orbitals[some]), new.local_orbitals, strict=True
        ):
            sphere = old.operator.spheres[site.first]
            parts = (
                np.tensordot(overlap, inside[sphere.rows(ell)], 1).reshape(-1, inside.shape[1])
                for ell, overlap in enumerate(overlaps[site.first])
            )
            local = np.concatenate(list(parts))
            moved[some, run.start : run.start + len(local)] = local.T
    return moved
