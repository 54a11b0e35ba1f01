"""The spherical Kohn-Sham atom, from which every molecule and crystal starts. Not collective."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from parks.errors import ParksError
from parks.numerics import Array
from parks.physics.atom.radial_equation import BoundState, RadialBasis, green, solve_shells
from parks.physics.atom.radial_splines import RadialSplines
from parks.physics.atom.shells import Shell
from parks.physics.xc.functional import Functional

_HISTORY, _DAMPING, _MAX_STEPS = 5, 0.5, 300

ShellOccupations = Mapping[Shell, float]
"""The electrons in each shell of one spin channel."""


@dataclass(frozen=True)
class RadialAtom:
    """A self-consistent spherical atom, in hartree and bohr. Fields are at its basis's points.

    Attributes:
        energy: the total energy.
        potentials: the local part of the effective potential, (spins, points).
        states: the occupied shells' eigenvalues and orbitals, one mapping for each spin.
    """

    energy: float
    potentials: Array
    states: list[dict[Shell, BoundState]]


Step = tuple[RadialAtom, Array, Array]
"""The atom in an input screening potential, the output one, and the electrons at each point."""


def solve_atom(
    number: int,
    occupations: Sequence[ShellOccupations],
    functional: Functional,
    grid: RadialBasis | None = None,
    alpha2: float = 0.0,
    tolerance: float = 1e-7,
    zora: tuple[Array, Array] | None = None,
) -> RadialAtom:
    """Solve (T - Z/r + v_H + v_xc) u = e u self-consistently, with DIIS on v_H + v_xc.

    Args:
        number: the nuclear charge Z.
        occupations: of one spin channel (unpolarised) or of two (up, down).
        grid: the radial basis, at whose end the orbitals vanish; by default `RadialSplines`.
        alpha2: 1 / c^2 for Dirac's equation, with an LDA, or zero for Schroedinger's.
        tolerance: on the root of the integral of rho (v_out - v_in)^2, in hartree.
        zora: a nuclear potential in place of -Z / r, and a factor K in T = -div(K grad) / 2.
    """
    grid = grid or RadialSplines(number)
    nuclear, factor = zora or (-number / grid.r, 1.0)
    r, coulomb, volumes = grid.r, green(grid, 0), 4 * np.pi * grid.weights
    # For each spin, the screening potential and, with a GGA, the flux df/d(rho').
    screening = np.zeros((len(occupations), 1 + functional.uses_gradient, len(r)))
    # A rough Thomas-Fermi screening that leaves the charge 1 at long range, so all shells bind.
    screening[:, 0] = (number - 1) * (1 - 1 / (1 + 0.6 * number ** (1 / 3) * r) ** 2) / r
    electrons = sum(sum(shells.values()) for shells in occupations)

    def step(screening: Array) -> Step:
        potentials = screening[:, 0] + nuclear
        states = [
            solve_shells(grid, potential, alpha2, list(shells), flux[0] if flux else 0.0, factor)
            for potential, shells, (_, *flux) in zip(
                potentials, occupations, screening, strict=True
            )
        ]
        density, bands = shell_density(grid, occupations, states, functional.uses_gradient)
        charge = density[:, 0].sum(axis=0)
        hartree = charge @ coulomb + electrons / grid.radius
        xc = functional.evaluate(density[:, 0], density[:, 1:] if density.shape[1] > 1 else None)
        output = (hartree + xc.potential)[:, None]
        output = output if xc.flux is None else np.hstack([output, xc.flux])
        integrand = xc.energy + hartree * charge / 2 - (screening * density).sum(axis=(0, 1))
        atom = RadialAtom(float(bands + volumes @ integrand), potentials, states)
        return atom, output, volumes * density[:, :1]

    return self_consistent(step, screening, tolerance, f"Z = {number} with {functional.name}")


def self_consistent(
    step: Callable[[Array], Step], screening: Array, tolerance: float, name: str
) -> RadialAtom:
    """Return the atom of the first `step` whose output meets its input `screening`, by DIIS.

    `tolerance` is as for `solve_atom`. The atom's `name` is for an error's message.
    """
    inputs: list[Array] = []
    residuals: list[Array] = []
    for _ in range(_MAX_STEPS):
        atom, output, electrons = step(screening)
        inputs = [*inputs, screening][-_HISTORY:]
        residuals = [*residuals, output - screening][-_HISTORY:]
        weighted = (np.array(residuals) * np.sqrt(electrons)).reshape(len(inputs), -1)
        if np.linalg.norm(weighted[-1]) < tolerance:
            return atom
        gram = weighted @ weighted.T
        mix = np.linalg.solve(gram + 1e-3 * np.diag(np.diag(gram)), np.ones(len(gram)))
        proposals = np.array(inputs) + _DAMPING * np.array(residuals)
        screening = np.tensordot(mix, proposals, 1) / mix.sum()
    raise ParksError(f"The free atom {name} does not converge.")


def shell_density(
    grid: RadialBasis,
    occupations: Sequence[ShellOccupations],
    states: Sequence[Mapping[Shell, BoundState]],
    with_gradient: bool,
) -> tuple[Array, float]:
    """Return the density and any derivative, (spins, 1 or 2, points), and the sum of f e."""
    density, bands = np.zeros((len(states), 1 + with_gradient, len(grid.r))), 0.0
    for fields, shells, solved in zip(density, occupations, states, strict=True):
        for shell, electrons in shells.items():
            state = solved[shell]
            fields[0] += electrons * state.density
            fields[1:] += (
                electrons * state.orbital * (grid.derivatives @ state.coefficients) / (2 * np.pi)
            )
            bands += electrons * state.eigenvalue
    return density, bands
