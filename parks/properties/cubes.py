"""The cube files that need more than the stored fields: the LUMO, the potential and the valence."""

from functools import partial

import numpy as np

from parks.methods.ground_state import GroundState
from parks.methods.molecule.converged import ConvergedMolecule
from parks.patches.local.transfer import portable
from parks.patches.molecule.states.empty_orbitals import lowest_empty
from parks.properties.findings import Findings
from parks.results.cube import CubeGrid
from parks.results.fields import MoleculeFields
from parks.runtime.context import Context

_UNBOUND = "The LUMO is unbound, so its cube file shows a state of the box."


def cubes_of_the_hamiltonian(context: Context, state: GroundState) -> Findings:
    """Evaluate those of `lumo`, `potential` and `valence` that `cube` names. Collective."""
    options, fields = context.job.options, state.fields
    if "valence" in (options.cube or ()):
        from parks.properties.valence import valence_cube  # a molecule need not load the crystals

        return valence_cube(context, state)
    names = {"lumo", "potential"}.intersection(options.cube or ())
    if not (names and isinstance(fields, MoleculeFields)):
        return Findings({})
    converged, grid = (
        ConvergedMolecule.of(state),
        CubeGrid(context.comm, fields, options.cube_spacing),
    )
    axes = [x - start for x, start in zip(grid.axes, fields.origin, strict=True)]
    cubes, warnings = [], []
    with context.stopwatch.phase("cubes"):
        equations, potential = converged.equations, converged.potential
        if "potential" in names:
            points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 3)
            values = equations.potential_at(points).values_on(axes)
            cubes.append(("potential.cube", values, "electrostatic potential, hartree per e"))
        channels = [*zip(converged.orbitals, converged.occupations, strict=True)]
        for spin, channel in enumerate(channels if "lumo" in names else ()):
            empty = lowest_empty(equations, potential, spin, *channel, 1, options.precision)
            lumo = portable(equations.spaces.orbitals.space, [empty.orbitals])
            name = "lumo" + ("-up", "-down")[spin] * (len(channels) == 2) + ".cube"
            cubes.append((name, lumo.on_grid(context.comm, axes)[0], "orbital, bohr^-3/2"))
            warnings += [_UNBOUND] * int(empty.eigenvalues[0] >= 0)
    return Findings({}, warnings, writers=[partial(grid.save, *cube) for cube in cubes])
