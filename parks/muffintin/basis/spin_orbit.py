"""Spin-orbit coupling in one muffin-tin sphere, as radial matrices. Nothing here is collective.

For each j the coupling is the difference between Dirac's radial form and the scalar one, in the
mean of the spins' spherical potentials. Each form sees the functions without its own core states,
so no eigenvalue can fall into the core.

Scalar functions lack the p1/2 orbital's peak at the nucleus. So a heavy atom gets local orbitals
from Dirac's solutions, as Kunes et al. propose (Phys. Rev. B 64, 153102).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy.linalg import eigh

from parks.muffintin.basis.radial import RadialFunctions, RadialModes, RadialRecipe
from parks.muffintin.geometry.harmonics import (
    angular_quadrature,
    harmonics,
    of_degree,
    tangential_gradients,
)
from parks.numerics import Array
from parks.physics.atom.radial_equation import RadialEquation
from parks.physics.atom.radial_grid import RadialGrid
from parks.physics.spins import PAULI

COUPLED_LMAX = 3
"""The highest l whose spin-orbit coupling counts, and onto which states are projected."""


_INDEPENDENT = 1e-6  # of the largest squared norm among the new functions


@dataclass(frozen=True)
class CoupledChannel:
    """The radial matrices of one l, in hartree. Pairs are of the Hamiltonian and the overlap.

    A spin's functions are its own `RadialFunctions`, and then any that are added.

    Attributes:
        enriched: whether the local orbitals, old and added, join the second variation.
        added: for each spin, the scalar pair between the added functions and all, (2, added, all).
        changes: what the coupling adds to the pair, (j = l + 1/2 and l - 1/2, 2, all, all). There
            the functions of spin down follow those of spin up.
    """

    ell: int
    enriched: bool
    added: list[Array]
    changes: Array


def coupled_channel(
    equations: Sequence[RadialEquation[RadialGrid]],
    functions: Sequence[RadialFunctions],
    recipe: RadialRecipe,
    enriched: bool,
) -> CoupledChannel:
    """Return the matrices for one or two spins' scalar `equations` and `functions` of one l."""
    ell, grid = equations[0].ell, equations[0].grid
    mean = replace(equations[0], potential=np.mean([each.potential for each in equations], axis=0))
    scalar, *by_j = _forms(mean)
    solutions = _dirac_solutions(by_j[ell > 1 :] if enriched else [], recipe, grid)
    columns, added = [], []
    for equation, own in zip(equations, functions, strict=True):
        pencil = np.array(equation.pencil())
        rest = solutions - own.coefficients[:, : len(own.matching)] @ (
            own.matching @ grid.at_surface(solutions)
        )
        # What is new is a small remainder. In a magnet it would be the difference between this
        # spin's core states and the mean ones, and so a ghost, unless it is rid of this spin's.
        modes = scalar if len(equations) == 1 or not enriched else RadialModes(equation)
        new = _beyond(modes.without_core(rest, recipe.core), own, pencil[1])
        columns.append(np.hstack([own.coefficients, new]))
        added.append(new.T @ pencil @ columns[-1])
    both = np.hstack([columns[0], columns[-1]])
    plain, *dirac = (
        modes.pencil_of(modes.without_core(both, recipe.core)) for modes in (scalar, *by_j)
    )
    return CoupledChannel(ell, enriched, [added[0], added[-1]], np.array(dirac) - plain)


def _forms(equation: RadialEquation[RadialGrid]) -> list[RadialModes]:
    """Return the modes of the scalar form, and of Dirac's for j = l + 1/2 and l - 1/2."""
    return [
        RadialModes(replace(equation, kappa=k)) for k in (None, -equation.ell - 1, equation.ell)
    ]


def _dirac_solutions(by_j: Sequence[RadialModes], recipe: RadialRecipe, grid: RadialGrid) -> Array:
    """Return as columns the valence and semicore states of some of Dirac's forms."""
    solutions = np.empty((len(grid.nodes), 0))
    for modes in by_j:
        own = modes.functions(recipe)
        lowest = eigh(own.hamiltonian)[1][:, : 1 + len(recipe.semicore)]
        solutions = np.hstack([solutions, own.coefficients @ lowest])
    return solutions


def with_dirac_orbitals(recipe: RadialRecipe, ell: int) -> RadialRecipe:
    """Return the recipe of one l with local orbitals from Dirac's solutions."""
    return replace(recipe, dirac=(1 + len(recipe.semicore)) * (1 + (ell == 1)))


@dataclass(frozen=True)
class DiracChanges:
    """What Dirac's forms change between one l's radial functions, for j = l + 1/2 and l - 1/2.

    Attributes:
        pencils: in the Hamiltonian and the overlap, (j, 2, functions, functions).
        densities: in their products with the small components, (j, functions, functions, points).
    """

    pencils: Array
    densities: Array


def coupled_functions(
    equation: RadialEquation[RadialGrid], recipe: RadialRecipe
) -> tuple[RadialFunctions, DiracChanges]:
    """Return the radial functions that both spins share, and their spin-orbit coupling."""
    forms, grid = _forms(equation), equation.grid
    by_j = forms[1 + (equation.ell > 1) :] if recipe.dirac else []
    functions = forms[0].functions(recipe, _dirac_solutions(by_j, recipe, grid))
    pencils, densities = [], []
    for modes in forms:
        seen = modes.without_core(functions.coefficients, recipe.core)
        parts = np.array([(grid.values @ seen).T, *modes.small_components(seen)])
        pencils.append(modes.pencil_of(seen))
        densities.append(np.einsum("par,pbr->abr", parts, parts))
    return functions, DiracChanges(pencils[1:] - pencils[0], densities[1:] - densities[0])


def _beyond(candidates: Array, functions: RadialFunctions, overlap: Array) -> Array:
    """Return orthonormal columns for what `candidates` add to the local orbitals."""
    local = functions.coefficients[:, len(functions.matching) :]
    candidates = candidates - local @ (local.T @ overlap @ candidates)
    if not candidates.size:
        return candidates
    squares, rotation = eigh(candidates.T @ overlap @ candidates)
    kept = squares > _INDEPENDENT * squares[-1]
    return candidates @ (rotation[:, kept] / np.sqrt(squares[kept]))


@cache
def angular_momentum(ell: int) -> Array:
    """Return the matrices of L = -i r x grad between the real Y_lm of one l, (3, m, m)."""
    directions, weights = angular_quadrature(2 * ell + 2)
    x, y, _ = directions.T
    east = np.stack([-y, x, 0 * x]) / np.hypot(x, y)
    south = np.cross(east.T, directions).T
    polar, azimuthal = tangential_gradients(ell, directions)[:, of_degree(ell)]
    rotated = east[:, None] * polar - south[:, None] * azimuthal
    return -1j * (harmonics(ell, directions)[of_degree(ell)] * weights @ rotated.swapaxes(1, 2))


def projectors_on_j(rotation: Array) -> Array:
    """Return the projectors on j = l + 1/2 and l - 1/2, (j, spin, m, spin, m).

    The `rotation` takes the Y_lm of one l from the crystal's frame, which the spins keep, to m's.
    """
    size = len(rotation)
    momentum = rotation @ angular_momentum(size // 2) @ rotation.T
    coupling = np.einsum("xst,xmn->smtn", PAULI / 2, momentum)
    unit = np.eye(2 * size).reshape(coupling.shape)
    upper = (2 * coupling + (size + 1) / 2 * unit) / size
    return np.array([upper, unit - upper])
