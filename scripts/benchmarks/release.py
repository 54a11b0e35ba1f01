"""Molecules' time, memory and energy beside those of the commit `settings.release`."""

from collections.abc import Mapping
from functools import partial

import ase.io
from ase import Atoms
from common.structures import alkane
from common.timing import ROOT, Settings, medians, report, source_of

from benchmarks.large_molecules import USUAL, run_atoms


def _compare(
    settings: Settings, name: str, cases: Mapping[str, tuple[Atoms, str]], repeats: int
) -> None:
    rows = []
    with source_of(settings.release) as release:
        for case, (atoms, options) in cases.items():
            job = partial(run_atoms, settings.folder, atoms, options)
            now, then = medians({"now": job, "then": partial(job, 2, release)}, repeats).values()
            costs = [f"{run[key]:.2f}" for key in ("wall", "peak_memory") for run in (now, then)]
            moved = (now["corrected_energy"] - then["corrected_energy"]) / len(atoms)
            rows.append([case, *costs, f"{then['wall'] / now['wall']:.1f}", f"{moved:.1e}"])
    costs = ["seconds", "the release's", "GB", "the release's", "speed-up"]
    energy = "corrected energy less the release's, Ha for each atom"
    report(settings.folder / name, ("two ranks", *costs, energy), rows)


def small(settings: Settings) -> None:
    """Compare water and benzene, by precision and functional."""
    water, benzene = (ase.io.read(ROOT / f"jobs/{name}.xyz") for name in ("water", "benzene"))
    cases = {
        "water, 1e-5": (water, "--xc pbe --precision 1e-5"),
        "benzene, 1e-3": (benzene, "--xc pbe --precision 1e-3"),
        "benzene": (benzene, USUAL),
        "benzene, r2SCAN": (benzene, "--xc r2scan --precision 1e-4"),
    }
    _compare(settings, "release", cases, settings.repeats)


def large(settings: Settings) -> None:
    """Compare a long chain, and a heavy element."""
    cases = {
        "C60H122": (alkane(60), USUAL),
        "AuH": (ase.io.read(ROOT / "jobs/auh.xyz"), f"{USUAL} --relativity scalar"),
    }
    _compare(settings, "release-large", cases, settings.long_repeats)


def hybrid(settings: Settings) -> None:
    """Compare a chain with exact exchange."""
    cases = {"C16H34, PBE0, 1e-3": (alkane(16), "--xc pbe0 --precision 1e-3")}
    _compare(settings, "release-hybrid", cases, settings.long_repeats)
