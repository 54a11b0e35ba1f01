"""A few mixtures of the orbitals that stand for them all on every subdomain: a sketch."""

from dataclasses import dataclass
from math import ceil

import numpy as np
from mpi4py import MPI
from scipy.linalg import eigh

from parks.numerics import Array
from parks.parallel import work
from parks.parallel.messages import from_root, largest, total
from parks.patches.local.orbitals import LocalOrbitals

# Orbitals bound by fewer hartree are valence. Below, each group spans a factor in binding.
_VALENCE, _FACTOR = 1.5, 4.0
_SHELL = 3


@dataclass(frozen=True)
class Probes:
    """Mixtures x_j = sum of mixing[j, i] u_i, with a typical one of their orbitals' `eigenvalues`.

    For a quadratic form Q, the sum of Q(x_j) is about the weighted sum of Q(u_i). Each mixture adds
    up localised orbitals that lie far apart, so the terms between them are small, and those have
    random signs. Core and valence are mixed apart, since they need different preconditioners.
    """

    mixing: Array
    eigenvalues: Array

    @classmethod
    def of(
        cls, orbitals: LocalOrbitals, eigenvalues: Array, weights: Array, width: int, seed: int = 0
    ) -> "Probes":
        """Mix the valence orbitals into at most `width` functions, and the cores into a few more.

        With fewer orbitals than that, or with one subdomain, each is its own probe. Collective.
        """
        used = np.flatnonzero(weights > 0)
        roots = np.diag(np.sqrt(weights))
        if len(used) <= width or len(orbitals.subdomains) == 1:
            return cls(roots[used], eigenvalues[used])
        depths = depths_of(eigenvalues[used])
        comm, mixing, typical = orbitals.subdomains.comm, [], []
        for depth in np.unique(depths):
            group = used[depths == depth]
            members = orbitals[group]
            count = 2 * _most_on_a_subdomain(members) if depth else width
            if len(group) <= count:
                mixing.append(roots[group])
                typical.append(eigenvalues[group])
                continue
            local = _localising(members)
            signs = np.random.default_rng(seed).choice([-1.0, 1.0], len(group))
            colours = signs * (np.arange(len(group)) % count == np.arange(count)[:, None])
            mixing.append(colours @ local @ roots[group])
            typical.append(np.full(count, np.average(eigenvalues[group], weights=weights[group])))
        return cls(from_root(comm, np.concatenate(mixing)), np.concatenate(typical))

    def with_shells_merged(self, comm: MPI.Comm) -> "Probes":
        """Add up the core's probes of one depth, where those are many. Collective.

        They are then a heavy atom's shell, whose orbitals differ in l and m. So the terms between
        them vanish in any form that is about as symmetric as the atom.
        """
        depths, merging = depths_of(self.eigenvalues), []
        for depth in np.unique(depths):
            rows = np.eye(len(depths))[depths == depth]
            merging += [rows.sum(axis=0)] if depth and len(rows) > _SHELL else list(rows)
        weights = np.reshape(merging, (len(merging), len(depths)))
        return Probes(
            *comm.bcast((weights @ self.mixing, weights @ self.eigenvalues / weights.sum(1)))
        )


def depths_of(eigenvalues: Array) -> Array:
    """Return zero for a valence orbital, and the number of its group for a core orbital."""
    return np.ceil(np.log(np.maximum(-eigenvalues / _VALENCE, 1)) / np.log(_FACTOR))


def _most_on_a_subdomain(orbitals: LocalOrbitals) -> int:
    """Return about how many of the orbitals the fullest subdomain holds, at least 1. Collective."""
    most = max(float(np.vdot(c, c)) for c in orbitals.coefficients.values())
    return max(ceil(largest(orbitals.subdomains.comm, most) - 0.3), 1)


def _localising(orbitals: LocalOrbitals) -> Array:
    """Return the rotation (new, old) to orbitals that each lie on a few consecutive subdomains.

    They are the eigenfunctions of the subdomain's index, in its order. Their signs are fixed, so
    that the result does not depend on how the eigensolver has rotated the old ones. Collective.
    """
    subdomains, rows = orbitals.subdomains, orbitals.rows()
    sizes = [len(orbitals.functions[s]) for s in subdomains.led]
    index = rows * np.repeat(subdomains.led, sizes) @ rows.T
    work.count(2 * len(rows) * rows.size)
    # Any fixed function will do for the signs. This is the first spline mode of every patch.
    slabs = [slab for slab in subdomains.layout.slabs if slab.rows.start == 0 < slab.rows.stop]
    fixed = np.zeros(len(rows))
    for patch in (slab.patch for slab in slabs):
        fixed += np.cos(patch) * orbitals.coefficients[patch] @ orbitals.functions[patch][:, 0]
    summed = total(subdomains.comm, np.vstack([index, fixed]))
    rotation = eigh(summed[:-1], driver="evd")[1].T
    return rotation * np.where(rotation @ summed[-1] < 0, -1.0, 1.0)[:, None]
