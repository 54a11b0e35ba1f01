"""The radial functions in a muffin-tin sphere. Only they tell APW, LAPW and APW+lo apart.

Each l has one or two matched functions, which continue a plane wave's value or also its derivative,
and local orbitals, whose value, or value and derivative, vanish at the surface.

Let u(E) solve the radial equation with u(R) = 1. In its modes, the eigenfunctions f_n that vanish
at the muffin-tin radius R,

    u(E) = u_0 + sum over n of f_n t_n / (level_n - E).

The poles of this sum are the asymptotes of the APW method. A basis that holds the modes near E as
local orbitals can leave their terms out: it still spans u(E), and stays finite at every energy.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.linalg import eigh, lu_factor, lu_solve, solve_triangular

from parks.numerics import Array
from parks.parallel import work
from parks.physics.atom.radial_equation import RadialEquation
from parks.physics.atom.radial_grid import RadialGrid


@dataclass(frozen=True)
class RadialRecipe:
    """The choice of radial functions for one l, which `RadialModes.functions` builds.

    Attributes:
        energy: the linearisation energy, the E of u(E), in hartree.
        conditions: 1 to match values, as in APW; 2 to match derivatives too, as in LAPW.
        derivatives: how many energy derivatives of u(E) to add.
        core: how many of the lowest modes are core states, which no local orbital may overlap.
        modes: how many of the next modes to add as local orbitals.
        semicore: the energies of semicore shells, at each of which u is added.
        degree: if given, r^l times the polynomials up to this degree take the place of u(E).
        responses: for each energy E and radial field s, (H - E)^-1 s is added as a local orbital.
        dirac: how many local orbitals come from Dirac's solutions. The caller must give them.
    """

    energy: float
    conditions: int = 1
    derivatives: int = 0
    core: int = 0
    modes: int = 0
    semicore: tuple[float, ...] = ()
    degree: int | None = None
    responses: tuple[tuple[float, Array], ...] = ()
    dirac: int = 0

    @property
    def size(self) -> int:
        """The number of radial functions: the matched ones and the local orbitals."""
        added = self.derivatives + self.modes + len(self.semicore) + len(self.responses)
        return 1 + added + (self.degree or 0) + self.dirac


def polynomial_degree(degree: int, ell: int) -> int:
    """Return the degree of the polynomials that multiply r^l in the nonconforming basis."""
    return max(degree - ell, min(degree, 2))


@dataclass(frozen=True)
class RadialFunctions:
    """The orthonormal radial functions of one l: the matched ones, then the local orbitals.

    Attributes:
        values: the functions at the radial grid's points, (functions, points).
        small: their relativistic small components, (parts, functions, points).
        hamiltonian: in the spherical potential, with the kinetic energy in its symmetric form.
        matching: (matched, 2), from a value and a derivative at the surface to coefficients.
        coefficients: the functions as columns over the grid's nodes.
    """

    values: Array
    small: Array
    hamiltonian: Array
    matching: Array
    coefficients: Array


class RadialModes:
    """All modes of a radial equation: its eigenfunctions that vanish at R. Not collective."""

    def __init__(self, equation: RadialEquation[RadialGrid]) -> None:
        self._equation, self._floor = equation, equation.floor()
        self._hamiltonian, self._overlap = equation.pencil()
        self._shifted = self._hamiltonian - self._floor * self._overlap

    @cached_property
    def _solved(self) -> tuple[Array, Array]:
        inverses, modes = eigh(self._overlap[:-1, :-1], self._shifted[:-1, :-1], check_finite=False)
        work.count(7 * len(modes) ** 3)
        return inverses[::-1], np.pad(modes[:, ::-1], ((0, 1), (0, 0)))

    @property
    def _inverses(self) -> Array:
        return self._solved[0]

    @property
    def _modes(self) -> Array:
        return self._solved[1]

    @cached_property
    def _at_floor(self) -> Array:
        return np.append(-self._modes[:-1] @ (self._modes.T @ self._shifted[-1]), 1.0)

    @cached_property
    def _residues(self) -> Array:
        return np.asarray(self._modes.T @ (self._overlap @ self._at_floor))

    def count_below(self, energy: float) -> int:
        """Count the modes, and so the asymptotes of APW, below an energy in hartree."""
        return int(np.sum(self._inverses * (energy - self._floor) > 1))

    def surface_stiffness(self, energy: float) -> float:
        """Return the form of H - E for u(E), which is R^2 u'(R) / 2 without relativity."""
        solution = self._at_floor + self._modes @ self._amplitudes(energy, 0, slice(None))
        return float(solution @ (self._hamiltonian - energy * self._overlap) @ solution)

    def without_core(self, functions: Array, count: int) -> Array:
        """Return columns over the nodes, less their parts along the lowest so many modes."""
        core = self._modes[:, :count]
        return functions - core @ (core.T @ self._shifted @ functions)

    def pencil_of(self, functions: Array) -> Array:
        """Return H and S between columns over the nodes, without Dirac's term on the surface."""
        pencil = functions.T @ np.array([self._hamiltonian, self._overlap]) @ functions
        return pencil - self._equation.surface_term()[:, None, None] * np.outer(
            *[functions[-1]] * 2
        )

    def _amplitudes(self, energy: float, derivative: int, modes: slice) -> Array:
        """Return these modes' coefficients in u(E) - u(floor), or in an energy derivative of u.

        A derivative's are right up to a common factor.
        """
        height, inverses = energy - self._floor, self._inverses[modes]
        factor = inverses ** (derivative - 1) if derivative else height
        return self._residues[modes] * factor / (1 - height * inverses) ** (derivative + 1)

    def _response(self, energy: float, source: Array, modes: slice) -> Array:
        """Return these modes' coefficients in (H - energy)^-1 of a radial field."""
        grid = self._equation.grid
        overlaps = (grid.weights * source) @ grid.values @ self._modes[:, modes]
        return overlaps / (1 - (energy - self._floor) * self._inverses[modes])

    def _without_modes(self, recipe: RadialRecipe) -> Array:
        """Return the `_span` of u(E) and its derivatives alone, by cheap linear solves."""
        scale, matrix = self._shifted.diagonal()[:-1] ** -0.5, self._hamiltonian.copy()
        matrix -= recipe.energy * self._overlap
        factors = lu_factor(matrix[:-1, :-1] * np.outer(scale, scale), check_finite=False)
        columns, source = [], -matrix[-1]
        for order in range(recipe.derivatives + 1):
            inner = scale * lu_solve(factors, scale * source[:-1], check_finite=False)
            columns.append(np.append(inner, order == 0))
            source = self._overlap @ columns[-1]
        return np.column_stack([*columns[1:], columns[0]])

    def _span(self, recipe: RadialRecipe) -> Array:
        """Return columns that span a recipe's functions: zero at the surface, but the last 1."""
        if recipe.size == 1 + recipe.derivatives and not recipe.core and recipe.degree is None:
            return self._without_modes(recipe)
        core, rest = slice(recipe.core), slice(recipe.core + recipe.modes, None)
        local_orbitals = [self._modes[:, core.stop : rest.start]]
        if recipe.degree is None:
            regular = self._amplitudes(recipe.energy, 0, rest)
            lifting = self._at_floor + self._modes[:, rest] @ regular
            others = [
                *(self._amplitudes(recipe.energy, n + 1, rest) for n in range(recipe.derivatives)),
                *(self._amplitudes(energy, 0, rest) - regular for energy in recipe.semicore),
                *(self._response(energy, source, rest) for energy, source in recipe.responses),
            ]
            local_orbitals += [self._modes[:, rest] @ amplitudes[:, None] for amplitudes in others]
        else:
            x = self._equation.grid.nodes / self._equation.grid.radius
            polynomials = x[:, None] ** self._equation.ell * legvander(2 * x - 1, recipe.degree)
            polynomials[-1] = 1.0
            polynomials = self.without_core(polynomials, recipe.core)
            lifting = polynomials[:, 0]
            local_orbitals.append(np.diff(polynomials, axis=1))
        # Valence states that reach the surface are not quite orthogonal to the core modes.
        lifting = lifting + self._modes[:, core] @ self._amplitudes(recipe.energy, 0, core)
        return np.column_stack([*local_orbitals, lifting])

    def small_components(self, functions: Array) -> Array:
        """Return those of columns over the nodes, (parts, functions, points)."""
        return self._equation.small_components(functions)

    def functions(self, recipe: RadialRecipe, more: Array | None = None) -> RadialFunctions:
        """Build a recipe's orthonormal functions, split into matched ones and local orbitals.

        They also span any `more` columns over the nodes, but for their core states.
        """
        equation, grid = self._equation, self._equation.grid
        span = self._span(recipe)
        if more is not None:
            more = self.without_core(more - np.outer(span[:, -1], more[-1]), recipe.core)
            span = np.column_stack([span[:, :-1], more, span[:, -1]])
        for _ in range(2):  # once is not enough for functions this nearly dependent
            samples = np.hstack([(grid.values @ span).T, *equation.small_components(span)])
            roots = np.resize(np.sqrt(grid.weights), samples.shape[1])
            triangle = np.linalg.qr(samples.T * roots[:, None], "r")
            span = solve_triangular(triangle, span.T, trans="T", check_finite=False).T
        matched = recipe.conditions
        span = span @ np.linalg.qr(grid.at_surface(span)[:matched].T, "complete")[0]
        local_orbitals = span[:, matched:]
        local_orbitals = (
            local_orbitals
            @ np.linalg.eigh(local_orbitals.T @ self._hamiltonian @ local_orbitals)[1]
        )
        # With fixed signs, the last step's orbitals remain a good start.
        span[:, matched:] = local_orbitals * np.where(
            grid.weights @ grid.values @ local_orbitals < 0, -1, 1
        )
        matching = np.zeros((matched, 2))
        matching[:, :matched] = np.linalg.inv(grid.at_surface(span)[:matched, :matched])
        return RadialFunctions(
            (grid.values @ span).T,
            equation.small_components(span),
            span.T @ self._hamiltonian @ span,
            matching,
            span,
        )
