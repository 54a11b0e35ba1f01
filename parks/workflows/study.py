"""The command `study`: errors against the job as given, while one option varies."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from parks.errors import InputError
from parks.io.plots import plot_study
from parks.io.tables import StudyTable
from parks.workflows.calculation import Calculation, Context, Outcome
from parks.workflows.events import Sampled


class Study:
    """Implements `Calculation`. `kind` makes the calculation of one job."""

    def __init__(self, context: Context, kind: Callable[[Context], Calculation]) -> None:
        self._context, job = context, replace(context.job, command="run")
        if not job.studies:
            raise InputError("The job has no [[study]] table. See jobs/papers/apw-1.toml for one.")
        self._reference = kind(replace(context, job=job))
        quiet = replace(context, observe=lambda event: None)
        self._points = [
            [
                [
                    kind(replace(quiet, job=job.changed(curve | {table.vary: value})))
                    for value in table.values
                ]
                for curve in table.curves
            ]
            for table in job.studies
        ]

    def prepare(self) -> float:
        """Check every point before any is solved."""
        points = [point for table in self._points for curve in table for point in curve]
        return max(calculation.prepare() for calculation in (self._reference, *points))

    def solve(self) -> Outcome:
        """The keys are the reference's, with `study` added."""
        reference = self._reference.solve()
        if reference.failure is not None:
            return reference
        studies = []
        for table, curves in zip(self._context.job.studies, self._points, strict=True):
            entries = []
            for settings, points in zip(table.curves, curves, strict=True):
                label = ", ".join(f"{name} = {value}" for name, value in settings.items())
                entry = self._curve(table, label or "as given", points, reference.keys["energy"])
                if isinstance(entry, str):
                    return Outcome(reference.keys, entry)
                entries.append(entry)
            studies.append(table.model_dump() | {"curves": entries})
        plots = [partial(plot_study, number=n, study=study) for n, study in enumerate(studies, 1)]
        return Outcome(reference.keys | {"study": studies}, None, [*reference.writers, *plots])

    def _curve(
        self, table: StudyTable, label: str, points: list[Calculation], exact: float
    ) -> dict[str, Any] | str:
        """The numbers of one curve, or why a point failed."""
        found = []
        for value, point in zip(table.values, points, strict=True):
            outcome = point.solve()
            if outcome.failure is not None:
                return f"With {label} and {table.vary} = {value:g}: {outcome.failure}"
            found.append(keys := outcome.keys)
            self._context.observe(
                Sampled(label, table.vary, value, keys["unknowns"], keys["energy"] - exact)
            )
        errors = [keys["energy"] - exact for keys in found]
        entry = {
            "label": label,
            "unknowns": [keys["unknowns"] for keys in found],
            "energies": [keys["energy"] for keys in found],
            "errors": errors,
        }
        if table.show == "roots":
            return entry | {"eigenvalues": [keys["eigenvalues"] for keys in found]}
        slope = np.polyfit(table.values, np.log(np.maximum(np.abs(errors), 1e-15)), 1)[0]
        return entry | {"rate": -float(slope)}
