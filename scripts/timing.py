"""Whole processes, timed in turn."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

ROOT = Path(__file__).resolve().parents[1]
Figures = dict[str, float]


def timed(command: list[str | Path], threads: int) -> Figures:
    """The numbers that a command prints as JSON, and its whole wall time as `wall`."""
    environment = os.environ | {"OMP_NUM_THREADS": str(threads)}
    with TemporaryDirectory() as folder:
        start = time.perf_counter()
        process = subprocess.run(
            command, cwd=folder, env=environment, capture_output=True, text=True
        )
        wall = time.perf_counter() - start
    if process.returncode:
        sys.exit(process.stderr)
    printed = json.loads(process.stdout)
    return {key: value for key, value in printed.items() if isinstance(value, float)} | {
        "wall": wall
    }


def parks(command: str, file: Path, options: str, ranks: int) -> Figures:
    """One run of the launcher."""
    launcher: list[str | Path] = [ROOT / "scripts/parks", "-n", str(ranks)]
    return timed([*launcher, command, file, *options.split(), "--json"], 1)


def side_by_side(run: Callable[[], Figures]) -> Figures:
    """The slower of two independent runs at once: what the second core is worth here."""
    with ThreadPoolExecutor(2) as pool:
        return max(pool.map(lambda _: run(), range(2)), key=lambda figures: figures["wall"])


def medians(runs: Mapping[str, Callable[[], Figures]], repeats: int) -> dict[str, Figures]:
    rounds = [{name: run() for name, run in runs.items()} for _ in range(repeats)]
    return {
        name: {key: median(taken[name][key] for taken in rounds) for key in rounds[0][name]}
        for name in runs
    }


def print_speed_ups(cases: Mapping[str, Callable[[int], Figures]], repeats: int) -> None:
    """A table of runs on one rank and on two."""
    print(
        "\n| job | 1 rank, s | 2 ranks, s | speed-up | of the calculation | machine's limit | GB |"
    )
    print("|---|---|---|---|---|---|---|")
    for name, run in cases.items():
        runs = {
            "one": partial(run, 1),
            "two": partial(run, 2),
            "twins": partial(side_by_side, partial(run, 1)),
        }
        one, two, twins = medians(runs, repeats).values()
        ratios = (
            one["wall"] / two["wall"],
            one["seconds"] / two["seconds"],
            2 * one["seconds"] / twins["seconds"],
        )
        cells = [f"{one['wall']:.1f}", f"{two['wall']:.1f}", *(f"{ratio:.2f}" for ratio in ratios)]
        print(f"| {name} | {' | '.join(cells)} | {two['peak_memory']:.2f} |", flush=True)
