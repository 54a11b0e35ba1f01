"""The command `study`: errors against the job as given, while one option varies."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from parks.commands.calculation import Calculation, Outcome, result_keys
from parks.commands.study.errors import ReferenceSolution, StateErrors
from parks.commands.study.rates import law_for
from parks.errors import InputError
from parks.job.job import Job
from parks.job.tables import StudyTable
from parks.methods.base import Method, Request
from parks.methods.choice import method_for
from parks.methods.ground_state import GroundState
from parks.results.ownership import Writer
from parks.results.plots.functions import plot_fields
from parks.results.plots.studies import plot_study
from parks.runtime.context import Context


class _PointFailed(Exception):
    """A point of a curve has not converged; `args[0]` says which and why."""


class Study(Calculation):
    """The job as given, whose ground state's keys the result has, and then each table's points."""

    def __init__(self, context: Context) -> None:
        job = replace(context.job, command="run")
        if not job.studies:
            raise InputError("The job has no [[study]] table. See jobs/papers/apw-1.toml for one.")
        context = replace(context, job=job, checkpoints=context.checkpoints.without_files())
        super().__init__(context, Request(sharp_eigenfunctions=True, whole_eigenspaces=True))
        self._points = [
            [self._methods(table.of_curve(c)) for c in range(len(table.curves))]
            for table in job.studies
        ]
        self._exact: ReferenceSolution | None = None
        self._writers: list[Writer] = []

    def _methods(self, table: StudyTable) -> list[Method[Any]]:
        """Return a silent method for each point of a table of one curve."""
        quiet = replace(self.context, observe=lambda event: None)
        request = Request(sharp_eigenfunctions=table.show != "cost")
        methods = [
            method_for(replace(quiet, job=job), request)
            for job in _jobs(self.job, table, table.curves[0])
        ]
        compared = all(method.has_eigenfunctions for method in (self.method, *methods))
        if table.show not in ("error", "roots", "cost") and not compared:
            raise InputError(
                f'show = "{table.show}" needs a model problem with dg-iga, hp-dg or iga, for '
                'the job and all its curves. Use show = "error".'
            )
        return methods

    def plan(self) -> float:
        """Check every point before any is solved, and return the most bytes that one needs."""
        points = [point for table in self._points for curve in table for point in curve]
        return max(method.plan(method.context.job.system) for method in (self.method, *points))

    def execute(self) -> Outcome:
        state = self.method.solve(self.job.system)
        reference, energy = replace(self.outcome_of(state), fields=None), state.energy
        if reference.failure is not None:
            return reference
        if state.eigenfunctions is not None:
            estimate = None if state.estimate is None else state.estimate.total
            self._exact = ReferenceSolution(state.eigenfunctions, estimate)
        del state  # it may be large
        studies: list[dict[str, Any]] = []
        tables = self.job.studies
        for number, table in enumerate(tables, 1):
            # A plot of the norms needs nothing that a plot of the eigenvalues has not measured.
            twin = table.model_copy(update={"show": "levels"}) if table.show == "norms" else None
            known = [s["curves"] for s, t in zip(studies, tables, strict=False) if t == twin]
            try:
                curves = (
                    known[0]
                    if known
                    else [
                        self._curve(number, table, index, energy)
                        for index in range(len(table.curves))
                    ]
                )
            except _PointFailed as failure:
                return Outcome(reference.keys, failure.args[0])
            studies.append(table.dump() | {"curves": curves})
            if table.show == "slopes":
                studies[-1]["best_slope"] = _best_slopes(curves)
            self._writers.append(partial(plot_study, number=number, study=studies[-1]))
        return reference.adding(*self._writers, study=studies)

    def _curve(self, number: int, table: StudyTable, index: int, exact: float) -> dict[str, Any]:
        """Solve the points of one curve, and return its entry in the result's `study`."""
        label, methods = table.label(index), self._points[number - 1][index]
        own, table = "values" in table.curves[index], table.of_curve(index)
        states, measured, dimension = list[GroundState](), list[StateErrors](), None
        exact = exact if table.exact is None else table.exact
        for value in table.values:
            method = methods.pop(0)  # it keeps its solution, which may be large
            state, norms = method.solve(method.system), None
            if state.failure is not None:
                raise _PointFailed(f"With {label} and {table.vary} = {value:g}: {state.failure}")
            if state.eigenfunctions is not None:
                dimension = len(state.eigenfunctions.model.box)
                if self._exact is not None and table.show != "cost":
                    with self.context.stopwatch.phase("errors"):
                        measured.append(self._exact.errors_of(state.eigenfunctions))
                    norms = measured[-1].by_kind["l2"][0], measured[-1].by_kind["dg"][0]
            state = replace(state, fields=None, eigenfunctions=None, bands=None, hamiltonian=None)
            states.append(state)
            columns = f"{table.vary:>14} {'unknowns':>9} {'error, Ha':>10}"
            columns += f" {'in L2':>10} {'in DG norm':>10}" * bool(norms)
            title = f"\nStudy {number}: {label}\n  {columns}\n" * (len(states) == 1)
            cells = " ".join(f"{x:10.2e}" for x in (state.energy - exact, *(norms or ())))
            self.context.report_solved(f"{title}  {value:14g} {state.unknowns:9,} {cells}")

        errors = [state.energy - exact for state in states]
        entry: dict[str, Any] = {
            "label": label,
            "unknowns": [state.unknowns for state in states],
            "energies": [state.energy for state in states],
            "errors": errors,
        }
        entry |= {"vary": table.vary, "values": table.values} if own else {}
        coarse = [state.basis or {} for state in states]
        if all("coarse_energy" in basis for basis in coarse):
            entry["coarse_unknowns"] = [basis["nodes"] for basis in coarse]
            entry["coarse_errors"] = [basis["coarse_energy"] - exact for basis in coarse]
        if table.show == "roots":
            return entry | {"eigenvalues": [result_keys(state)["eigenvalues"] for state in states]}
        by = "unknowns" if table.show == "cost" else table.vary
        law = law_for(by, table.values, states, dimension)
        entry |= {"law": str(law), "variable": law.variable, "x": law.x.tolist()}
        if self._exact is None or not measured:
            return entry | {"rate": law.rate(errors)}
        if table.show == "map":
            self._writers.append(
                partial(
                    plot_fields,
                    name=f"study-{number}-map-{index + 1}",
                    titles=[f"error at {table.vary} = {value:g}" for value in table.values],
                    view=self._exact.view,
                    values=np.array([errors.picture for errors in measured]),
                )
            )
        entry["rate"] = law.rate(errors, self._exact.floors["levels"])
        return entry | self._exact.curve(law, table.vary, measured)


def _jobs(job: Job, table: StudyTable, curve: dict[str, Any]) -> list[Job]:
    jobs = [job.changed(table.options | curve | {table.vary: value}) for value in table.values]
    layered = table.vary == "layers" and jobs[0].options.method == "hp-dg"
    if table.show == "slopes" and not layered:
        raise InputError('show = "slopes" needs the method hp-dg and vary = "layers". Set both.')
    return jobs


def _best_slopes(curves: list[dict[str, Any]]) -> dict[str, float] | None:
    """Return the slopes of hp-DG at which the ground state's rate in the DG norm is highest."""
    rated = [curve for curve in curves if "slope" in curve and curve["rates"]["dg"][0] is not None]
    if not rated:
        return None
    return {
        "measured": max(rated, key=lambda curve: curve["rates"]["dg"][0])["slope"],
        "estimated": max(rated, key=lambda curve: curve["predicted"]["dg"][0])["slope"],
        "a_priori": rated[0]["a_priori_slope"],
    }
