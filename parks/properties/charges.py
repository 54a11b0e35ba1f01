"""The atoms' charges by Hirshfeld's partition (Theor. Chim. Acta 44, 129)."""

from parks.methods.ground_state import GroundState
from parks.methods.molecule.converged import ConvergedMolecule
from parks.parallel.failure import map_over_ranks
from parks.patches.molecule.states.spin import hirshfeld_shares
from parks.physics.atom.shells import minimal_shells
from parks.physics.atom.tables import AtomTables
from parks.properties.findings import Findings
from parks.runtime.context import Context


def hirshfeld_charges(context: Context, state: GroundState) -> Findings:
    """Find q_A = Z_A - the integral of rho rho_A / (sum of rho_B), for neutral LDA atoms rho_A."""
    converged = ConvergedMolecule.of(state)
    with context.stopwatch.phase("charges"):
        equations = converged.on_the_finer_grid()
        density = equations.density(converged.orbitals, converged.occupations)
        starts = equations.atoms

        def neutral(number: int) -> AtomTables:  # a cation has started from ions
            return AtomTables.of(number, number, minimal_shells(number), bool(starts[number].zora))

        equations.atoms = map_over_ranks(context.comm, starts, neutral)
        electrons = hirshfeld_shares(equations, density.sum(axis=0))
    return Findings({"charges": (equations.molecule.numbers - electrons).tolist()})
