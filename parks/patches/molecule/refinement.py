"""The next resolution, after an estimate has missed the precision. Nothing here is collective."""

from dataclasses import replace
from math import ceil, log, log10, sqrt

from parks.patches.molecule.estimate import ErrorTerms
from parks.patches.molecule.planning.plan import MoleculePlan
from parks.patches.molecule.planning.resolution import DIGITS_PER_DEGREE, Integration, Resolution

# Each term's share of the allowed error. A term over its share is refined to half of that share.
_ORBITALS, _OTHER = 0.5, 0.1
_MOST_GAIN, _MOST_VACUUM = 300.0, 100.0


def _gain(error: float, allowed: float) -> float:
    """Return the factor by which an error should fall: 1 if allowed, else to half of `allowed`."""
    return 1.0 if error <= allowed else min(2 * error / allowed, _MOST_GAIN)


def refined(
    old: Resolution, plan: MoleculePlan, atoms: int, errors: ErrorTerms, allowed: float
) -> Resolution:
    """Return a resolution that is finer only where the estimated errors are too large.

    That may be in some patches, in the Hartree potential or in the quadrature. `allowed` is the
    whole molecule's error, in hartree.
    """
    overall = _gain(errors.patches.sum(), _ORBITALS * allowed)
    gains = dict.fromkeys(range(atoms), overall)
    if plan.atoms and overall > 1:
        shares = zip(plan.atoms, errors.patches, strict=True)
        gains = {atom: _gain(error, _ORBITALS * allowed / atoms) for atom, error in shares}
    density = _gain(errors.quadrature, _OTHER * allowed) ** (1 / 6)
    coulomb = errors.hartree + (errors.exchange or 0.0)
    return replace(
        old,
        gains={atom: old.gains.get(atom, 1.0) * gain for atom, gain in gains.items()},
        hp_degree=old.hp_degree + ceil(log10(overall) / DIGITS_PER_DEGREE),
        hartree=old.hartree.sharpened(_gain(coulomb, _OTHER * allowed)),
        loop=_denser(old.loop, density),
        final=_denser(old.final, density),
    )


def _denser(integration: Integration, factor: float) -> Integration:
    """Return the integration with `factor` times the points per element."""
    return replace(integration, quadrature=integration.quadrature.denser(factor))


def wider(vacuum: float, errors: ErrorTerms, allowed: float, homo_energy: float) -> float:
    """Return the vacuum, in bohr, that brings the boundary's error within its share of `allowed`.

    That error falls like the density of the HOMO, whose eigenvalue is `homo_energy` hartree.
    """
    kappa = sqrt(max(-2 * homo_energy, 0.01))
    added = log(_gain(errors.box, _OTHER * allowed)) / (2 * kappa)
    return min(vacuum + ceil(2 * added) / 2, _MOST_VACUUM)
