"""The spherical Kohn-Sham atom on radial B-splines: the start of every molecule."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import BSpline, CubicSpline
from scipy.linalg import eigh

from parks.errors import ParksError
from parks.numerics import Array, gauss_rule, open_knots
from parks.physics.atom.shells import Shell
from parks.physics.log_table import LOG_STEP, LogTable
from parks.physics.xc.functional import Functional

_RADIUS = 45.0
_DEGREE = 8
_DAMPING = 0.45
_MAX_STEPS = 400

ShellOccupations = Mapping[Shell, float]


@dataclass(frozen=True)
class RadialAtom:
    """A solved atom.

    Attributes:
        energy: total energy, hartree.
        levels: eigenvalues of the filled shells, one mapping per spin channel.
        radii, density: the total density on a fine logarithmic grid.
        orbitals: R(r) / r^ell of the first spin channel, by shell.
    """

    energy: float
    levels: list[dict[Shell, float]]
    radii: Array
    density: Array
    orbitals: dict[Shell, LogTable]

    def screening(self, electrons: float, reach: float) -> LogTable:
        """Three rows: the atom's density, a model of it, and r times the model's potential.

        The model is the density faded out within `reach` bohr, plus a Gaussian that brings its
        charge to `electrons`.
        """
        radii, logs = self.radii, np.log(self.radii)

        def running_integral(density: Array, power: int) -> Array:
            return CubicSpline(logs, 4 * np.pi * density * radii**power).antiderivative()(logs)

        fading = np.exp(-((2.3 * radii / reach) ** 4))
        model, gaussian = self.density * fading, np.exp(-(radii**2) / 3) * fading
        lacking = electrons - running_integral(model, 3)[-1]
        model += gaussian * lacking / running_integral(gaussian, 3)[-1]
        # Integrating the table itself keeps density and potential consistent to its accuracy.
        outside = running_integral(model, 2)
        potential = running_integral(model, 3) + radii * (outside[-1] - outside)
        return LogTable(radii, np.array([self.density, model, potential]))


class _RadialBasis:
    """Splines for u = r R(r) that vanish at both ends, with their Gauss rule."""

    def __init__(self, number: int, growth: float) -> None:
        offset = 0.25 / number
        elements = int(np.log(_RADIUS / offset) / growth)
        breaks = np.geomspace(offset, _RADIUS + offset, elements + 1) - offset
        knots = open_knots(breaks, _DEGREE)
        self.splines = BSpline(knots, np.eye(len(knots) - _DEGREE - 1)[:, 1:-1], _DEGREE)
        self.r, self.weights = gauss_rule(breaks, _DEGREE + 3)
        self.values, slopes = self.splines(self.r), self.splines(self.r, 1)
        self.slopes = slopes - self.values / self.r[:, None]  # r R'(r)
        self.mass = self.matrix(1.0)
        self.stiffness = slopes.T * self.weights @ slopes
        self.centrifugal = self.matrix(0.5 / self.r**2)
        self._poisson = np.linalg.solve(self.stiffness, self.values.T * (self.weights / self.r))

    def matrix(self, potential: Array | float) -> Array:
        return self.values.T * (self.weights * potential) @ self.values

    def kinetic(self, ell: int) -> Array:
        return self.stiffness / 2 + ell * (ell + 1) * self.centrifugal

    def hartree(self, charge: Array) -> Array:
        """The potential of the charge per unit radius, 4 pi r^2 rho."""
        return self.values @ (self._poisson @ charge) / self.r + self.weights @ charge / _RADIUS

    def solve(self, potential: Array, shells: Sequence[Shell]) -> dict[Shell, Array]:
        """Coefficients of the shells' orbitals in a potential matrix."""
        vectors = {
            ell: eigh(self.kinetic(ell) + potential, self.mass, check_finite=False)[1]
            for ell in {shell.ell for shell in shells}
        }
        return {shell: vectors[shell.ell][:, shell.n - shell.ell - 1] for shell in shells}


def solve_atom(
    number: int,
    fillings: Sequence[ShellOccupations],
    functional: Functional,
    shells: Sequence[Shell] = (),
    tolerance: float = 1e-6,
    growth: float = 0.2,
) -> RadialAtom:
    """Solve -u''/2 + (l(l+1)/(2 r^2) - Z/r + v_H + v_xc) u = e u self-consistently. Not collective.

    Args:
        number: the nuclear charge Z.
        fillings: electrons by shell, for one channel (unpolarised) or two (up, down).
        shells: the orbitals to tabulate. Empty ones are confined, to stay useful as a guess.
        tolerance: on the integral of |rho_out - rho_in|. The energy's error is its square.
        growth: the relative width of the radial elements.
    """
    basis = _RadialBasis(number, growth)
    r, weights = basis.r, basis.weights
    nuclear = basis.matrix(-number / r)
    # A rough Thomas-Fermi screening that leaves the charge 1 at long range, so all shells bind.
    screened = basis.matrix(-(1 + (number - 1) / (1 + 0.7 * number ** (1 / 3) * r) ** 2) / r)
    potentials = [screened] * len(fillings)
    previous: Array = np.zeros((len(fillings), len(r)))
    for step in range(_MAX_STEPS):
        damping = _DAMPING if step < _MAX_STEPS // 4 else _DAMPING / 2  # a d shell may oscillate
        orbitals = [basis.solve(v, list(f)) for v, f in zip(potentials, fillings, strict=True)]
        charge, slope = _radial_charge(basis, orbitals, fillings)
        interaction, outputs = _interaction(basis, functional, charge, slope)
        if (np.abs(charge - previous) @ weights).sum() < tolerance * damping:
            break
        previous = charge
        potentials = [
            old + damping * (nuclear + new - old)
            for old, new in zip(potentials, outputs, strict=True)
        ]
    else:
        raise ParksError(f"The radial atom Z = {number} does not converge with {functional.name}.")

    energy, levels = interaction, []
    for channel, filling, output in zip(orbitals, fillings, outputs, strict=True):
        bare = {s: float(c @ (basis.kinetic(s.ell) + nuclear) @ c) for s, c in channel.items()}
        energy += sum(filling[s] * bare[s] for s in channel)
        levels.append({s: bare[s] + float(c @ output @ c) for s, c in channel.items()})

    radii = np.exp(np.arange(np.log(_RADIUS), np.log(1e-7 / number), -LOG_STEP))[::-1]
    table = basis.splines(radii) / radii[:, None]
    confined = basis.solve(potentials[0] + basis.matrix((r / 12) ** 4), shells) | orbitals[0]
    density = np.zeros_like(radii)
    for channel, filling in zip(orbitals, fillings, strict=True):
        for shell, coefficients in channel.items():
            density += filling[shell] * (table @ coefficients) ** 2 / (4 * np.pi)
    return RadialAtom(
        float(energy),
        levels,
        radii,
        density,
        {s: LogTable(radii, table @ confined[s] / radii**s.ell) for s in shells},
    )


def _radial_charge(
    basis: _RadialBasis,
    orbitals: Sequence[Mapping[Shell, Array]],
    fillings: Sequence[ShellOccupations],
) -> tuple[Array, Array]:
    """4 pi r^2 times the density and times its slope, each (spins, points)."""
    charge, slope = np.zeros((2, len(fillings), len(basis.r)))
    for spin, filling in enumerate(fillings):
        for shell, coefficients in orbitals[spin].items():
            u = basis.values @ coefficients
            charge[spin] += filling[shell] * u * u
            slope[spin] += 2 * filling[shell] * u * (basis.slopes @ coefficients)
    return charge, slope


def _interaction(
    basis: _RadialBasis, functional: Functional, charge: Array, slope: Array
) -> tuple[float, list[Array]]:
    """E_H + E_xc, and its derivative as a matrix per spin channel."""
    area = 4 * np.pi * basis.r**2
    hartree = basis.hartree(charge.sum(axis=0))
    xc = functional.evaluate(
        charge / area, (slope / area)[:, None] if functional.uses_gradient else None
    )
    matrices = [basis.matrix(hartree + potential) for potential in xc.potential]
    if xc.flux is not None:
        for matrix, flux in zip(matrices, xc.flux[:, 0], strict=True):
            half = basis.values.T * (basis.weights * flux) @ basis.slopes
            matrix += half + half.T
    return float(basis.weights @ (area * xc.energy + hartree * charge.sum(axis=0) / 2)), matrices
