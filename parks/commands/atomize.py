"""The command `atomize`: the energy that parts a molecule or a crystal into its free atoms."""

from collections import Counter
from dataclasses import replace
from typing import Any

from ase import Atoms
from ase.data import atomic_numbers

from parks.commands.calculation import Calculation, Outcome
from parks.commands.difference import difference
from parks.errors import InputError
from parks.job.job import Job
from parks.methods.base import Request
from parks.methods.choice import method_for
from parks.methods.ground_state import GroundState
from parks.physics.atom.shells import by_hunds_rule, ground_filling
from parks.physics.systems.crystal import Crystal
from parks.physics.systems.molecule import Molecule
from parks.runtime.context import Context
from parks.runtime.events import Note

_OF_THE_MOLECULE = {"multiplicity", "moments", "forces", "empty"}
_NOT_FOR_ATOMS = "field", "patches", "cuts", "hubbard", "spin_orbit_scf"
_FROM_A_CRYSTAL = {"xc", "precision", "relativity", "max_iterations", "max_memory"}

Part = dict[str, Any]
"""A solved atom, molecule or crystal, as an entry of the result's key `atomization`."""


class Atomization(Calculation):
    """D = the sum of the free atoms' energies, less that of the whole; the nuclei are at rest.

    Each atom is in its lowest state. The ground state's keys are those of the whole.
    """

    def __init__(self, context: Context) -> None:
        super().__init__(context, Request())
        options, system = self.job.options, self.job.system
        assert isinstance(system, Molecule | Crystal)
        self._counts = Counter(system.symbols)
        if options.charge:
            raise InputError(
                f"An ion, of charge {options.charge:+d}, does not part into neutral atoms. Use "
                "'run' on it and on the fragments that you mean, and subtract."
            )
        for name in (name for name in _NOT_FOR_ATOMS if getattr(options, name)):
            raise InputError(f"The option '{name}' does not carry over to free atoms. Remove it.")
        if isinstance(system, Crystal) and options.relativity == "scalar":
            raise InputError(
                "With --relativity scalar, a crystal's energy is not on the scale of its free "
                "atoms. Leave that out; the crystal is scalar-relativistic all the same."
            )

    def execute(self) -> Outcome:
        progress: dict[str, Any] = self.context.checkpoints.progress("atomization", {"atoms": {}})
        steps = 0
        for symbol in (symbol for symbol in self._counts if symbol not in progress["atoms"]):
            self.context.observe(Note(f"\nSolving     {symbol}", fresh=True))
            job = self._atom(symbol)
            state = method_for(replace(self.context, job=job), Request()).solve(job.system)
            steps += state.iterations
            if state.failure is not None:
                failure = f"In the free {symbol} atom: {state.failure}"
                keys = {"iterations": steps, "energy": state.energy, "error_estimate": None}
                return Outcome(keys | {"eigenvalues": [], "unknowns": 0, "warnings": []}, failure)
            progress["atoms"][symbol] = {"count": self._counts[symbol]} | _part(state)
        self.context.observe(Note(f"\nSolving     {self.job.system.formula}", fresh=True))
        state = self.method.solve(self.job.system)
        outcome = self.outcome_of(state).adding(iterations=steps + state.iterations)
        if state.failure is not None:
            return outcome
        return outcome.adding(**_difference(_part(state), progress["atoms"]))

    def _atom(self, symbol: str) -> Job:
        """Return a free atom's job. Where no search finds its spin, it has the measured one."""
        options, kept = self.job.options, _FROM_A_CRYSTAL if self.job.kind == "crystal" else None
        values = options.model_dump(exclude_unset=True, include=kept, exclude=_OF_THE_MOLECULE)
        alone = replace(self.job, source=Atoms(symbol), options=options.model_validate(values))
        if (job := alone.changed({})).takes("occupations") or job.options.unpolarized:
            return job
        up, down = by_hunds_rule(ground_filling(atomic_numbers[symbol]))
        return job.changed({"multiplicity": round(sum(up.values()) - sum(down.values())) + 1})


def _part(state: GroundState) -> Part:
    return {
        "multiplicity": state.keys.get("multiplicity"),
        "energy": state.energy,
        "error_estimate": state.estimate and state.estimate.total,
        "error_terms": state.estimate and state.estimate.terms,
        "corrected_energy": state.estimate and state.estimate.corrected_energy,
        "warnings": list(state.warnings),
    }


def _difference(molecule: Part, atoms: dict[str, Part]) -> dict[str, Any]:
    """Return the result's keys on the reaction of the whole to its atoms."""
    parts = [(-1, molecule), *((atom["count"], atom) for atom in atoms.values())]
    energy, error, _ = difference(parts)
    warnings = list(molecule["warnings"])
    for symbol, atom in atoms.items():
        own = (text for text in atom["warnings"] if text not in molecule["warnings"])
        warnings += [f"In the free {symbol} atom: {text}" for text in own]
    return {
        "atomization_energy": energy,
        "atomization": {"molecule": molecule, "atoms": atoms},
        "error_estimate": error,
        "error_terms": None,
        "warnings": warnings,
    }
