"""The reasons why a molecule's precision may not hold, as sentences for the user."""

from parks.job.options import Options
from parks.methods.molecule.stages import StageResult, Stages
from parks.patches.molecule.resolution import vacuum_for

_KRYPTON = 36


def molecule_warnings(options: Options, stages: Stages, last: StageResult) -> list[str]:
    """Return the warnings about the `last` stage that was solved. Not collective."""
    warnings, precision, vacuum = [], options.precision, last.spaces.plan.vacuum
    if stages.molecule.numbers.max() > _KRYPTON:
        warnings.append(
            "There are elements past Kr. The calculation is non-relativistic, which matters for "
            "them, and the precision is not calibrated for them."
        )
    if given := options.mesh_overrides:
        warnings.append(f"The mesh is fixed by {', '.join(given)}, so the precision does not hold.")
    homo = last.state.homo
    if homo is not None and homo >= 0:
        warnings.append(
            f"The HOMO, at {homo:+.4f} Ha, is not bound. The energy depends on the box (vacuum "
            f"{vacuum:g} bohr), and the precision does not cover that."
        )
    elif homo is not None and vacuum < vacuum_for(10 * precision, homo) - 0.5:
        warnings.append(
            f"A vacuum of {vacuum:g} bohr may be too small for this precision: the HOMO, at "
            f"{homo:.4f} Ha, asks for {vacuum_for(precision, homo):g}."
        )
    if last.stage.relaxed:
        warnings.append(
            "Levels compete for electrons, and their occupations were relaxed. The state is "
            "self-consistent, but such systems often have several, and another may be lower."
        )
    if options.smearing and homo is not None and homo + 12 * options.smearing > 0:
        warnings.append(
            f"A smearing of {options.smearing:g} Ha reaches the continuum, of which only a few "
            "levels are computed. The precision does not cover that; use less smearing."
        )
    if stages.broke_symmetry:
        warnings.append(
            "The highest levels are degenerate or compete, and one determinant of them was chosen "
            "for exact exchange. Another may be lower."
        )
    for term in stages.added_terms:
        warnings += term.warnings(stages.molecule, last.spaces.plan.mesh.box, homo)
    return warnings
