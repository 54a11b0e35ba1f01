"""The degrees, knots, quadrature and size of the box that a wanted precision calls for.

The constants are calibrated by `scripts/calibrate`; docs/methods/validation.md has the outcome.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from math import ceil, log, log10, sqrt

from parks.patches.integration.quadrature import GaussQuadrature, Quadrature, SplineQuadrature
from parks.patches.mesh.molecular import Grading

LOOSEST_PRECISION = 1e-3
START_VACUUM = 14.0
"""The bohr from the outermost nuclei to the boundary, until the HOMO energy is known."""

HP_SIGMA, HP_SLOPE = 0.25, 1.5
"""The ratio of hp-DG's layers in a molecule, and the rise of the degree from one to the next.

Orbitals decay, which a pure cusp does not, so these beat Gui and Babuska's 0.17 and 3.
"""

DIGITS_PER_DEGREE = 0.79
"""The digits of an atom's energy that hp-DG gains with each degree."""

TAU_CHECK = 1.25
"""How much denser a meta-GGA's final grid is along each axis than the one that checks it."""

TAU_PENALTY = 5.0
"""How much larger a meta-GGA's penalty is between contracted splines. Its factor on the kinetic
energy would else leave the form indefinite, since those attain the bound on their traces."""

_SAFETY = 10.0  # the precision over the nominal error of a free atom
_CONTRACTED_SAFETY = 2.8  # the precision over a molecule's error for each atom, with contraction
_ERROR_PER_DROPPED = 12.0  # three axes, and what the free atoms do not foresee


@dataclass(frozen=True)
class Integration:
    """The settings for integrating the energy.

    Attributes:
        faint_density: as for `Functional.evaluate`.
        digits: to which the nuclei's potential is integrated.
    """

    quadrature: Quadrature
    faint_density: float
    digits: float = 9.0


@dataclass(frozen=True)
class Resolution:
    """Everything that sets the discretisation error, except the box.

    Attributes:
        orbitals, hartree: the gradings of the splines of the orbitals and of the Hartree potential.
        hartree_vacuum: the distance to the boundary of the Hartree potential's box, in bohr.
        hp_degree: the highest degree of hp-DG, which uses neither grading.
        loop: the integration in the SCF loop. Its error enters the final energy only squared.
        final: the integration for one last evaluation of the energy.
        gains: by atom, the factor by which its patch should err less than `orbitals` would.
        coarse_spacing: the element size of the preconditioners' coarse spaces, in bohr.
        dropped: the hartree that contraction may drop on each axis of a patch; 0 for plain splines.
        grid: with contraction, the coarsest grading of the quadrature's elements.
        oversampling: the fewest of those for each node of the contracted functions.
        final_share: the error of the final quadrature over that of the loop's.
        diffuse: whether contraction keeps functions for electrons that are barely bound.
    """

    orbitals: Grading
    hartree: Grading
    hartree_vacuum: float
    hp_degree: int
    loop: Integration
    final: Integration
    gains: Mapping[int, float] = field(default_factory=dict)
    coarse_spacing: float = 0.6
    dropped: float = 0.0
    grid: Grading | None = None
    oversampling: float = 1.4
    final_share: float = 0.02
    diffuse: bool = False


def _resolution(error: float, heaviest: int) -> Resolution:
    """Return the cheapest resolution for `error` hartree in a free atom, as fitted to H..Kr."""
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
        # The image of a dipole p in a boundary at a distance L costs about p^2 / (4 L^3).
        hartree_vacuum=5 / error ** (1 / 3),
        # With the degree p an atom errs by about Z^2.65 10^(-0.6 - DIGITS_PER_DEGREE p).
        hp_degree=max(ceil(log10(heaviest**2.65 / (8 * error)) / DIGITS_PER_DEGREE), 5),
        loop=Integration(SplineQuadrature(degree + 2, 1.5), 2e-3 * error**0.6),
        final=Integration(SplineQuadrature(degree + 3, 2.2), 0.0),
    )


def on_gauss_points(resolution: Resolution) -> Resolution:
    """Return the resolution with Gauss rules, for patches of few elements or several degrees."""
    loop = replace(resolution.loop, quadrature=GaussQuadrature(2, 1))
    return replace(resolution, loop=loop, final=Integration(GaussQuadrature(2, 1.5), 0.0))


def resolution_for(precision: float, heaviest: int, contract: bool = False) -> Resolution:
    """Return the resolution that meets `precision`, in hartree per atom, in a molecule.

    `heaviest` is the molecule's largest atomic number. The splines are plain, unless told to
    `contract`.
    """
    precision = min(precision, LOOSEST_PRECISION)
    plain = _resolution(precision / _SAFETY, heaviest)
    # At a tight precision, more factors lie just below what is dropped.
    error = precision / _CONTRACTED_SAFETY * min(precision / 1e-4, 1.0) ** 0.08
    return contracted(plain, error) if contract else plain


def start_resolution_for(precision: float, heaviest: int, contract: bool = False) -> Resolution:
    """Return the much cheaper first resolution, on which the SCF loop takes most of its steps."""
    error = 3e-3 * (min(precision, LOOSEST_PRECISION) / 1e-4) ** 0.5
    plain = _resolution(error, heaviest)
    return for_energy_alone(contracted(plain, 0.8 * error)) if contract else plain


def contracted(resolution: Resolution, error: float) -> Resolution:
    """Adapt a resolution to contracted splines, for about this `error` in hartree on each atom.

    The B-splines then cost only set-up, and get so fine that contraction makes the whole error.
    """
    plain, hartree, dropped = resolution.orbitals, resolution.hartree, error / _ERROR_PER_DROPPED
    digits, degree = -log10(dropped), max(plain.degree, 6)
    return replace(
        resolution,
        orbitals=replace(plain, core=0.25 * plain.core, growth=0.65 * plain.growth),
        grid=replace(plain, core=0.45 * plain.core, growth=1.15 * plain.growth),
        # The potential's error then stays near a hundredth of the precision.
        hartree=replace(hartree, degree=max(plain.degree - 1, 3), growth=1.15 * hartree.growth),
        coarse_spacing=2 * resolution.coarse_spacing,
        loop=Integration(
            SplineQuadrature(degree, 1.15), resolution.loop.faint_density, min(digits, 9)
        ),
        # A high degree brings points near the nucleus, where forces need the density's slope.
        final=Integration(SplineQuadrature(degree + 5, 1.6), 0.0, min(digits + 2, 9)),
        dropped=dropped,
        final_share=0.004,
    )


def for_energy_alone(resolution: Resolution) -> Resolution:
    """Give a contracted resolution about half the quadrature points, and a coarser potential.

    That costs the energy about a twentieth of the precision, but would spoil forces.
    """
    degree = resolution.orbitals.degree
    loop = replace(resolution.loop, quadrature=SplineQuadrature(degree - 1, 1.0))
    final = replace(resolution.final, quadrature=SplineQuadrature(degree + 2, 1.3))
    hartree = replace(resolution.hartree, growth=1.25 * resolution.hartree.growth)
    return replace(resolution, hartree=hartree, loop=loop, final=final, final_share=0.02)


def for_few_atoms(resolution: Resolution, moving: bool) -> Resolution:
    """Give a contracted resolution a few more factors, closer points and a finer potential.

    A small molecule can afford them, and its atoms' errors do not average out. If forces are
    `moving` it, the final points are closer still, since a soft angle magnifies their error.
    """
    degree = max(resolution.orbitals.degree, 6)
    loop = replace(resolution.loop, quadrature=SplineQuadrature(degree + 1, 1.4))
    final = replace(
        resolution.final, quadrature=SplineQuadrature(degree + 5, 2.4 if moving else 1.9)
    )
    hartree = replace(resolution.hartree, growth=resolution.hartree.growth / 1.15)
    dropped = resolution.dropped / 2
    return replace(resolution, hartree=hartree, loop=loop, final=final, dropped=dropped)


def for_response(resolution: Resolution) -> Resolution:
    """Adapt a contracted resolution to a polarisability, which errs more than the energy does.

    A mere field must not do so, since users subtract the energy without one.
    """
    loop = replace(resolution.loop, quadrature=resolution.final.quadrature)
    return replace(resolution, loop=loop, dropped=resolution.dropped / 4)


def for_exchange(resolution: Resolution, radius: float) -> Resolution:
    """Adapt a resolution to exact exchange's pair potentials, in a molecule of `radius` bohr."""
    # An orbital's dipole is taken about the centre of the box, and its image costs p^2 / L^3.
    reach = resolution.hartree_vacuum * max(1.0, radius / 3) ** (2 / 3)
    return replace(resolution, hartree_vacuum=reach)


def for_relativity(resolution: Resolution, lightest: int, final: bool) -> Resolution:
    """Adapt a resolution to relativity and Gaussian nuclei, from the atomic number `lightest`.

    Only the `final` one resolves the nuclei.
    """
    orbitals, grid = resolution.orbitals, resolution.grid
    growth = (grid or orbitals).growth
    near = growth * min((growth / 0.58) ** 2, 1.0) * final
    if grid is None:
        orbitals = replace(orbitals, near_growth=near, relativistic_from=lightest)
        return replace(resolution, orbitals=orbitals)
    # The grid integrates a negative part of the kinetic energy. Unless it is finer than all the
    # B-splines at a nucleus, some function there could lose more than it has.
    orbitals = replace(orbitals, near_growth=0.8 * near, relativistic_from=lightest)
    grid = replace(
        grid,
        core=orbitals.core / 1.5,
        near_growth=orbitals.near_growth / 1.5,
        near_widening=0.07,
        relativistic_from=lightest,
    )
    loop, last = (
        _of_degree(each, orbitals.degree + 1) for each in (resolution.loop, resolution.final)
    )
    return replace(resolution, orbitals=orbitals, grid=grid, loop=loop, final=last)


def _of_degree(integration: Integration, least: int) -> Integration:
    rule = integration.quadrature
    assert isinstance(rule, SplineQuadrature)
    return replace(integration, quadrature=replace(rule, degree=max(rule.degree, least)))


def radial_growth(precision: float, uses_tau: bool) -> float:
    """Return the growth of the radial elements that a free atom's orbitals need."""
    return min(max(0.08 * (precision / 1e-5) ** 0.25, 0.04), 0.2) if uses_tau else 0.2


def for_tau(resolution: Resolution, precision: float, forces: bool) -> Resolution:
    """Adapt a resolution to a meta-GGA, whose orbitals bend sharply between the shells.

    `forces` err in proportion to the SCF loop's quadrature, so that is then finer. With contracted
    splines it always is.
    """
    orbitals, grid, loop = resolution.orbitals, resolution.grid, resolution.loop
    if grid is None:
        growth = orbitals.growth * min(0.9 * (precision / 1e-5) ** 0.12, 1.0)
        loop = replace(loop, quadrature=(resolution.final if forces else loop).quadrature)
        final = replace(resolution.final, quadrature=resolution.final.quadrature.denser(TAU_CHECK))
        orbitals = replace(orbitals, growth=growth)
        return replace(resolution, orbitals=orbitals, loop=loop, final=final)
    growth = 2.4 * radial_growth(precision, True)
    loop = replace(loop, quadrature=SplineQuadrature(orbitals.degree, 1.0))
    return replace(
        resolution,
        orbitals=replace(orbitals, growth=min(growth, orbitals.growth)),
        grid=replace(
            grid,
            core=orbitals.core,
            growth=grid.growth * min(0.52 * (precision / 1e-5) ** 0.165, 0.87),
        ),
        loop=loop,
        final=replace(
            resolution.final, quadrature=SplineQuadrature(orbitals.degree + 2, TAU_CHECK)
        ),
        final_share=0.02,
        oversampling=min(max(2.2 - 0.5 * log10(precision / 1e-5), 1.7), 2.2),
    )


def vacuum_for(precision: float, homo_energy: float) -> float:
    """Return the vacuum, in bohr, at which the boundary costs a few per cent of `precision`.

    The vacuum L is the distance from the outermost nuclei to the boundary. Its cost falls like the
    density, exp(-2 kappa L), with kappa = sqrt(-2 eigenvalue) for the HOMO energy in hartree. An
    eigenvalue that is not bound has no such limit, and stays in the starting box.
    """
    if homo_energy >= 0:
        return START_VACUUM
    kappa = min(max(sqrt(-2 * homo_energy), 0.2), 1.0)
    # In half-bohr steps, so that the mesh does not follow the eigenvalue's last digits.
    return round(2 * (3 + log(50 / min(precision, LOOSEST_PRECISION)) / (2 * kappa))) / 2


def decay_within(vacuum: float, precision: float) -> float:
    """Return the kappa for which `vacuum_for` gives this vacuum, within the same bounds."""
    exponent = log(50 / min(precision, LOOSEST_PRECISION)) / 2
    return min(max(exponent / max(vacuum - 3, exponent), 0.2), 1.0)
