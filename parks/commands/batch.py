"""The command `run` on several structures: teams of ranks solve them, each in a subfolder."""

import re
import time
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from math import isfinite, nan
from typing import Any

import numpy as np
from mpi4py import MPI

from parks.commands.calculation import Calculation, Outcome
from parks.commands.runner import run_job
from parks.errors import InputError, ParksError
from parks.job.job import Job, Part
from parks.methods.base import Preview, Request
from parks.methods.choice import method_for
from parks.methods.neighbours import teams_that_fit
from parks.parallel import signals
from parks.parallel.messages import merged
from parks.parallel.teams import Teams
from parks.results.batch import save_batch
from parks.results.result import ConvergenceError, Result, keys_of
from parks.runtime.context import Context
from parks.runtime.events import Note
from parks.runtime.phrases import count

_FAILED = {"converged": False, "iterations": 0}


def _work(job: Job) -> float:
    """Return a rough measure of a ground state's time, to compare with another's."""
    return float(np.sqrt(job.system.numbers).sum() ** 1.3)  # type: ignore[union-attr]


class Batch(Calculation):
    """Each part is a job of its own, with its own result, checkpoint and any failure."""

    def __init__(self, context: Context) -> None:
        self.context, self.job = context, context.job

    def plan(self) -> float:
        """Plan the largest part that can be solved, and choose the teams that fit in memory."""
        jobs = sorted((part.job for part in self.job.parts if part.job), key=_work, reverse=True)
        limit, errors = {"max_memory": self.job.options.max_memory}, []
        for job in jobs:
            job = replace(job, options=job.options.model_copy(update=limit))
            try:
                self.method = method_for(replace(self.context, job=job), Request())
                memory = self.method.plan(job.system)
            except InputError as error:
                errors.append(error)
                continue
            # A part that outweighs the rest needs more ranks than they do.
            most = round(sum(map(_work, jobs)) / _work(jobs[0]))
            self._teams, memory = teams_that_fit(self.context, memory, most)
            return memory
        raise errors[0]

    def preview(self) -> Preview:
        shown = self.method.preview()
        layout = {"structures": len(self.job.parts), "teams": self._teams}
        return replace(shown, layout=layout, seconds=None, useful_ranks=None)

    def execute(self) -> Outcome:
        outcome = self.outcome_with(results := self.solved(self.job.parts))
        structures = [part.job and part.job.source for part in self.job.parts]
        return outcome.adding(partial(save_batch, results=results, structures=structures))

    def outcome_with(self, results: list[Result]) -> Outcome:
        """Return the keys that hold the parts' `results`, and say what has failed."""
        failed, failure = [each for each in results if not each.converged], None
        if failed and self.context.checkpoints.stopped:
            failure = self.context.checkpoints.why_stopped()
        elif failed:
            failure = (
                f"Of {count(len(results), 'structure')}, {len(failed)} failed; --restart tries "
                f"only those again. In {failed[0].name}: {failed[0].failure}"
            )
        keys = {
            "results": results,
            "iterations": sum(each.iterations for each in results),
            "unknowns": max(each.unknowns for each in results),
            "warnings": [f"In {each.name}: {text}" for each in results for text in each.warnings],
        }
        return Outcome(keys | {"energy": nan, "error_estimate": None, "eigenvalues": []}, failure)

    def solved(self, parts: Sequence[Part], label: str = "") -> list[Result]:
        """Return each part's result, converged or not. A `label` ends their folders' names."""
        comm, checkpoints = self.context.comm, self.context.checkpoints
        work = {index: _work(part.job) for index, part in enumerate(parts) if part.job}
        found: dict[int, dict[str, Any]] = {}
        with (
            self.context.stopwatch.phase("structures"),
            Teams(comm, len(work), self._teams) as teams,
        ):
            loads, mine, stopped = np.zeros(teams.count), [], ""
            for index in sorted(work, key=lambda index: -work[index]):
                mine += [index] * int(loads.argmin() == teams.mine.start)
                loads[loads.argmin()] += work[index]
            for done, index in enumerate(mine, 1):
                late = checkpoints.end is not None and time.monotonic() > checkpoints.end
                reason = stopped or signals.received() or "the wall time" * late
                if stopped := max(teams.team.allgather(reason)):
                    break
                number = str(index + 1).zfill(len(str(len(parts))))
                found[index] = keys = self._one(teams.team, parts[index], number, label)
                stopped = keys.get("stopped") or ""
                self._report(keys, f"{done} of {len(mine)}", parts[index].name)
            found = merged(comm, found if teams.team.rank == 0 else {})
        checkpoints.stopped = max(comm.allgather(stopped)) or None
        results = [
            Result.of(found.get(i, {"failure": part.error or "Not begun."}) | {"name": part.name})
            for i, part in enumerate(parts)
        ]
        if all(each.converged for each in results):
            checkpoints.stopped = None  # too late to matter
        return results

    def _report(self, keys: dict[str, Any], turn: str, name: str) -> None:
        how = ("Solved" if keys["iterations"] else "Known") if keys["converged"] else "Failed"
        team = f" on the first of {self._teams} teams" * (self._teams > 1)
        self.context.observe(Note(f"  {how} {turn}{team}: {name}"))

    def _one(self, team: MPI.Comm, part: Part, number: str, label: str) -> dict[str, Any]:
        """Return the keys of one part's result, with its `failure`. Collective over the team."""
        assert part.job is not None
        options, checkpoints = self.job.options, self.context.checkpoints
        name = re.sub(r"[^A-Za-z0-9]", "", part.job.system.formula)[:60]
        folder = checkpoints.folder and checkpoints.folder / f"{number}-{name}{label}"
        shared = {"output": folder, "restart": options.restart, "walltime": options.walltime}
        job = replace(part.job, options=part.job.options.model_copy(update=shared))
        try:
            return keys_of(
                run_job(team, job, lambda _: None, bool(folder), began=checkpoints.began, part=True)
            )
        except ConvergenceError as error:
            energy = error.result.energy
            known = keys_of(error.result) if isfinite(energy) else {"stopped": error.result.stopped}
            return _FAILED | known | {"failure": str(error)}
        except Exception as error:
            # Only a lone rank knows that no other is left waiting for it.
            if not isinstance(error, ParksError) and team.size > 1:
                raise
            cause = str(error) if isinstance(error, ParksError) else repr(error)
            return _FAILED | {"failure": cause}
