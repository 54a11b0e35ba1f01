"""The reasons why a molecule's precision may not hold, as sentences for the user."""

from collections.abc import Iterator

from parks.job.options.options import Options
from parks.methods.molecule.comparison import ComparedState
from parks.methods.molecule.search import StateSearch
from parks.methods.molecule.stages import StageResult, Stages
from parks.patches.molecule.planning.resolution import vacuum_for
from parks.physics.relativity import KRYPTON
from parks.physics.systems.molecule import Molecule

_RADON = 86
_UNSETTLED = 0.01  # hartree
_TAIL = 12  # widths of a smearing above the HOMO, within which orbitals hold electrons that matter


def reaches_continuum(options: Options, homo: float | None) -> bool:
    """Return whether electrons are in orbitals that only the box binds, given the HOMO energy."""
    return homo is not None and homo + _TAIL * options.smearing >= 0


def molecule_warnings(options: Options, stages: Stages, last: StageResult) -> list[str]:
    """Return the warnings about the `last` stage that was solved. Not collective."""
    warnings, precision, vacuum = [], options.precision, last.spaces.plan.vacuum
    if (heaviest := stages.molecule.numbers.max()) > KRYPTON and not stages.relativistic:
        warnings.append(
            "There are elements past Kr. The calculation is non-relativistic, which matters for "
            "them. Leave out --relativity none."
        )
    if heaviest > _RADON:
        warnings.append("The precision is not calibrated for elements past Rn.")
    if given := options.mesh_overrides:
        warnings.append(f"The mesh is fixed by {', '.join(given)}, so the precision does not hold.")
    homo = last.state.homo
    if homo is not None and homo >= 0:
        warnings.append(
            f"The HOMO, at {homo:+.4f} Ha, is not bound. The energy depends on the box (vacuum "
            f"{vacuum:g} bohr), so it has no error bar. A hybrid such as wb97x binds most anions."
        )
    elif homo is not None and vacuum < vacuum_for(10 * precision, homo) - 0.5:
        warnings.append(
            f"A vacuum of {vacuum:g} bohr may be too small for this precision: the HOMO, at "
            f"{homo:.4f} Ha, asks for {vacuum_for(precision, homo):g}."
        )
    if last.stage.occupations == "ensemble":
        warnings.append(
            "Orbitals compete for electrons, and their occupations were relaxed. The state is "
            "self-consistent, but such systems often have several, and another may be lower."
        )
    if options.smearing and reaches_continuum(options, homo):
        warnings.append(
            f"A smearing of {options.smearing:g} Ha reaches the continuum, of which only a few "
            "orbitals are computed. So the energy has no error bar; use less smearing."
        )
    for term in stages.added_terms:
        warnings += term.warnings(stages.molecule, last.spaces.plan.mesh.box, homo)
    return warnings


def state_warnings(options: Options, molecule: Molecule, search: StateSearch) -> Iterator[str]:
    """Yield the reasons why the chosen state may not be the ground state. Not collective."""
    if lower := search.comparison.lower_spins():
        others = "; ".join(f"by {-state.energy:.4f} Ha {_asking_for(state)}" for state in lower)
        yield f"This is not the ground state. Another spin lies lower: {others}."
    states = search.comparison.states()
    chosen = next((state for state in states if state.chosen), None)
    if unsettled := [s for s in states if s.error > _UNSETTLED and s.energy < s.error]:
        spins = " and ".join(dict.fromkeys(str(state.multiplicity) for state in unsettled))
        yield (
            f"A trial state of multiplicity {spins} has not settled, and may be lower. Try "
            "--multiplicity, --moments or --smearing 0.01."
        )
    if search.may_be_saddle:
        yield (
            "This state has a small gap, and may be a saddle point: mixing its orbitals may lower "
            "it by 1e-3 Ha or so, beyond the error bar. The check for that has not settled."
        )
    allowed = options.precision * len(molecule.numbers)
    for state in states if chosen and options.occupations == "lowest" else ():
        assert chosen is not None
        kinds = [(each.multiplicity, each.restricted) for each in (state, chosen)]
        other = kinds[0] == kinds[1] and state.occupations != chosen.occupations
        if other and state.error - state.energy > allowed and state.error <= _UNSETTLED:
            yield (
                f"The state with {state.occupations} occupations is too near to be told apart in "
                f"the start basis, and may be up to {state.error - state.energy:.0e} Ha lower. "
                f"Compare with --occupations {state.occupations}."
            )
            return


def _asking_for(state: ComparedState) -> str:
    if state.moments is None:
        return f"with --multiplicity {state.multiplicity}"
    moments = " ".join(f"{round(moment, 1) + 0.0:g}" for moment in state.moments)
    return f"with broken spin symmetry, --moments {moments}"
