"""Time parks on two cores: beside PySCF, against one rank, and on benzene.

Run it on an idle machine. Rivals take turns, and each figure is the median of the repeats. PySCF
is installed into .venv-pyscf on first use; parks never depends on it.
"""

import argparse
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
WATER_LIMIT = -75.913391  # LDA, hartree, good to about 2e-6
PYSCF_WATER = """
import json, resource, sys
from pyscf import dft, gto
solver = dft.RKS(gto.M(atom=sys.argv[1], basis="pc-4", verbose=0), xc="slater,vwn5")
solver.grids.level = 4
energy = (solver.density_fit() if sys.argv[2] == "fit" else solver).kernel()
memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
print(json.dumps({"energy": energy, "peak_memory": memory}))
"""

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


def parks(name: str, precision: str, ranks: int, xc: str = "lda") -> Figures:
    options = ["--xc", xc, "--precision", precision, "--json"]
    return timed(
        [ROOT / "scripts/parks", "-n", str(ranks), "run", ROOT / f"jobs/{name}.xyz", *options], 1
    )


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


def pyscf_python() -> Path:
    python = ROOT / ".venv-pyscf/bin/python"
    if not python.exists():
        subprocess.run([sys.executable, "-m", "venv", python.parents[1]], check=True)
    subprocess.run([python, "-m", "pip", "install", "-q", "pyscf"], check=True, stdout=sys.stderr)
    return python


def against_pyscf(repeats: int) -> None:
    command: list[str | Path] = [pyscf_python(), "-c", PYSCF_WATER, ROOT / "jobs/water.xyz"]
    results = medians(
        {
            "parks, precision 1e-5": partial(parks, "water", "1e-5", 2),
            "PySCF, pc-4": partial(timed, [*command, "exact"], 2),
            "PySCF, pc-4, density fitting": partial(timed, [*command, "fit"], 2),
        },
        repeats,
    )
    ours = next(iter(results.values()))["wall"]
    print("\n| water, LDA | error, Ha | seconds | time over parks' | GB |\n|---|---|---|---|---|")
    for name, run in results.items():
        cost = f"{run['wall']:.1f} | {run['wall'] / ours:.1f} | {run['peak_memory']:.2f}"
        print(f"| {name} | {run['energy'] - WATER_LIMIT:.1e} | {cost} |", flush=True)


def two_ranks(repeats: int) -> None:
    print("\n| LDA | 1 rank, s | 2 ranks, s | speed-up | of the calculation | machine's limit |")
    print("|---|---|---|---|---|---|")
    for name, precision in ("water", "1e-5"), ("water", "1e-7"), ("neon", "1e-6"), ("neon", "1e-7"):
        serial = partial(parks, name, precision, 1)
        runs = {
            "one": serial,
            "two": partial(parks, name, precision, 2),
            "twins": partial(side_by_side, serial),
        }
        one, two, twins = medians(runs, repeats).values()
        ratios = (
            one["wall"] / two["wall"],
            one["seconds"] / two["seconds"],
            2 * one["seconds"] / twins["seconds"],
        )
        cells = [f"{one['wall']:.1f}", f"{two['wall']:.1f}", *(f"{ratio:.2f}" for ratio in ratios)]
        print(f"| {name}, {precision} | {' | '.join(cells)} |", flush=True)


def benzene(repeats: int) -> None:
    runs = {xc: partial(parks, "benzene", "1e-4", 2, xc) for xc in ("lda", "pbe")}
    print("\n| benzene, 1e-4 | energy, Ha | seconds | GB |\n|---|---|---|---|")
    for xc, run in medians(runs, min(repeats, 3)).items():
        print(
            f"| {xc.upper()} | {run['energy']:.5f} | {run['wall']:.0f} | {run['peak_memory']:.1f} |"
        )


def main() -> None:
    parts = {"pyscf": against_pyscf, "ranks": two_ranks, "benzene": benzene}
    parser = argparse.ArgumentParser(prog="scripts/benchmark", description=__doc__)
    parser.add_argument("--only", choices=parts, help="run one part")
    parser.add_argument("--repeats", type=int, default=5)
    options = parser.parse_args()
    for name in [options.only] if options.only else parts:
        parts[name](options.repeats)


if __name__ == "__main__":
    main()
