"""A molecule's property in ever richer bases, until the last has changed it little."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from parks.errors import InputError
from parks.linalg.blocks.response import Unstable
from parks.methods.ground_state import GroundState
from parks.methods.molecule.converged import ConvergedMolecule, NotConverged
from parks.numerics import Array
from parks.parallel.deadline import Overdue
from parks.patches.molecule.planning.resolution import (
    LOOSEST_PRECISION,
    Resolution,
    for_tau,
    resolution_for,
)
from parks.patches.response.sternheimer import NoResponse
from parks.properties.findings import Findings
from parks.runtime.context import Context
from parks.runtime.events import Note
from parks.scf.occupations import homo_energy, shares_electrons

Values = dict[str, Array]
"""A property's arrays, by their keys in the result."""

_STEP, _MOST_BASES = 10.0, 4
_TIGHTEST_FIRST, _TIGHTEST = 1e-6, 1e-8
_UNSTABLE = (
    "The closed shell is unstable: another state lies lower, so some excitation energy is "
    "imaginary. Try another multiplicity, or a functional with less exact exchange."
)
_NO_RESPONSE = (
    "The response has not converged. A frequency may lie on an excitation, or the gap may nearly "
    "vanish. Move the one, or check the state."
)


def scale_of(precision: float) -> float:
    """Return the factor on a property's aims: it errs about like the energy's error's root."""
    return (min(precision, LOOSEST_PRECISION) / 1e-4) ** 0.4


def excess_of(errors: Values, aims: Values) -> float:
    """Return the largest of the `errors` that have `aims`, as a multiple of its aim."""
    return max(float(np.max(errors[name] / aim)) for name, aim in aims.items())


def sizes_of(tensors: Array) -> Array:
    """Return the largest singular value of each tensor (..., 3, 3), which bounds all its parts."""
    return np.linalg.norm(tensors, 2, axis=(-2, -1))


class BasisLimit(ABC):
    """Converges the state again for a tenth of the precision each time. Methods are collective.

    The property's error is its last change. That is a bound if each basis at least halves the
    error, where a third is typical. But two bases may agree by chance, so the error has a floor.
    A mesh that the options fix is the only one, and has no error. Nor has a state whose HOMO only
    the box holds; it keeps that box.

    Attributes:
        title: the property's name in the log.
        asked_by: the options whose values shape it, though they leave the job as it is.
        first: the first basis's precision over the job's; None for the ground state's own basis.
        residual: the SCF loop's, over the root of the precision and of the number of atoms.
        floor: the least error, over the aim for the last basis's own precision.
        closed_shell: whether it needs one.
        homo: its energy, in hartree.
    """

    title: ClassVar[str]
    asked_by: ClassVar[tuple[str, ...]] = ()
    first: ClassVar[float | None] = None
    residual: ClassVar[float] = 0.01
    floor: ClassVar[float] = 0.0
    closed_shell: ClassVar[bool] = False

    def __init__(self, context: Context, state: GroundState) -> None:
        assert state.occupations is not None
        self.context, self.options, self.steps = context, context.job.options, 0
        self.ground, self.scale = ConvergedMolecule.of(state), scale_of(self.options.precision)
        self._own = min(self.options.precision, LOOSEST_PRECISION)
        self._first = min(
            max(self._own * (self.first or 1), _TIGHTEST_FIRST), 3 * LOOSEST_PRECISION
        )
        self.homo = homo_energy(list(state.eigenvalues), list(state.occupations)) or -0.5

    @abstractmethod
    def values(self, converged: ConvergedMolecule, precision: float) -> Values:
        """Return the property of a state whose basis is for this `precision`."""

    @abstractmethod
    def errors(self, last: Values, before: Values) -> Values:
        """Return the errors of the `last` values, for those keys that have any. Not collective."""

    @abstractmethod
    def aims(self, values: Values) -> Values:
        """Return the largest errors that will do at the default precision. Not collective."""

    def adapted(self, resolution: Resolution) -> Resolution:
        """Return a resolution for an energy, as the property needs it. Not collective."""
        return resolution

    def vacuum(self, level: int) -> float:
        """Return the bohr to the boundary, in the basis of this number from 0. Not collective."""
        return self.ground.vacuum

    def reported(self, values: Values, errors: Values) -> Findings:
        """Return the result's keys of the last values, and of any errors. Not collective."""
        return Findings(with_errors(values, errors))

    def findings(self) -> Findings:
        """Return the property in the last basis, with its errors; or else why there is none."""
        if self.closed_shell and not is_closed_shell(self.ground):
            failure = f"The lowest state is no closed shell, so parks cannot find its {self.title}."
            return Findings(
                {}, failure=f"{failure} Drop the option, or force one by --unpolarized."
            )
        asked = " ".join(str(getattr(self.options, name)) for name in self.asked_by)
        known: list[Any] = self.context.checkpoints.progress(f"{self.title}: {asked}", [])
        if cause := self._refine(known):
            self.context.checkpoints.write(self.ground.stored)
            return Findings({}, failure=cause, iterations=self.steps)
        values, errors, excess = self._last(known)
        errors = errors if self.homo < 0 else {}
        found = self.reported(values, errors)
        doubt = (
            f"The error of the {self.title} is {excess:.2g} times what the precision asks for, "
            "and no richer basis is within reach. See its error bar."
        )
        doubts = [doubt] * bool(errors and excess > 1)
        return replace(found, warnings=[*found.warnings, *doubts], iterations=self.steps)

    def _refine(self, known: list[Any]) -> str | None:
        """Add the values of each basis to those `known`, and return why they will not do, if so."""
        checkpoints = self.context.checkpoints
        try:
            for converged, precision in self._bases(known):
                values = self.context.comm.bcast(self.values(converged, precision))
                known.append({name: x.tolist() for name, x in values.items()})
                text = f"  The {self.title} in {converged.unknowns:,} functions"
                if len(known) > 1:
                    text += f", with an error of {self._last(known)[2]:.2g} times the aim"
                self.context.observe(Note(text))
        except (Overdue, NotConverged, InputError) as error:
            checkpoints.stopped = str(error) if isinstance(error, Overdue) else checkpoints.stopped
            if checkpoints.stopped:
                return checkpoints.why_stopped()
            return f"For the {self.title}: {error}" if len(known) < 2 else None
        except (Unstable, NoResponse) as error:
            return _UNSTABLE if isinstance(error, Unstable) else _NO_RESPONSE
        return None

    def _last(self, known: list[Any]) -> tuple[Values, Values, float]:
        """Return the last values, any errors, and the largest of those over its aim."""
        *before, last = ({name: np.array(x) for name, x in each.items()} for each in known[-2:])
        if not before:
            return last, {}, np.inf
        errors, aims = self.errors(last, before[0]), self.aims(last)
        if floor := self.floor * scale_of(self._first / _STEP ** (len(known) - 1)):
            errors |= {name: np.maximum(errors[name], floor * aim) for name, aim in aims.items()}
        return last, errors, excess_of(errors, aims) / self.scale

    def _bases(self, known: list[Any]) -> Iterator[tuple[ConvergedMolecule, float]]:
        """Yield the states that are still needed after those `known`, each with its precision."""
        options, converged, checkpoints = self.options, self.ground, self.context.checkpoints
        numbers, own, first = converged.molecule.numbers, self._own, self._first
        if options.mesh_overrides:
            yield from [(converged, own)] * (not known)
            return
        for level in range(len(known), _MOST_BASES):
            precision = first / _STEP**level
            if precision < 0.9 * _TIGHTEST or (known and self._last(known)[2] <= 1):
                return
            if known and checkpoints.after_step(self.ground.stored, False, None):
                raise NotConverged
            if level or self.first or own < first:
                contract = options.method == "dg-iga" and not options.plain_splines
                resolution = resolution_for(precision, int(numbers.max()), contract)
                resolution = self.adapted(resolution) if contract else resolution
                if converged.functional.uses_tau:
                    resolution = for_tau(resolution, precision, True)
                changes: dict[str, Any] = {"precision": max(precision, 1e-7), "vacuum": None}
                changes["scf_tolerance"] = len(numbers) * precision * self.residual**2
                self.context = replace(self.context, job=self.context.job.changed(changes))
                vacuum = self.vacuum(level) if self.homo < 0 else converged.vacuum
                converged, steps = converged.in_basis(self.context, resolution, vacuum)
                self.steps += steps
            yield converged, precision


def is_closed_shell(converged: ConvergedMolecule) -> bool:
    """Return whether both spins fill the same orbitals, and wholly. Not collective."""
    numbers = converged.occupations
    return len(numbers) == 1 and len(numbers[0]) > 0 and not shares_electrons(numbers)


def with_errors(values: Values, errors: Values) -> dict[str, Any]:
    """Return the result's keys, as JSON data. Not collective."""
    both = values | {f"{name}_error": x for name, x in errors.items()}
    return {name: np.asarray(x).tolist() for name, x in both.items()}
