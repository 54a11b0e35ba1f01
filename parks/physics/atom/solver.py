"""The spherical Kohn-Sham atom, from which every molecule and crystal starts. Not collective."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from operator import itemgetter

import numpy as np

from parks.errors import ParksError
from parks.numerics import Array
from parks.physics.atom.radial_equation import BoundState, RadialBasis, green, solve_shells
from parks.physics.atom.radial_splines import RadialSplines
from parks.physics.atom.shells import Shell
from parks.physics.xc.functional import Functional, tau_factor

_HISTORY, _DAMPING, _MAX_STEPS = 5, 0.5, 300
_STEPS_FROM_A_START = 20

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
    start: Array | None = None,
) -> RadialAtom:
    """Solve (T - Z/r + v_H + v_xc) u = e u self-consistently, with DIIS on v_H + v_xc.

    Args:
        number: the nuclear charge Z.
        occupations: of one spin channel (unpolarised) or of two (up, down).
        grid: the radial basis, at whose end the orbitals vanish; by default `RadialSplines`.
        alpha2: 1 / c^2 for Dirac's equation, with an LDA, or zero for Schroedinger's.
        tolerance: on the root of the integral of rho (v_out - v_in)^2, in hartree.
        zora: a nuclear potential in place of -Z / r, and a factor K in T = -div(K grad) / 2.
        start: v_H + v_xc with another functional. Then only a few steps are taken, and the best one
            is returned though it may miss the `tolerance`.
    """
    grid = grid or RadialSplines(number)
    nuclear, factor = zora or (-number / grid.r, 1.0)
    r, coulomb, volumes = grid.r, green(grid, 0), 4 * np.pi * grid.weights
    # For each spin the screening potential, a GGA's df/d(rho'), and a meta-GGA's df/d(tau).
    depth = 1 + functional.uses_gradient + functional.uses_tau
    screening = np.zeros((len(occupations), depth, len(r)))
    # A rough Thomas-Fermi screening that leaves the charge 1 at long range, so all shells bind.
    screening[:, 0] = (number - 1) * (1 - 1 / (1 + 0.6 * number ** (1 / 3) * r) ** 2) / r
    if start is not None:
        screening[:, 0] = start
    electrons = sum(sum(shells.values()) for shells in occupations)

    def step(screening: Array) -> Step:
        potentials = screening[:, 0] + nuclear
        states = [
            solve_shells(grid, potential, alpha2, list(shells), flux, factor + by_tau)
            for potential, shells, (flux, by_tau) in zip(
                potentials,
                occupations,
                ([*own[1:], 0.0, 0.0][:2] for own in screening),
                strict=True,
            )
        ]
        density, bands = shell_density(grid, occupations, states, functional.uses_gradient)
        if functional.uses_tau:
            density = np.hstack([density, shell_tau(grid, occupations, states)[:, None]])
        charge = density[:, 0].sum(axis=0)
        hartree = charge @ coulomb + electrons / grid.radius
        energy, output = _exchange_correlation(functional, density)
        output[:, 0] += hartree
        integrand = energy + hartree * charge / 2 - (screening * density).sum(axis=(0, 1))
        atom = RadialAtom(float(bands + volumes @ integrand), potentials, states)
        return atom, output, volumes * density[:, :1]

    name = f"Z = {number} with {functional.name}"
    return self_consistent(
        step, screening, tolerance, name, None if start is None else _STEPS_FROM_A_START
    )


def shell_tau(
    grid: RadialBasis,
    occupations: Sequence[ShellOccupations],
    states: Sequence[Mapping[Shell, BoundState]],
) -> Array:
    """Return the kinetic energy density, (spins, points)."""
    spins = zip(occupations, states, strict=True)
    return np.array([sum((n * own[s].tau for s, n in f.items()), 0 * grid.r) for f, own in spins])


def _exchange_correlation(functional: Functional, density: Array) -> tuple[Array, Array]:
    """Return the integrand, and its derivatives by the `density`'s rows rho, rho' and tau.

    A hybrid's exact exchange is replaced by the LDA's.
    """
    rho, output = density[:, 0], np.zeros_like(density)
    slope = density[:, 1] / (rho + 1e-100) if functional.uses_gradient else 0.0
    pauli = density[:, 2] - rho * slope**2 / 8 if functional.uses_tau else None
    gradient = density[:, 1:2] if functional.uses_gradient else None
    xc = functional.evaluate(rho, gradient, pauli=pauli)
    slater = -functional.exact_exchange * np.cbrt(3 * len(rho) / np.pi * rho)
    output[:, 0] = xc.potential + slater
    if xc.flux is not None:
        output[:, 1] = xc.flux[:, 0]
    if xc.by_pauli is not None:
        factor = tau_factor(xc.by_pauli, rho) * rho**2
        output += np.stack([factor * slope**2 / 8, -factor * slope / 4, factor], axis=1)
    return xc.energy + 0.75 * (slater * rho).sum(axis=0), output


def self_consistent(
    step: Callable[[Array], Step],
    screening: Array,
    tolerance: float,
    name: str,
    steps: int | None = None,
) -> RadialAtom:
    """Return the atom of the first `step` whose output meets its input `screening`, by DIIS.

    `tolerance` is as for `solve_atom`. The atom's `name` is for an error's message. With a number
    of `steps`, the best of those will do.
    """
    inputs: list[Array] = []
    residuals: list[Array] = []
    tried: list[tuple[float, RadialAtom]] = []
    for _ in range(steps or _MAX_STEPS):
        try:
            atom, output, electrons = step(screening)
        except np.linalg.LinAlgError:  # a meta-GGA's step may bind a ghost
            if not (steps and tried):
                raise
            break
        inputs = [*inputs, screening][-_HISTORY:]
        residuals = [*residuals, output - screening][-_HISTORY:]
        weighted = (np.array(residuals) * np.sqrt(electrons)).reshape(len(inputs), -1)
        tried = [min([*tried, (float(np.linalg.norm(weighted[-1])), atom)], key=itemgetter(0))]
        if tried[0][0] < tolerance:
            return atom
        gram = weighted @ weighted.T
        mix = np.linalg.solve(gram + 1e-3 * np.diag(np.diag(gram)), np.ones(len(gram)))
        proposals = np.array(inputs) + _DAMPING * np.array(residuals)
        screening = np.tensordot(mix, proposals, 1) / mix.sum()
    if steps:
        return tried[0][1]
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
