"""The choice of the pairs of localised orbitals that matter, and of the patches where they do."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from parks.numerics import Array
from parks.parallel import work
from parks.parallel.messages import deliver, total
from parks.patches.integration.grid import Grid
from parks.patches.local.subdomains import Blocks
from parks.patches.mesh.patch_mesh import Patch, distances_to
from parks.patches.molecule.exchange.meshes import LENGTHS, RADII, graded_patch
from parks.patches.molecule.exchange.orbitals import ExchangeOrbitals
from parks.patches.molecule.spaces import MoleculeSpaces
from parks.patches.splines.layout import ByPatch

# Hardy, Littlewood and Sobolev bound (rho|rho) by 2.29 |rho|_1^(4/3) |rho|_2^(2/3). The densities
# of distant pairs oscillate, and reach 0.15 to 0.35 in place of that factor.
_TYPICAL = 0.3
_SCALE = 1e10  # keeps fourth powers clear of denormal numbers, which are slow
_DIPOLE_SIZE = 3.0  # bohr; beyond, a pair's potential falls off like a dipole's
_CANCELLING = 0.15  # of a pair's charge on a patch, what is left of its two signs
# The parts of the allowed error: for whole pairs, for their outer patches, and for a shell's mesh.
_DISTANT, _OUTER, _MESH = 0.03, 0.01, 2e-3
_CLASSES = 3e2, 3e4  # times a shell's error: pairs between these energies share a mesh
_STEPS = 2.0 ** np.arange(-70, 0, 0.5)  # hartree; fixed thresholds treat equivalent pairs alike


@dataclass(frozen=True)
class PairGroup:
    """Pairs of like size around an atom at `centre`, whose potentials share splines on `knots`.

    Attributes:
        pairs: their two orbitals i <= j, (pairs, 2).
        reach: the patches on which any of them matters, ascending.
        present: for those held here, which of the pairs do.
    """

    number: int
    centre: Array
    knots: Patch
    pairs: Array
    reach: list[int]
    present: Mapping[int, Array]


@dataclass(frozen=True)
class NearPairs:
    """The `groups` that reach this rank's patches, ascending.

    Attributes:
        kept: whether a pair i <= j is in any group, (orbitals, orbitals).
        outer: about the hartree that these pairs have on the patches which they leave out.
    """

    groups: list[PairGroup]
    kept: Array
    outer: float


def _threshold(comm: MPI.Comm, energies: Iterable[Array], allowed: float) -> tuple[float, float]:
    """Return a size below which all ranks' `energies` add up to at most `allowed`, and that sum."""
    own = np.concatenate([np.empty(0), *energies])
    sums = np.cumsum(total(comm, np.bincount(_STEPS.searchsorted(own), own, len(_STEPS) + 1)))
    below = np.count_nonzero(sums[:-1] < allowed)
    return (float(_STEPS[below - 1]), float(sums[below - 1])) if below else (-1.0, 0.0)


def _integrals(spaces: MoleculeSpaces, grid: Grid, values: ByPatch) -> Blocks:
    """Return by subdomain the integrals of |a b|, and of (a b)^2 by shell. Collective."""
    plan, subdomains, sums = spaces.plan, spaces.kinetic.subdomains, dict[int, Array]()
    for slab in grid.layout.slabs:
        s, own = subdomains.of_patch(slab.patch), values[slab.patch]
        atom = plan.atoms[s] if plan.atoms else 0
        distances = grid.distances(slab, plan.positions[atom]).ravel()
        shells = RADII[:-1].searchsorted(np.maximum(distances, 0.5 / plan.numbers[atom]))
        order = np.argsort(shells.astype(np.int8), kind="stable")
        sizes = np.abs(own.take(order, axis=1), dtype=np.float32) + 1e-8
        sizes *= (weights := grid.weights[slab.span][order].astype(np.float32) ** 0.5)
        found = [sizes @ sizes.T]
        sizes *= sizes
        sizes *= _SCALE**0.5 / weights
        parts = np.split(sizes, np.cumsum(np.bincount(shells, minlength=len(RADII)))[:-1], axis=1)
        found += [part @ part.T / _SCALE for part in parts]
        sums[s] = sums.get(s, 0.0) + np.array(found, float)
        work.count(2 * sizes.size * len(sizes))
    return subdomains.summed(sums)


def _sizes_and_sites(
    spaces: MoleculeSpaces, count: int, members: Blocks, integrals: Blocks
) -> tuple[Array, Array]:
    """Return about (i j | i j) for all pairs, and the subdomain that each belongs to. Collective.

    That is the one with most of the pair's density, and rather a heavier atom's.
    """
    plan, subdomains = spaces.plan, spaces.kinetic.subdomains
    norms, claims = np.zeros((2, count, count)), np.zeros((count, count), np.int64)
    for s in subdomains.led:
        block, number = np.ix_(members[s], members[s]), plan.numbers[(plan.atoms or [0])[s]]
        norms[:, *block] += [integrals[s][0], integrals[s][1:].sum(axis=0)]
        # The cosine parts equivalent patches, and the last digits name the patch.
        claim = np.log(integrals[s][0] * number + 1e-30) + 70 + 0.03 * np.cos(s)
        claims[block] = np.maximum(claims[block], np.int64(1e5 * claim) * len(subdomains) + s)
    subdomains.comm.Allreduce(MPI.IN_PLACE, claims, MPI.MAX)
    plain, squared = total(subdomains.comm, norms)
    return _TYPICAL * np.cbrt(plain**4 * squared), claims % len(subdomains)


def near_pairs(
    spaces: MoleculeSpaces,
    grid: Grid,
    orbitals: ExchangeOrbitals,
    values: ByPatch,
    fraction: float,
    allowed: float,
) -> NearPairs:
    """Choose and group the pairs, for an error well within `allowed` hartree for each atom.

    `values` are the orbitals' on each patch, and `fraction` is that of exact exchange. Every
    orbital counts as fully occupied, since the eigenvalue of any other needs K u too. Collective.
    """
    plan, subdomains, comm, f = spaces.plan, spaces.kinetic.subdomains, grid.comm, orbitals.weights
    members = {subdomains.of_patch(p): m for p, m in orbitals.functions.members.items()}
    integrals = _integrals(spaces, grid, values)
    strength, budget = fraction * f.max(initial=0) ** 2, allowed * len(plan.numbers)
    atoms = np.array(plan.atoms or [0])
    coulomb, sites = _sizes_and_sites(spaces, len(f), members, integrals)
    energies = np.triu(strength * coulomb) * np.add.outer(f, f).astype(bool)
    least, _ = _threshold(comm, [energies[comm.rank :: comm.size].ravel()], _DISTANT * budget)
    kept = (energies > max(least, 0)) | np.diag(f > 0)

    losses = {}
    for s, here in members.items():
        block = np.ix_(here, here)
        potentials, charges = np.sqrt(coulomb[block]), integrals[s][0]
        if plan.atoms:
            gaps = distances_to(grid.mesh.bounds[s], plan.positions[atoms[sites[block]]])
            potentials /= 1 + np.sum(gaps**2, axis=2) / _DIPOLE_SIZE**2
        # The energy changes in first order, and the orbitals do in second.
        pulls = fraction * potentials * np.add.outer(charges.diagonal(), charges.diagonal())
        losses[s] = strength * potentials * (2 * _CANCELLING * charges + pulls) * kept[block]
        np.fill_diagonal(losses[s], kept.diagonal()[here])
    least, outer = _threshold(comm, (losses[s].ravel() for s in subdomains.led), _OUTER * budget)

    # Without a patch around each of several atoms, plain splines have a mesh for all pairs.
    as_one = len(atoms) == 1 and not plan.resolution.dropped
    error, kinds = _MESH * allowed, len(_CLASSES) + 1
    labels = np.searchsorted(np.multiply(_CLASSES, error), energies) * (not as_one)
    labels = np.where(kept, kinds * sites + labels, -1)
    present: dict[int, dict[int, Array]] = defaultdict(dict)
    parcels = []
    for s, loss in losses.items():
        i, j = np.nonzero(loss > max(least, 0))
        pairs = np.stack([members[s][i], members[s][j]], axis=1)
        for label in map(int, np.unique(own := labels[*pairs.T])):
            present[label][s] = pairs[chosen := own == label]
            shells = strength * LENGTHS**2 * integrals[s][1:, i[chosen], j[chosen]].sum(axis=1)
            leader = subdomains.teams[label // kinds][:1]
            parcels += [(label * len(atoms) + s, shells, leader)] * (s in subdomains.led)
    profiles: dict[int, dict[int, Array]] = defaultdict(dict)
    for key, shells in sorted(deliver(comm, parcels).items()):
        profiles[key // len(atoms)][key % len(atoms)] = shells

    meshes = []
    for label, profile in profiles.items():
        centre, reach = plan.positions[atoms[label // kinds]], list(profile)
        if as_one:
            knots, reach = plan.one_hartree_patch(), list(range(len(grid.mesh.patches)))
            centre = plan.positions[np.linalg.norm(plan.positions, axis=1).round(6).argmin()]
        else:
            given = plan.positions[atoms[reach]], np.array([*profile.values()]), error
            knots = graded_patch(centre, *given, plan.resolution.hartree_vacuum)
        ranks = {rank for patch in reach for rank in grid.layout.holders[patch]}
        meshes.append((label, (centre, knots, np.argwhere(labels == label), reach), ranks))
    groups = []
    for label, (centre, knots, pairs, reach) in sorted(deliver(comm, meshes).items()):
        rows = {
            patch: (pairs @ [len(f), 1]).searchsorted(some @ [len(f), 1])
            for patch in reach
            if (some := present[label].get(subdomains.of_patch(patch))) is not None
            and patch in values
        }
        groups.append(PairGroup(label, centre, knots, pairs, reach, rows))
    return NearPairs(groups, kept, outer)
