"""Ground states near a solved one, dealt out to teams of ranks, with checkpoints between rounds."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from math import ceil
from typing import Any

import numpy as np

from parks.errors import InputError
from parks.job.job import Job
from parks.methods.base import Request
from parks.methods.choice import method_for
from parks.parallel.failure import agreed_failure
from parks.parallel.messages import merged
from parks.parallel.resources import BYTES_PER_RANK, require_memory
from parks.parallel.teams import Teams
from parks.physics.energy.term import SHARP_RESIDUAL
from parks.runtime import phrases
from parks.runtime.context import Context
from parks.runtime.events import Note

Found = dict[str, Any]
"""A neighbour's `dipole` and any `forces`, as JSON data."""


def sharply(job: Job) -> Job:
    """Return the job with an SCF tolerance that suits finite differences, unless one is given."""
    tolerance = job.options.scf_tolerance or len(job.system.positions) * SHARP_RESIDUAL**2
    return job.changed({"scf_tolerance": tolerance})


def teams_that_fit(context: Context, memory: float, most: int) -> tuple[int, float]:
    """Return the most teams that have room for a job each, and the bytes of them all. Collective.

    One such job needs this `memory` on all ranks.
    """
    comm = context.comm
    arrays = memory - BYTES_PER_RANK * comm.size
    for count in range(min(context.ranks, most), 1, -1):
        with suppress(InputError):
            return count, require_memory(comm, count * arrays, context.job.options.max_memory)
    return 1, memory


class Neighbours:
    """Solves jobs that start from one `guess`, for forces or `dipoles`. All is collective.

    Attributes:
        steps: the SCF steps that they have taken.
        failure: why one has not converged, and the remedy; None if all have.
    """

    def __init__(self, context: Context, guess: object, dipoles: bool = False) -> None:
        self._context, self._guess = context, guess
        self._request = Request(stepping=True, dipole_differences=dipoles)
        self.steps = 0
        self.failure: str | None = None

    def solve(self, noun: str, jobs: Sequence[Job], found: list[Found | None]) -> bool:
        """Fill the gaps in `found`, which checkpoints should hold; return whether that is done."""
        context, checkpoints = self._context, self._context.checkpoints
        if not (missing := [index for index, known in enumerate(found) if known is None]):
            return True
        try:
            count = self._team_count(jobs[missing[0]], len(missing))
        except InputError as error:  # what is solved so far should still be saved
            self.failure = f"At {noun} {missing[0] + 1}: {error}"
            return False
        with Teams(context.comm, len(missing), count) as teams:
            guess = method_for(context, Request()).guess_for(teams, self._guess)
            for turn in range(ceil(len(missing) / count)):
                with agreed_failure(context.comm):
                    mine = [missing[task] for task in teams.mine[turn : turn + 1]]
                    own = {index: self._one(teams, jobs[index], guess) for index in mine}
                for index, (keys, steps, failure) in merged(context.comm, own).items():
                    found[index], self.steps = keys, self.steps + steps
                    self.failure = self.failure or (failure and f"At {noun} {index + 1}: {failure}")
                done = sum(known is not None for known in found)
                among = f"{phrases.count(len(found), noun)}, on {phrases.count(count, 'team')}"
                context.observe(Note(f"  Solved {done} of {among}"))
                stopped = checkpoints.after_step(lambda: ({}, []), last=True, ahead=None)
                if stopped and done < len(found):
                    self.failure = checkpoints.why_stopped()
                if self.failure:
                    return False
        checkpoints.stopped = None  # too late to matter
        return True

    def _team_count(self, job: Job, tasks: int) -> int:
        """Return the fewest teams that need no more rounds than the most that fit in memory."""
        quiet = replace(self._context, job=job, observe=lambda _: None)
        count, _ = teams_that_fit(quiet, method_for(quiet, self._request).plan(job.system), tasks)
        return ceil(tasks / ceil(tasks / count))

    def _one(self, teams: Teams, job: Job, guess: object) -> tuple[Found | None, int, str | None]:
        checkpoints = self._context.checkpoints.without_files(teams.team)
        own = Context(teams.team, job, self._context.stopwatch, lambda _: None, checkpoints)
        state = method_for(own, self._request).solve(job.system, guess)
        if state.failure is not None:
            return None, state.iterations, state.failure
        keys = {
            "dipole": state.keys["dipole"].tolist(),
            "forces": np.asarray(state.forces).tolist(),
        }
        return keys, state.iterations, None
