"""The next resolution, after an estimate has missed the precision. Nothing here is collective."""

from dataclasses import replace
from math import ceil, log, log10, sqrt

from parks.patches.integration.quadrature import SplineQuadrature
from parks.patches.molecule.estimate import ErrorTerms
from parks.patches.molecule.plan import MoleculePlan
from parks.patches.molecule.resolution import DIGITS_PER_DEGREE, Integration, Resolution

# What each part may take of the allowed error. One that takes more is brought to half of that.
_ORBITALS, _OTHER = 0.5, 0.1
_MOST_GAIN, _MOST_VACUUM = 300.0, 100.0


def _gain(error: float, allowed: float) -> float:
    return 1.0 if error <= allowed else min(2 * error / allowed, _MOST_GAIN)


def refined(
    old: Resolution, plan: MoleculePlan, atoms: int, errors: ErrorTerms, allowed: float
) -> Resolution:
    """Finer only where the error is: in some patches, the Hartree potential or the quadrature."""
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
    rule = integration.quadrature
    if not isinstance(rule, SplineQuadrature):
        return integration
    return replace(integration, quadrature=replace(rule, ratio=rule.ratio * factor))


def wider(vacuum: float, errors: ErrorTerms, allowed: float, highest_level: float) -> float:
    """Bohr to the walls, whose cost falls like the highest level's density."""
    kappa = sqrt(max(-2 * highest_level, 0.01))
    added = log(_gain(errors.box, _OTHER * allowed)) / (2 * kappa)
    return min(vacuum + ceil(2 * added) / 2, _MOST_VACUUM)
