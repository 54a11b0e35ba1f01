"""The live log: events as lines of text.

They are whole lines, flushed at once, with no cursor movement: a launcher gives its ranks a
terminal even when the output goes to a file.
"""

import json
import time
from collections.abc import Iterator
from typing import Any, TextIO

from parks.cli.log import batch as batch_log
from parks.cli.log import crystal as crystal_log
from parks.cli.log import model as model_log
from parks.cli.log import molecule as molecule_log
from parks.cli.log import study as study_log
from parks.cli.log.phrases import atom_lines, by_atom_lines, electron_lines
from parks.cli.log.spectra import spectra_lines
from parks.cli.log.streams import written
from parks.job.methods import TETRAHEDRA
from parks.parallel.resources import GIGABYTE
from parks.physics.systems.crystal import Crystal
from parks.physics.systems.model import Model
from parks.results.defaults import DECLARED_KEYS
from parks.results.result import Result
from parks.runtime import events
from parks.runtime.phrases import count, span
from parks.version import __version__

_TERM_NAMES = {
    "electron_nuclear": "electron-nuclear",
    "hartree": "Hartree",
    "exchange_correlation": "exchange-correlation",
    "entropy": "entropy, -TS",
    "hubbard": "Hubbard",
    "thomas_fermi": "Thomas-Fermi",
}
_SILENCE = 20.0  # seconds, or a tenth of the run so far, after which the phase is named
_STEP_HEADER = f"  {'step':>4} {'energy, Ha':>18} {'change':>9} {'residual':>9} {'seconds':>8}"
_ELEMENT_HEADER = f"  {'mesh':<9} {'unknowns':>9} {'energy, Ha':>18} {'error':>9}"


class Log:
    """An observer that writes the log to `stream` and the result to `json`; None is silent."""

    def __init__(self, stream: TextIO | None, json: TextIO | None = None) -> None:
        self._stream, self._json = stream, json
        self._energy: float | None = None
        self._began = self._spoke = time.monotonic()
        self._new_loop = False

    def __call__(self, event: events.Event) -> None:
        if self._stream is not None and (lines := list(self._lines(event))):
            self._stream = written(self._stream, "\n".join(lines) + "\n")
            self._spoke = time.monotonic()
        if self._json is not None and isinstance(event, events.JobFinished):
            self._json = written(self._json, event.result.to_json())
        if self._json is not None and isinstance(event, events.DryRunFinished):
            self._json = written(self._json, json.dumps(event.keys, indent=2) + "\n")

    def _lines(self, event: events.Event) -> Iterator[str]:
        self._new_loop |= isinstance(event, events.StageStarted | events.KPointsChosen)
        match event:
            case events.PhaseEntered(phase):
                seconds = time.monotonic() - self._began
                if time.monotonic() - self._spoke > max(_SILENCE, seconds / 10):
                    yield f"  ... {phase}, at {seconds:.0f} s"
            case events.Note(text, fresh):
                self._energy = None if fresh else self._energy
                yield text
            case events.JobStarted():
                yield from _job_lines(event)
            case events.StageStarted():
                yield from molecule_log.stage_lines(event)
            case events.BasisChosen():
                yield from crystal_log.basis_lines(event)
            case events.KPointsChosen():
                yield from crystal_log.mesh_lines(event)
            case events.ScfStepDone(number, energy, residual, seconds):
                yield from [_STEP_HEADER] * self._new_loop
                self._new_loop = False
                change = "" if self._energy is None else f"{energy - self._energy:.1e}"
                self._energy = energy
                progress = f"{change:>9} {residual:9.1e} {seconds:8.1f}"
                yield f"  {number:4d} {energy:18.9f} {progress}"
            case events.DryRunFinished(keys):
                yield from _plan_lines(keys)
            case events.JobFinished(result):
                yield from (batch_log.result_lines if result.results else _result_lines)(result)
                yield f"Cost        {result.seconds:.1f} s, {result.peak_memory:.2f} GB in all"


def _job_lines(event: events.JobStarted) -> Iterator[str]:
    system, options = event.job.system, event.job.options
    origin = f", from {event.job.path}" if event.job.path else ""
    memory = f"Memory      about {event.memory / GIGABYTE:.1f} GB in all\n"
    yield f"parks {__version__} on {count(event.ranks, 'rank')}\n"
    if isinstance(system, Model):
        yield from model_log.system_lines(system, options, origin)
        yield memory
        if not options.dry_run:
            yield (
                _ELEMENT_HEADER if options.method in TETRAHEDRA else model_log.basis_header(options)
            )
        return
    if event.job.parts:
        yield from batch_log.job_lines(event.job)
    elif isinstance(system, Crystal):
        yield from crystal_log.system_lines(system, options.relativity, origin)
    else:
        yield from molecule_log.system_lines(system, options.unpolarized, origin)
        yield from molecule_log.relativity_lines(system, options.relativity)
    if event.job.remarks:
        yield f"File        {'; '.join(event.job.remarks)}"
    yield from electron_lines(event.functional, options.smearing)
    yield from (f"Added term  {term.description()}" for term in options.terms(event.job.kind))
    wanted = f"{options.precision:.3g} Ha per atom"
    if options.reaction_precision:
        wanted = f"{options.reaction_precision:.3g} Ha for the reaction"
    yield f"Precision   {wanted}" + ", leaving out the k mesh" * bool(
        options.kpts or options.kspacing
    )
    yield memory
    if event.job.parts:
        return
    yield from atom_lines(system)
    if isinstance(system, Crystal):
        yield from crystal_log.cell_lines(system)
    if options.method in TETRAHEDRA and not options.dry_run:
        yield f"\n{_ELEMENT_HEADER}"


def _plan_lines(keys: dict[str, Any]) -> Iterator[str]:
    layout, ranks = dict(keys["layout"]), keys["ranks"]
    if teams := layout.pop("ranks_by_patch", None):
        sizes = [last - first + 1 for first, last in teams]
        layout = {"patches": len(teams), "ranks_per_patch": span((min(sizes), max(sizes)))}
    parts = ", ".join(f"{value} {name.replace('_', ' ')}" for name, value in layout.items())
    yield f"\nUnknowns    about {keys['unknowns']:,}"
    yield f"Layout      {count(ranks, 'rank')}: {parts}"
    yield f"Memory      about {keys['memory'] / ranks:.2f} GB for each rank"
    if seconds := keys.get("seconds"):
        units = (3600, "h"), (60, "min"), (1, "s")
        size, unit = next((each for each in units if seconds > 2 * each[0]), units[-1])
        useful = count(keys["useful_ranks"], "rank")
        yield f"Time        about {seconds / size:.0f} {unit} for one ground state"
        yield f"Ranks       the job gains little beyond {useful}"
    yield "Dry run     nothing was solved or written"


def _result_lines(result: Result) -> Iterator[str]:
    kind = molecule_log if result.occupations is not None else model_log
    kind = crystal_log if result.kpoints else kind
    for number, study in enumerate(result.study or (), 1):
        yield from study_log.rate_lines(number, study)
    yield from kind.eigenvalue_lines(result)
    yield from spectra_lines(result)
    for name, value in (item for item in result.further.items() if DECLARED_KEYS[item[0]]):
        if isinstance(value, list):
            yield f"\n{DECLARED_KEYS[name]}"
            yield from by_atom_lines(result, value)
        else:
            yield f"\n{DECLARED_KEYS[name]}: {value:.9f}"
    if result.energy_terms is not None:
        yield "\nEnergy terms, Ha"
        for key, value in result.energy_terms.items():
            if key != "entropy" or result.smearing:
                yield f"  {_TERM_NAMES.get(key, key.replace('_', ' ')):<22}{value:18.9f}"
    yield "\nTime by phase, seconds on rank 0"
    for phase, seconds in sorted(result.seconds_by_phase.items(), key=lambda item: -item[1]):
        yield f"  {phase:<22}{seconds:9.2f} {seconds / result.seconds:5.0%}"
    yield ""
    for warning in result.warnings:
        yield f"Warning     {warning}"
    yield from kind.summary_lines(result)
    outcome = "converged in" if result.converged else "NOT CONVERGED after"
    energy = (
        f"none, with mbj and c = {result.mbj_c:.4f}" if result.mbj_c else f"{result.energy:.9f} Ha"
    )
    yield f"Energy      {energy}, {outcome} {count(result.iterations, 'step')}"
    if result.atomization is not None:
        yield from molecule_log.atomization_lines(result)
    if result.thermochemistry is not None:
        yield from molecule_log.vibration_lines(result)
    yield from molecule_log.profile_lines(result)
    yield from crystal_log.elastic_lines(result)
