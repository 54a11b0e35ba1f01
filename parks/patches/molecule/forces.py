"""The forces on the nuclei, from the energy's derivative when space is deformed.

Let x move to x + w(x) e, and with it the nuclei, the patches, the potentials, and the orbitals,
which keep their norms. The energy is stationary, so it changes by the integral of

    S_ab e_b d_a w + g_a e_b d_a d_b w - v_nuclear w e . grad(rho),

plus w(R) e . (the Hellmann-Feynman gradient) at each nucleus R. With h = df/d(grad rho),

    S_ab = -sum of f d_a u d_b u + (d_a v_H d_b v_H - delta_ab |grad v_H|^2 / 2) / (4 pi)
           + delta_ab (f_xc - rho df/d(rho) - h . grad(rho) - rho v_nuclear) - h_a d_b rho,
    g_a = -d_a rho / 4 - rho h_a,

and exact exchange adds a term like v_H's for each pair potential. The integral vanishes at the
basis-set limit. In a finite basis it is the Pulay term, and cancels the large error that a core
leaves in the Hellmann-Feynman force. One Gaussian w on each nucleus gives as many equations as
there are forces. The orbitals' jumps on the faces oscillate, and average out.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations_with_replacement

import numpy as np
from numpy.polynomial.hermite import hermvander

from parks.numerics import Array
from parks.parallel.messages import total
from parks.patches.integration.grid import Grid
from parks.patches.integration.sampling import Sampler
from parks.patches.mesh.patch_mesh import distances_to
from parks.patches.molecule.exchange import PairPotentials
from parks.patches.molecule.kohn_sham import KohnShamPatches, MoleculeSpaces

_WIDTH, _WIDEST = 0.6, 1.3  # of the distance to the nearest nucleus; bohr
_REACH = 6.0  # widths
_PAIRS = list(combinations_with_replacement(range(3), 2))


class _Gaussians:
    """One on each nucleus, and this rank's part of their integrals with fields.

    Attributes:
        at_nuclei: their values, (Gaussians, nuclei).
    """

    def __init__(self, grid: Grid, positions: Array) -> None:
        distances = np.linalg.norm(positions[:, None] - positions, axis=2)
        nearest = np.where(distances > 0, distances, np.inf).min(axis=1)
        widths = np.minimum(_WIDTH * nearest, _WIDEST)
        self.at_nuclei = np.exp(-((distances / widths[:, None]) ** 2))
        self._slabs = []
        for slab in grid.layout.slabs:
            gaps = np.linalg.norm(distances_to(grid.mesh.bounds[slab.patch], positions), axis=1)
            near, factors = np.flatnonzero(gaps < _REACH * widths), []
            weights = slab.restrict([rule.weights for rule in grid.rules[slab.patch]])
            for axis, x in enumerate(grid.coordinates(slab)):
                scaled = (x - positions[near, axis, None]) / widths[near, None]
                values = weights[axis] * np.exp(-np.minimum(scaled**2, 100.0))
                signs = (-widths[near, None, None]) ** -np.arange(3.0)
                factors.append(hermvander(scaled, 2) * signs * values[..., None])
            self._slabs.append((slab, near, factors))

    def integrals(self, field: Array, *axes: int) -> Array:
        """Of the field times each Gaussian's derivative along up to two `axes`."""
        sums = np.zeros(len(self.at_nuclei))
        for slab, near, factors in self._slabs:
            x, y, z = (factor[..., axes.count(axis)] for axis, factor in enumerate(factors))
            sums[near] += np.einsum("ija,ai,aj->a", slab.view(field) @ z.T, x, y)
        return sums

    def divergence(self, components: Iterable[Array]) -> Array:
        """The integrals of S_ab d_a w, (Gaussians, 3), from the components `_PAIRS` of S."""
        sums = np.zeros((len(self.at_nuclei), 3))
        for (a, b), field in zip(_PAIRS, components, strict=True):
            sums[:, b] += self.integrals(field, a)
            if a != b:
                sums[:, a] += self.integrals(field, b)
        return sums

    def gradient(self, field: Array, *axes: int) -> Array:
        """The integrals of the field times the gradient of w, or of a derivative of it."""
        return np.stack([self.integrals(field, b, *axes) for b in range(3)], axis=1)


def nuclear_forces(
    problem: KohnShamPatches,
    spaces: MoleculeSpaces,
    orbitals: list[Array],
    occupations: list[Array],
    density: Array,
    pairs: list[PairPotentials],
) -> Array:
    """(atoms, 3), hartree per bohr, after the `problem` has solved for `density`. Collective."""
    molecule, grid = problem.molecule, problem.grid
    gaussians = _Gaussians(grid, molecule.positions)
    charge, slopes = density.sum(axis=0), np.empty((3, density.shape[1]))
    problem.gradient(charge, slopes)
    states = zip((u for block in orbitals for u in block), np.concatenate(occupations), strict=True)
    pulay = -gaussians.divergence(_products(_orbital_slopes(problem, spaces, states), grid))
    pulay += _coulomb_terms(problem, spaces, pairs, gaussians)
    pulay += _functional_terms(problem, density, gaussians)

    pulay -= gaussians.gradient(problem.nuclear * charge)
    for axis, slope in enumerate(slopes):
        pulay -= gaussians.gradient(slope, axis) / 4
        pulay[:, axis] -= gaussians.integrals(problem.nuclear * slope)

    direct = np.zeros_like(pulay)
    slopes *= grid.weights
    for slab in grid.layout.slabs:
        for atom, nucleus in enumerate(zip(molecule.numbers, molecule.positions, strict=True)):
            direct[atom] += slopes[:, slab.span] @ problem.attraction(slab, *nucleus).ravel()
    gradient = total(grid.comm, direct + np.linalg.solve(gaussians.at_nuclei, pulay))
    return -gradient - molecule.repulsion_gradient()


def _orbital_slopes(
    problem: KohnShamPatches, spaces: MoleculeSpaces, states: Iterable[tuple[Array, float]]
) -> Iterator[list[Array]]:
    """sqrt(f) grad u for each (u, f)."""
    samplers = [Sampler(spaces.orbitals.space, problem.grid, axis) for axis in range(3)]
    for scaled in (np.sqrt(electrons) * u for u, electrons in states if electrons):
        yield [sampler.values(scaled) for sampler in samplers]


def _products(vectors: Iterable[Sequence[Array] | Array], grid: Grid) -> Array:
    """The components `_PAIRS` of the sum of the outer products of vector fields."""
    products = np.zeros((len(_PAIRS), grid.layout.size))
    for vector in vectors:
        for product, (a, b) in zip(products, _PAIRS, strict=True):
            product += vector[a] * vector[b]
    return products


def _coulomb_terms(
    problem: KohnShamPatches,
    spaces: MoleculeSpaces,
    pairs: list[PairPotentials],
    gaussians: _Gaussians,
) -> Array:
    """Maxwell's stress of the Hartree potential, less that of the pair potentials."""
    grid, slopes = problem.grid, np.empty((3, problem.grid.layout.size))
    problem.gradient(problem.hartree.potential(), slopes)
    products = _products([slopes], grid)
    for channel in pairs:
        samplers = [Sampler(spaces.hartree.space, grid, axis) for axis in range(3)]
        scaled = (np.sqrt(weight) * phi for _, _, weight, phi in channel)
        products -= _products(([each.values(phi) for each in samplers] for phi in scaled), grid)
    trace = products[[a == b for a, b in _PAIRS]].sum(axis=0)
    return (gaussians.divergence(products) - gaussians.gradient(trace) / 2) / (4 * np.pi)


def _functional_terms(problem: KohnShamPatches, density: Array, gaussians: _Gaussians) -> Array:
    values, slopes = problem.functional_at(density)
    pressure = values.energy - np.einsum("sp,sp->p", density, values.potential)
    if slopes is None or (flux := values.flux) is None:
        return gaussians.gradient(pressure)
    terms = gaussians.gradient(pressure - np.einsum("sap,sap->p", flux, slopes))
    terms -= gaussians.divergence(
        np.einsum("sp,sp->p", flux[:, a], slopes[:, b]) for a, b in _PAIRS
    )
    for axis in range(3):
        terms -= gaussians.gradient(np.einsum("sp,sp->p", density, flux[:, axis]), axis)
    return terms
