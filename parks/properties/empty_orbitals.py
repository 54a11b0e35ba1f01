"""A molecule's lowest empty orbitals, in its converged potential."""

from collections.abc import Iterator, Sequence

import numpy as np

from parks.job.options.options import Options
from parks.methods.ground_state import GroundState
from parks.methods.molecule.converged import ConvergedMolecule
from parks.patches.molecule.states.empty_orbitals import EmptyOrbitals, lowest_empty
from parks.properties.findings import Findings, by_spin
from parks.runtime.context import Context


def empty_orbitals(context: Context, state: GroundState) -> Findings:
    """Find as many eigenvalues for each spin as the option `empty` asks for, in hartree."""
    options, converged = context.job.options, ConvergedMolecule.of(state)
    with context.stopwatch.phase("empty orbitals"):
        equations, potential = converged.equations, converged.potential
        empty = [
            lowest_empty(equations, potential, spin, *channel, options.empty, options.precision)
            for spin, channel in enumerate(
                zip(converged.orbitals, converged.occupations, strict=True)
            )
        ]
    keys = {"empty_eigenvalues": by_spin([spin.eigenvalues for spin in empty])}
    return Findings(keys, list(_warnings(options, empty)))


def _warnings(options: Options, empty: Sequence[EmptyOrbitals]) -> Iterator[str]:
    eigenvalues = np.concatenate([spin.eigenvalues for spin in empty])
    errors = np.concatenate([spin.errors for spin in empty])
    if unbound := np.count_nonzero(eigenvalues >= 0):
        yield (
            f"Of {len(eigenvalues)} empty orbitals, {unbound} {'is' if unbound == 1 else 'are'} "
            "unbound. Eigenvalues above zero belong to the box, and fall towards zero as it grows."
        )
    if (rough := (eigenvalues < 0) & (errors > 10 * options.precision)).any():
        yield (
            f"The eigenvalues from {eigenvalues[rough].min():.4f} Ha on are good to only about "
            f"{errors[rough].max():.0e} Ha. They reach far out; a larger --vacuum helps."
        )
