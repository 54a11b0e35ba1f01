"""The free atoms' orbitals in a local basis, each on the patches that it reaches."""

from collections.abc import Callable, Iterator, Mapping

import numpy as np

from parks.numerics import Array
from parks.patches.integration.grid import Grid
from parks.patches.integration.sampling import Sampler
from parks.patches.local.kinetic import LocalKinetic
from parks.patches.local.orbitals import LocalOrbitals
from parks.patches.mesh.patch_mesh import distances_to
from parks.patches.splines.layout import Slab
from parks.physics.atom.shells import Shell, solid_harmonics
from parks.physics.atom.tables import AtomTables
from parks.physics.systems.molecule import Molecule

_TAIL = 1e-3  # of an orbital's squared norm, beyond its reach
_FADING = 0.35  # of the reach: the part over which an orbital that is cut off falls to zero
_DROPPED = 1e-4  # hartree


def _reach(atom: AtomTables, shell: Shell) -> float:
    """Return the radius in bohr outside which an orbital has only its tail."""
    shares = np.cumsum(atom.orbitals[shell](atom.radii) ** 2 * atom.radii ** (2 * shell.ell + 3))
    return 1.15 * float(atom.radii[np.searchsorted(shares, (1 - _TAIL) * shares[-1])])


def atomic_orbitals(
    molecule: Molecule,
    atoms: Mapping[int, AtomTables],
    kinetic: LocalKinetic,
    sampler: Sampler,
    grid: Grid,
) -> LocalOrbitals:
    """Return the L2 projections of the free atoms' orbitals, atom by atom. Collective.

    An orbital that leaves out some patch is faded out within its reach, so that it has no jump.
    """
    subdomains, bounds = kinetic.subdomains, grid.mesh.bounds
    radii = {
        (z, shell): _reach(atom, shell) for z, atom in atoms.items() for shell in atom.orbitals
    }
    shells: list[tuple[Callable[[Array], Array], int, Array, float, range]] = []
    first = 0
    reaching: dict[int, list[int]] = {s: [] for s in subdomains.spans}
    for number, position in zip(molecule.numbers, molecule.positions, strict=True):
        gaps = np.linalg.norm(distances_to(bounds, position), axis=1) * subdomains.separate
        for shell in atoms[number].orbitals:
            reach = radii[number, shell] if gaps.max() > radii[number, shell] else np.inf
            for s in (s for s in reaching if gaps[s] < reach):
                reaching[s].append(len(shells))
            rows = range(first, first := first + shell.size)
            shells.append((atoms[number].orbitals[shell], shell.ell, position, reach, rows))

    def weighted_fields(slab: Slab) -> Iterator[Array]:
        for index in reaching[subdomains.of_patch(slab.patch)]:
            radial, ell, position, reach, _ = shells[index]
            distances = grid.distances(slab, position)
            values = radial(distances) * slab.view(grid.weights)
            if np.isfinite(reach):
                inside = np.clip((1 - distances / reach) / _FADING, 0, 1)
                values *= inside**2 * (3 - 2 * inside)
            axes = zip(grid.coordinates(slab), position, strict=True)
            offsets = np.ix_(*(x - centre for x, centre in axes))
            yield from (values * y for y in solid_harmonics(ell, *np.broadcast_arrays(*offsets)))

    functions, coefficients = {}, {}
    for s, span in subdomains.spans.items():
        present = [row for index in reaching[s] for row in shells[index][-1]]
        functions[s] = np.zeros((len(present), span.stop - span.start))
        coefficients[s] = np.zeros((first, len(present)))
        coefficients[s][present, np.arange(len(present))] = 1
    sampler.add_moments(weighted_fields, subdomains.by_patch(functions))
    orbitals = LocalOrbitals.of(subdomains, functions, coefficients)
    return orbitals.truncated(np.ones(first), orbitals.metrics(kinetic.metric), _DROPPED)
