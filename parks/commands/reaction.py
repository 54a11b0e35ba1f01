"""The command `reaction`: the energy of products less reactants, with the error of that."""

from dataclasses import replace
from math import log10
from typing import Any

from ase.units import Hartree, kcal, mol

from parks.commands.batch import Batch
from parks.commands.calculation import Outcome
from parks.commands.difference import Difference, difference
from parks.job.job import Part
from parks.results.result import Result, keys_of
from parks.runtime.events import Note

_LOOSEST, _TIGHTEST = 1e-3, 1e-7  # hartree per atom
_KCAL = kcal / mol / Hartree


class Reaction(Batch):
    """A batch of the species, at their given geometries."""

    def execute(self) -> Outcome:
        parts, wanted = self.job.parts, self.job.options.reaction_precision
        precision, steps = _LOOSEST if wanted else None, 0
        while wanted and precision:
            self.context.observe(Note(f"\nTrying      {precision:g} Ha per atom"))
            results = self._at(precision, "run")
            if not all(each.converged for each in results):
                return self.outcome_with(results)
            error = self._difference(results).error
            if error is None or error <= wanted or precision <= _TIGHTEST:
                break
            steps += sum(each.iterations for each in results)
            self.context.observe(Note(f"  The error bar is {error / _KCAL:.2g} kcal/mol"))
            # The bar falls about as the precision does, and too loose a guess costs little.
            tighter = min(precision / 10, 3 * precision * wanted / error)
            precision = max(10.0 ** round(log10(tighter)), _TIGHTEST)
        if precision is None:
            results = self.solved(parts)
        elif self.job.options.vibrations:
            results = self._at(min(precision, self.job.options.precision), "vibrations")
        outcome = self.outcome_with(results)
        if outcome.failure is not None:
            return outcome
        energy, error, corrected = self._difference(results)
        if wanted and (error is None or error > wanted):
            reached = "is unknown" if error is None else f"stays at {error / _KCAL:.2g} kcal/mol"
            outcome = replace(outcome, failure=f"The error bar {reached}. Loosen --precision.")
        keys = {"counts": [part.count for part in parts], "precision": results[0].job["precision"]}
        keys["corrected_energy"] = corrected
        return outcome.adding(
            iterations=outcome.keys["iterations"] + steps,
            reaction_energy=energy,
            error_estimate=error,
            reaction=keys | (self._thermal(results, energy) if self.job.options.vibrations else {}),
        )

    def _at(self, precision: float, command: str) -> list[Result]:
        parts: list[Part] = []
        for part in self.job.parts:
            assert part.job is not None
            job = replace(part.job.changed({"precision": precision}), command=command)
            parts.append(replace(part, job=job))
        return self.solved(parts, f"-{precision:.0e}" + "-vibrations" * (command != "run"))

    def _difference(self, results: list[Result]) -> Difference:
        pairs = zip(self.job.parts, results, strict=True)
        return difference([(part.count, keys_of(result)) for part, result in pairs])

    def _thermal(self, results: list[Result], energy: float) -> dict[str, Any]:
        """Return the changes of the thermal functions, in hartree, and their conditions."""
        keys = {
            "zero_point_energy": 0.0,
            "enthalpy": energy,
            "gibbs_energy": energy,
            "entropy": 0.0,
        }
        for part, result in zip(self.job.parts, results, strict=True):
            gas = result.thermochemistry or {}
            at = gas["temperatures"].index(gas["temperature"])
            for name in keys:
                keys[name] += part.count * (gas[name][at] if name in gas else getattr(result, name))
        return keys | {name: gas[name] for name in ("temperature", "pressure", "concentration")}
