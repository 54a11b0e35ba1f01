"""From a wanted precision to degrees, knots, quadrature and the size of the box.

The constants are calibrated by `scripts/calibrate`; docs/validation.md has the outcome.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from math import ceil, log, log10, sqrt

from parks.patches.integration.quadrature import GaussQuadrature, Quadrature, SplineQuadrature
from parks.patches.mesh.molecular import Grading

LOOSEST_PRECISION, TIGHTEST_PRECISION = 1e-3, 1e-7
START_VACUUM = 14.0
"""Bohr from the outermost nuclei to the walls, until the highest level is known."""

HP_SIGMA, HP_SLOPE = 0.25, 1.5
"""Orbitals decay, which a pure cusp does not, so these beat Gui and Babuska's 0.17 and 3."""

DIGITS_PER_DEGREE = 0.79
"""What hp-DG gains in an atom's energy."""

_SAFETY = 10.0  # the precision over the nominal error of a free atom


@dataclass(frozen=True)
class Integration:
    """How the energy is integrated; `faint_density` is as for `Functional.evaluate`."""

    quadrature: Quadrature
    faint_density: float


@dataclass(frozen=True)
class Resolution:
    """Everything that sets the discretisation error, except the box.

    Attributes:
        orbitals, hartree: the splines of the orbitals and of the Hartree potential.
        hartree_vacuum: bohr to the walls of the Hartree potential's box.
        hp_degree: the highest degree of hp-DG, which replaces both.
        loop: for the SCF loop. Its error enters the final energy only squared.
        final: for one last evaluation of the energy.
        gains: by atom, how many times less than `orbitals` its patch should err.
        coarse_spacing: bohr, in the coarse space of the Hartree potential's preconditioner.
    """

    orbitals: Grading
    hartree: Grading
    hartree_vacuum: float
    hp_degree: int
    loop: Integration
    final: Integration
    gains: Mapping[int, float] = field(default_factory=dict)
    coarse_spacing: float = 0.6


def _resolution(error: float, heaviest: int) -> Resolution:
    """The cheapest splines that leave about `error` hartree in a free atom, as fitted to H..Kr."""
    degree = max(4, round(6.5 + 0.65 * log10(1e-5 / error) + 0.9 * log(heaviest / 8)))
    growth = 0.58 * (error / 1e-5) ** 0.046
    return Resolution(
        # The cusp costs an energy of order Z^5 h^3.
        orbitals=Grading(
            degree, growth, 9 * error ** (1 / 3), 5 / 3, tail=5 - 0.6 * log10(error), kinked=True
        ),
        # Without the atoms' share the potential goes like r^3 at a nucleus, which costs h^7.
        # It falls off more slowly than the orbitals do.
        hartree=Grading(degree, 0.85 * growth, error ** (1 / 7), 1.0, tail=20.0, kinked=False),
        # The image of a dipole p in walls at a distance L costs about p^2 / (4 L^3).
        hartree_vacuum=5 / error ** (1 / 3),
        # With the degree p an atom errs by about Z^2.65 10^(-0.6 - DIGITS_PER_DEGREE p).
        hp_degree=max(ceil(log10(heaviest**2.65 / (8 * error)) / DIGITS_PER_DEGREE), 5),
        loop=Integration(SplineQuadrature(degree + 2, 1.5), 2e-3 * error**0.6),
        final=Integration(SplineQuadrature(degree + 3, 2.2), 0.0),
    )


def on_gauss_points(resolution: Resolution) -> Resolution:
    """With the quadrature for patches of few elements, or of several degrees."""
    loop = replace(resolution.loop, quadrature=GaussQuadrature(2, 1))
    return replace(resolution, loop=loop, final=Integration(GaussQuadrature(2, 1.5), 0.0))


def resolution_for(precision: float, heaviest: int) -> Resolution:
    """Meets `precision`, hartree per atom, in molecules of atomic numbers up to `heaviest`."""
    return _resolution(min(precision, LOOSEST_PRECISION) / _SAFETY, heaviest)


def start_resolution_for(precision: float, heaviest: int) -> Resolution:
    """A much cheaper resolution, on which the SCF loop takes most of its steps."""
    return _resolution(3e-3 * (min(precision, LOOSEST_PRECISION) / 1e-4) ** 0.5, heaviest)


def for_exchange(resolution: Resolution, radius: float) -> Resolution:
    """For the orbitals' pair potentials, in a molecule of this `radius`, bohr."""
    # An orbital's dipole is taken about the centre of the box, and its image costs p^2 / L^3.
    reach = resolution.hartree_vacuum * max(1.0, radius / 3) ** (2 / 3)
    # With so many solves, a dearer preconditioner that halves their steps pays.
    return replace(resolution, hartree_vacuum=reach, coarse_spacing=0.3)


def vacuum_for(precision: float, highest_level: float) -> float:
    """Bohr from the outermost nuclei to walls that cost a few per cent of `precision`.

    The cost falls like the density, exp(-2 kappa L) with kappa = sqrt(-2 level). A level that
    is not bound has no such limit, and stays in the starting box.
    """
    if highest_level >= 0:
        return START_VACUUM
    kappa = min(max(sqrt(-2 * highest_level), 0.2), 1.0)
    # In half-bohr steps, so that the mesh does not follow the level's last digits.
    return round(2 * (3 + log(50 / min(precision, LOOSEST_PRECISION)) / (2 * kappa))) / 2
