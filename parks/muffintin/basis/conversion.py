"""A k-point's orbitals in another basis: a richer one, or the same in complex waves."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.linalg import block_diag

from parks.muffintin.basis.k_point import AT_ONCE, KPointBasis
from parks.muffintin.basis.kept_bands import in_other_waves
from parks.muffintin.basis.spinors import AnyBasis, SpinorBasis, scalar_of
from parks.muffintin.geometry.harmonics import of_degree
from parks.numerics import Array
from parks.parallel.rows import batches


def in_richer_basis(
    orbitals: Array, old: AnyBasis, new: AnyBasis, overlaps: Mapping[int, Sequence[Array]]
) -> Array:
    """Return the `orbitals` of an `old` basis in a `new` one. Collective over their team.

    The waves keep their coefficients, and the local orbitals restore what they can of each sphere.
    `overlaps` are those of `Augmentation`, by a site's `first`.
    """
    if isinstance(old, SpinorBasis) or isinstance(new, SpinorBasis):
        halves = orbitals.reshape(2 * len(orbitals), old.size // 2)
        moved = in_richer_basis(halves, scalar_of(old), scalar_of(new), overlaps)
        return moved.reshape(len(orbitals), new.size)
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


def in_complex_basis(orbitals: Array, old: KPointBasis, new: KPointBasis) -> Array:
    """Return `orbitals` that a centre of inversion has made real in the `as_complex` basis.

    The team must be one rank.
    """
    moved, frames = np.zeros((len(orbitals), new.size), complex), old.basis.frames
    waves, partners = orbitals[:, : old.count], old.basis.partners
    assert partners is not None
    moved[:, : new.count] = in_other_waves(waves, old.waves.indices, new.waves.indices)
    for site, sphere, run in zip(old.sites, old.spheres, old.local_orbitals, strict=True):
        degrees, partner = sphere.local_degrees, partners[site.atom]
        own = moved[:, new.local_orbitals[site.atom]]
        if partner == site.atom:
            own[:] = orbitals[:, run] * 1j ** (degrees % 2).repeat(2 * degrees + 1)
            continue
        own += orbitals[:, run] * np.conj(site.phase) / 2
        turn = frames.to_local(partner, frames.to_crystal(site.atom, np.eye(len(new.angular))))
        opposite = block_diag(*((-1) ** n * turn[of_degree(n), of_degree(n)] for n in degrees))
        moved[:, new.local_orbitals[partner]] = own.conj() @ opposite.T if len(degrees) else 0
    return moved
