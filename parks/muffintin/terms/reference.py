"""The constant that puts an element's energy in a crystal on the scale of the molecules.

A crystal has Dirac's equation in the core, Koelling and Harmon's in the valence, and point nuclei.
A molecule has no relativity up to Kr, and ZORA with Gaussian nuclei beyond. That shifts an atom's
energy by up to hundreds of hartree, nearly all of it in the core, whatever its surroundings. The
free atom measures the shift. Nothing here is collective.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from parks.muffintin.regions.xc import exchange_correlation, tau_damping
from parks.muffintin.terms.base import CellDeformation, CellIntegrals, CellTerm
from parks.numerics import Array
from parks.parallel.failure import map_over_ranks
from parks.physics.atom.radial_equation import (
    ALPHA_SQUARED,
    BoundState,
    RadialEquation,
    green,
    solve_shells,
)
from parks.physics.atom.radial_grid import RadialGrid, extended_breaks, graded_breaks
from parks.physics.atom.radial_splines import RadialSplines
from parks.physics.atom.shells import Shell, by_hunds_rule, ground_filling
from parks.physics.atom.solver import (
    RadialAtom,
    ShellOccupations,
    Step,
    self_consistent,
    shell_density,
    shell_tau,
    solve_atom,
)
from parks.physics.atom.zora import ZoraAtom, radial_splines
from parks.physics.energy.density import Density
from parks.physics.energy.term import Contribution
from parks.physics.relativity import KRYPTON
from parks.physics.xc.functional import Functional

_TOLERANCE = 1e-3  # of the potential, in hartree; the energy errs by about its square
_STEPS = 12
_RADIUS, _REACH = 2.0, 18.0  # bohr: the elements are a sphere's of this radius, and go on so far


@lru_cache(maxsize=32)
def reference_energy(number: int, xc: str, core: tuple[Shell, ...]) -> float:
    """Return an atom's hartree with a molecule's Hamiltonian, less those with a crystal's.

    The atom is spherical, with the configuration and the spin of its measured ground state. `core`
    has the shells that follow Dirac's equation in the crystal.
    """
    functional, filling = Functional(xc), ground_filling(number)
    occupations = by_hunds_rule(filling)
    occupations = [filling] if occupations[0] == occupations[1] else occupations
    splines = radial_splines(number) if number > KRYPTON else RadialSplines(number)
    zora = ZoraAtom.of(number).hamiltonian(splines.r) if number > KRYPTON else None
    # A meta-GGA's atom may never settle, so it takes the best of a few steps from PBE's.
    first = Functional("pbe") if functional.uses_tau else functional
    in_molecules = solve_atom(number, occupations, first, splines, 0.0, _TOLERANCE, zora)
    if functional.uses_tau:
        near = in_molecules.potentials - (zora[0] if zora else -number / splines.r)
        in_molecules = solve_atom(
            number, occupations, functional, splines, 0.0, _TOLERANCE, zora, near
        )
    fine = functional.uses_tau
    grid = RadialGrid(extended_breaks(graded_breaks(number, _RADIUS, True, fine), _REACH, fine))
    values = splines.values_at(grid.r)
    start = [
        sum((n * (values @ states[s].coefficients) ** 2 for s, n in shells.items()), 0 * grid.r)
        for shells, states in zip(occupations, in_molecules.states, strict=True)
    ]
    tau = [
        np.interp(grid.r, splines.r, x)
        for x in shell_tau(splines, occupations, in_molecules.states)
    ]
    fields = np.stack([np.array(start) / (4 * np.pi), tau], axis=1)
    crystal = _as_in_a_crystal(grid, occupations, functional, core, fields)
    return in_molecules.energy - crystal.energy


def _as_in_a_crystal(
    grid: RadialGrid,
    occupations: Sequence[ShellOccupations],
    functional: Functional,
    core: tuple[Shell, ...],
    start: Array,
) -> RadialAtom:
    """Solve the free atom with a muffin-tin sphere's equations, from rho and tau by spin."""
    number = round(sum(sum(shells.values()) for shells in occupations))
    nuclear, coulomb, volumes = -number / grid.r, green(grid, 0), 4 * np.pi * grid.weights
    damping = tau_damping(number, grid.r, ALPHA_SQUARED)

    def screening_of(fields: Array) -> tuple[Array, Array]:
        """Return by spin v_H + v_xc and df/d(tau) for rho and tau, and their energy's integrand."""
        density, gradient = fields[:, 0], None
        if functional.uses_gradient:
            gradient = np.pad(grid.derivative(density)[:, None], ((0, 0), (0, 2), (0, 0)))
        xc = exchange_correlation(
            functional, density, gradient, False, damping * fields[:, 1], damping
        )
        hartree, screening = density.sum(axis=0) @ coulomb + number / grid.radius, 0 * fields
        screening[:, 0] = hartree + xc.potential
        if xc.flux is not None:  # as in a `Sphere`, the first element cannot follow the density
            outward = xc.flux[:, 0]
            screening[:, 0] -= (grid.r > grid.breaks[1]) * (
                grid.derivative(outward) + 2 * outward / grid.r
            )
        if xc.by_pauli is not None:
            screening[:, 1] = damping * xc.by_pauli
        return screening, xc.energy + hartree * density.sum(axis=0) / 2

    def step(screening: Array) -> Step:
        potentials = screening[:, 0] + nuclear
        spins = zip(potentials, screening[:, 1], occupations, strict=True)
        states = [_states(grid, v, by_tau, list(shells), core) for v, by_tau, shells in spins]
        density, bands = shell_density(grid, occupations, states, with_gradient=False)
        fields = np.hstack([density, shell_tau(grid, occupations, states)[:, None]])
        output, integrand = screening_of(fields)
        energy = bands + volumes @ (integrand - (screening * fields).sum(axis=(0, 1)))
        return RadialAtom(float(energy), potentials, states), output, volumes * density

    name, steps = f"Z = {number} with {functional.name}", _STEPS if functional.uses_tau else None
    return self_consistent(step, screening_of(start)[0], _TOLERANCE, name, steps)


def _states(
    grid: RadialGrid, potential: Array, by_tau: Array, shells: list[Shell], core: tuple[Shell, ...]
) -> dict[Shell, BoundState]:
    """Return Dirac's states for the `core`, and for the other shells those that bands would be."""
    states = solve_shells(
        grid, potential, ALPHA_SQUARED, [s for s in shells if s in core], by_tau=by_tau
    )
    for ell in {shell.ell for shell in shells if shell not in core}:
        own = [shell for shell in shells if shell.ell == ell and shell not in core]
        equation = RadialEquation(grid, potential, ALPHA_SQUARED, ell, by_tau=by_tau)
        found = equation.bound_states(max(own).n - ell, exact=False)
        states |= {shell: found[shell.n - ell - 1] for shell in own}
    return states


class AtomicReference(CellTerm):
    """The sum of each atom's `reference_energy`, for the functional `xc`. It is a constant."""

    name = "reference"

    def __init__(self, xc: str) -> None:
        self._xc, self._by_element = xc, dict[int, float]()

    def evaluate(
        self, integrals: CellIntegrals, density: Density, tolerance: float
    ) -> Contribution:
        """Return the sum, which the electrons do not feel."""
        comm, species = integrals.cell.comm, integrals.cell.settings.species
        self._by_element = self._by_element or map_over_ranks(
            comm, species, lambda z: reference_energy(z, self._xc, species[z].dirac_shells)
        )
        return Contribution(sum(self._by_element[number] for number in integrals.system.numbers))

    def gradient(self, deformation: CellDeformation) -> Array:
        """Return zero."""
        return deformation.isotropic(0.0)
