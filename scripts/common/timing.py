"""Whole processes, timed in turn, and the tables of their figures."""

import json
import os
import subprocess
import sys
import time
from argparse import Namespace
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from math import nan
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from typing import Any

from parks.parallel.blas import fastest_kernels
from parks.results.plots.figures import table

ROOT = Path(__file__).resolve().parents[2]
Figures = dict[str, float]
Settings = Namespace
ALONE = ", 1 rank"


def peer_environment(threads: int) -> dict[str, str]:
    """The peers thread their own loops, and are fastest if BLAS adds no threads to those.

    They get the OpenBLAS kernels that parks would choose.
    """
    kernels = {"OPENBLAS_CORETYPE": name} if (name := fastest_kernels()) else {}
    return kernels | os.environ | {"OMP_NUM_THREADS": str(threads), "OPENBLAS_NUM_THREADS": "1"}


def timed(command: list[str | Path], threads: int, limit: float | None = None) -> Figures:
    """The numbers that a command prints as JSON, the seconds of its phases, and its `wall` time.

    If it is stopped after `limit` seconds, there is only that time.
    """
    with TemporaryDirectory() as folder:
        start = time.perf_counter()
        try:
            process = subprocess.run(
                command,
                cwd=folder,
                env=peer_environment(threads) | {"PYSCF_TMPDIR": folder},
                capture_output=True,
                text=True,
                timeout=limit,
            )
        except subprocess.TimeoutExpired as stopped:
            return {"wall": stopped.timeout}
        wall = time.perf_counter() - start
    if process.returncode:
        sys.exit(process.stderr)
    printed = json.loads(process.stdout) if process.stdout.startswith("{") else {}
    printed |= printed.get("seconds_by_phase", {})
    return {k: v for k, v in printed.items() if isinstance(v, float | int)} | {"wall": wall}


def parks(command: str, file: Path, options: str, ranks: int, source: Path = ROOT) -> Figures:
    """One run of the launcher, with the package in the folder `source`."""
    launcher: list[str | Path] = ["env", f"PYTHONPATH={source}", ROOT / "scripts/parks"]
    return timed([*launcher, "-n", str(ranks), command, file, *options.split(), "--json"], 1)


@contextmanager
def source_of(commit: str) -> Iterator[Path]:
    """Yield a folder with the package as it was at a commit, and its kernels compiled."""
    with TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "-C", ROOT, "archive", commit])
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        build = [sys.executable, "-c", "import setuptools; setuptools.setup()", "build_ext", "-i"]
        subprocess.run(build, cwd=folder, check=True, capture_output=True)
        yield Path(folder)


def report(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print a table, and write it as CSV."""
    rows = list(rows)
    table(path.with_suffix(".csv"), header, rows)
    print()
    for row in header, ["---"] * len(header), *rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def report_runs(path: Path, title: str, runs: Mapping[str, Figures]) -> None:
    """Report each run's energy, time and memory."""
    rows = [
        [
            name,
            f"{run.get('energy', nan):.6f}",
            f"{run['wall']:.1f}",
            f"{run.get('peak_memory', nan):.2f}",
        ]
        for name, run in runs.items()
    ]
    report(path, (title, "energy, Ha", "seconds", "GB"), rows)


def medians(runs: Mapping[str, Callable[[], Figures]], repeats: int) -> dict[str, Figures]:
    """The runs take turns, so that a slow spell of the machine hits all alike."""
    rounds = [{name: run() for name, run in runs.items()} for _ in range(repeats)]
    return {
        name: {
            key: median(taken[name][key] for taken in rounds if key in taken[name])
            for key in rounds[0][name]
        }
        for name in runs
    }


def efficiency(runs: Mapping[str, Figures], name: str) -> str:
    """Of two ranks against one: for the whole process, and without its start."""
    if (alone := runs.get(name + ALONE)) is None:
        return ""
    return "{:.2f} ({:.2f})".format(*(alone[k] / runs[name][k] / 2 for k in ("wall", "seconds")))
