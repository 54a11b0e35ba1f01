"""The live log: events as lines of text."""

from collections.abc import Iterator
from math import prod
from typing import TextIO

import numpy as np
from ase.units import Bohr, Debye, Hartree

from parks.io.result import Result
from parks.parallel.resources import GIGABYTE
from parks.version import __version__
from parks.workflows.events import Event, Finished, Relaxed, Saved, StageStarted, Started, Stepped

_TERM_NAMES = {
    "electron_nuclear": "electron-nuclear",
    "hartree": "Hartree",
    "exchange_correlation": "exchange-correlation",
    "nuclear_repulsion": "nuclear repulsion",
    "entropy": "entropy, -TS",
}


class Log:
    """An observer that writes the log to `stream` and the result to `json`; None is silent."""

    def __init__(self, stream: TextIO | None, json: TextIO | None = None) -> None:
        self._stream, self._json = stream, json
        self._symbols: list[str] = []
        self._energy: float | None = None

    def __call__(self, event: Event) -> None:
        if self._stream is not None:
            print("\n".join(self._lines(event)), file=self._stream, flush=True)
        if self._json is not None and isinstance(event, Finished):
            print(event.result.to_json(), end="", file=self._json, flush=True)

    def _lines(self, event: Event) -> Iterator[str]:
        match event:
            case Started():
                self._symbols = event.job.molecule.symbols
                yield from _job_lines(event)
            case StageStarted():
                yield from _stage_lines(event, self._symbols)
            case Stepped(number, state, seconds):
                change = "" if self._energy is None else f"{state.energy - self._energy:.1e}"
                self._energy = state.energy
                progress = f"{change:>9} {state.residual:9.1e} {seconds:8.1f}"
                yield f"  {number:4d} {state.energy:18.9f} {progress}"
            case Relaxed():
                yield "  Levels compete for electrons: again, with relaxed fractional occupations."
            case Finished(result):
                yield from _result_lines(result)
            case Saved(path):
                yield f"Saved       {path}"


def _count(number: int, noun: str, plural: str = "s") -> str:
    return f"{number:,} {noun}{plural * (number != 1)}"


def _job_lines(event: Started) -> Iterator[str]:
    molecule, options = event.job.molecule, event.job.options
    if len(molecule.electrons) == 2:
        up, down = molecule.electrons
        spin = f"multiplicity {up - down + 1}, unrestricted ({up} up, {down} down)"
    else:
        spin = "unpolarised" if options.unpolarized else "multiplicity 1, restricted"
    parts = " + ".join(
        name if factor == 1 else f"{factor:g} {name}" for name, factor in event.functional.parts
    )
    smearing = f"Fermi-Dirac, {options.smearing:g} Ha" if options.smearing else "none (0 Ha)"
    yield f"parks {__version__} on {_count(event.ranks, 'rank')}"
    yield ""
    yield f"Molecule    {molecule.formula}" + (f", from {event.job.path}" if event.job.path else "")
    yield f"Electrons   {sum(molecule.electrons)}, charge {molecule.charge}, {spin}"
    yield f"Functional  {event.functional.name} ({parts})"
    yield f"Smearing    {smearing}"
    yield f"Precision   {options.precision:.3g} Ha per atom"
    yield f"Memory      about {event.memory / GIGABYTE:.1f} GB in all"
    yield ""
    yield f"  {'atom':<7}{'x':>12}{'y':>12}{'z':>12}  angstrom"
    for index, (symbol, position) in enumerate(
        zip(molecule.symbols, molecule.positions * Bohr, strict=True)
    ):
        yield f"  {index + 1:4d} {symbol:<2}" + "".join(f"{x:12.6f}" for x in position)


def _stage_lines(event: StageStarted, symbols: list[str]) -> Iterator[str]:
    plan = event.plan
    yield ""
    yield (
        f"{'Final' if event.final else 'Start'} basis {_count(plan.mesh.unknowns, 'unknown')} on "
        f"{_count(len(plan.cells), 'patch', 'es')}, degree {plan.resolution.orbitals.degree}, "
        f"vacuum {plan.vacuum:g} bohr"
    )
    if event.final:
        yield f"  {'atom':<7}  {'splines':<15} {'unknowns':>9} {'points':>11}  ranks"
        for patch, cell in sorted(enumerate(plan.cells), key=lambda pair: pair[1].atom):
            shape, ranks = plan.mesh.shape(patch), plan.partition.ranks_of(patch)
            team = f"{ranks[0]}-{ranks[-1]}" if len(ranks) > 1 else ranks[0]
            yield (
                f"  {cell.atom + 1:4d} {symbols[cell.atom]:<2}  {' x '.join(map(str, shape)):<15} "
                f"{prod(shape):9,} {plan.points[patch]:11,}  {team}"
            )
    yield f"  {'step':>4} {'energy, Ha':>18} {'change':>9} {'residual':>9} {'seconds':>8}"


def _result_lines(result: Result) -> Iterator[str]:
    channels = [("", result.eigenvalues, result.occupations)]
    if result.eigenvalues and isinstance(result.eigenvalues[0], list):
        channels = list(
            zip((", spin up", ", spin down"), result.eigenvalues, result.occupations, strict=True)
        )
    for spin, levels, occupations in channels:
        if levels:
            yield f"\nOccupied levels{spin}\n  {'':4} {'Ha':>14} {'eV':>13} {'electrons':>10}"
        for index, (level, electrons) in enumerate(zip(levels, occupations, strict=True)):
            yield f"  {index + 1:4d} {level:14.6f} {level * Hartree:13.4f} {electrons:10.4f}"
    yield "\nEnergy terms, Ha"
    for key, value in result.energy_terms.items():
        if key != "entropy" or result.smearing:
            yield f"  {_TERM_NAMES.get(key, key):<22}{value:18.9f}"
    yield "\nTime by phase, seconds on rank 0"
    for phase, seconds in sorted(result.seconds_by_phase.items(), key=lambda item: -item[1]):
        yield f"  {phase:<22}{seconds:9.2f} {seconds / result.seconds:5.0%}"
    yield ""
    for warning in result.warnings:
        yield f"Warning     {warning}"
    x, y, z = np.round(result.dipole, 5) + 0.0
    debyes = np.linalg.norm(result.dipole) * Bohr / Debye
    yield f"Dipole      ({x:.5f}, {y:.5f}, {z:.5f}) e bohr, {debyes:.4f} debye"
    outcome = "converged in" if result.converged else "NOT CONVERGED after"
    yield f"Energy      {result.energy:.9f} Ha, {outcome} {_count(result.iterations, 'step')}"
    yield f"Cost        {result.seconds:.1f} s, {result.peak_memory:.2f} GB in all"
