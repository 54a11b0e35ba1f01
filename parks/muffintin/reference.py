"""The constant that puts an element's energy in a crystal on the scale of the molecules.

A crystal has Dirac's equation in the core, Koelling and Harmon's in the valence, and point nuclei.
A molecule has no relativity up to Kr, and ZORA with Gaussian nuclei beyond. That shifts an atom's
energy by up to hundreds of hartree, nearly all of it in the core, whatever its surroundings. The
free atom measures the shift. Nothing here is collective.
"""

from functools import lru_cache

import numpy as np

from parks.muffintin.basis.free_atom import atom_in_sphere
from parks.muffintin.regions.xc import exchange_correlation
from parks.numerics import Array
from parks.physics.atom.radial_equation import (
    ALPHA_SQUARED,
    BoundState,
    RadialEquation,
    green,
    solve_shells,
)
from parks.physics.atom.radial_grid import RadialGrid
from parks.physics.atom.shells import Shell, by_hunds_rule, ground_filling
from parks.physics.atom.solver import (
    RadialAtom,
    ShellOccupations,
    Step,
    self_consistent,
    shell_density,
    solve_atom,
)
from parks.physics.atom.zora import ZoraAtom, radial_splines
from parks.physics.relativity import KRYPTON
from parks.physics.xc.functional import Functional

_TOLERANCE = 3e-4  # of the potential, in hartree; the energy errs by about its square
_RADIUS = 2.0  # bohr; any sphere gives the same atom, and one for all keeps the constant exact


@lru_cache(maxsize=32)
def reference_energy(number: int, xc: str, core: tuple[Shell, ...]) -> float:
    """Return an atom's hartree with a molecule's Hamiltonian, less those with a crystal's.

    The atom is spherical, with the configuration and the spin of its measured ground state. `core`
    has the shells that follow Dirac's equation in the crystal.
    """
    functional, filling = Functional(xc), ground_filling(number)
    occupations = by_hunds_rule(filling)
    occupations = [filling] if occupations[0] == occupations[1] else occupations
    grid = radial_splines(number) if number > KRYPTON else None
    zora = ZoraAtom.of(number).hamiltonian(grid.r) if grid else None
    in_molecules = solve_atom(number, occupations, functional, grid, 0.0, _TOLERANCE, zora)
    return in_molecules.energy - _as_in_a_crystal(number, occupations, functional, core).energy


def _as_in_a_crystal(
    number: int,
    occupations: list[ShellOccupations],
    functional: Functional,
    core: tuple[Shell, ...],
) -> RadialAtom:
    """Solve the free atom with the equations that hold in a muffin-tin sphere."""
    start = atom_in_sphere(number, _RADIUS, ALPHA_SQUARED)
    grid, nuclear = start.grid, -number / start.grid.r
    coulomb, volumes = green(grid, 0), 4 * np.pi * grid.weights

    def step(screening: Array) -> Step:
        potentials = screening + nuclear
        spins = zip(potentials, occupations, strict=True)
        states = [_states(grid, potential, list(shells), core) for potential, shells in spins]
        fields, bands = shell_density(grid, occupations, states, with_slope=False)
        density, gradient = fields[:, 0], None
        if functional.uses_gradient:
            gradient = np.pad(grid.slope(fields), ((0, 0), (0, 2), (0, 0)))
        xc = exchange_correlation(functional, density, gradient)
        hartree = density.sum(axis=0) @ coulomb + number / grid.radius
        output = hartree + xc.potential
        if xc.flux is not None:  # as in a `Sphere`, the first element cannot follow the density
            outward = xc.flux[:, 0]
            output -= (grid.r > grid.breaks[1]) * (grid.slope(outward) + 2 * outward / grid.r)
        integrand = xc.energy + ((hartree / 2 - screening) * density).sum(axis=0)
        atom = RadialAtom(float(bands + volumes @ integrand), potentials, states)
        return atom, output, volumes * density

    screening = np.tile(start.potential - nuclear, (len(occupations), 1))
    return self_consistent(step, screening, _TOLERANCE, f"Z = {number} with {functional.name}")


def _states(
    grid: RadialGrid, potential: Array, shells: list[Shell], core: tuple[Shell, ...]
) -> dict[Shell, BoundState]:
    """Return Dirac's states for the `core`, and for the other shells those that bands would be."""
    states = solve_shells(grid, potential, ALPHA_SQUARED, [s for s in shells if s in core])
    for ell in {shell.ell for shell in shells if shell not in core}:
        own = [shell for shell in shells if shell.ell == ell and shell not in core]
        equation = RadialEquation(grid, potential, ALPHA_SQUARED, ell)
        found = equation.bound_states(max(own).n - ell, exact=False)
        states |= {shell: found[shell.n - ell - 1] for shell in own}
    return states
