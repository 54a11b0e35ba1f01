"""Scaling studies: time, work, traffic and memory by phase and rank, as CSV files and plots.

strong: one FILE on 1, 2, 4, ... ranks.
weak:   water clusters whose work, which goes like the atoms squared, grows with the ranks.
size:   water clusters of 3 to 30 atoms on a fixed number of ranks.

Each case runs once for its counts, and, if it has a core for each rank, once more for its times.
Finished runs in FOLDER are kept, so a sweep can be resumed, or projected again.
"""

import argparse
import json
import os
import subprocess
import sys
from itertools import product
from pathlib import Path

import numpy as np
from ase import Atoms
from ase.build import molecule
from scaling_report import Case, Network, report
from scipy.spatial.transform import Rotation

_SIZES = (1, 2, 4, 6, 8, 10)  # molecules
_SPACING = 3.1  # angstrom, as in the liquid


def water_cluster(count: int) -> Atoms:
    """Molecules on the nearest sites of a cubic lattice, each turned at random."""
    random, cluster = np.random.default_rng(0), Atoms()
    sites = sorted(
        product(range(-4, 5), repeat=3),
        key=lambda s: np.linalg.norm(np.subtract(s, (0.4, 0.3, 0.2))),
    )
    for site in sites[:count]:
        water = molecule("H2O")
        turn = Rotation.from_quat(random.normal(size=4))
        water.positions = turn.apply(water.positions - water.positions[0]) + _SPACING * np.array(
            site
        )
        cluster += water
    return cluster


def _run(
    options: argparse.Namespace, folder: Path, ranks: int, job: list[str], profile: str
) -> None:
    result = folder / "result.json"
    if (folder / "profile.csv").exists() and json.loads(result.read_text())["converged"]:
        return
    launcher = ["mpirun", "-n", str(ranks)]
    if options.launcher == "srun":
        launcher = ["srun", f"--mpi={os.environ.get('PARKS_PMI', 'pmix')}", f"--ntasks={ranks}"]
    flags = ["--output", str(folder), "--profile", profile, "--checkpoint-interval", "99d"]
    folder.mkdir(parents=True, exist_ok=True)
    print(f"{folder}: {profile} on {ranks} ranks", file=sys.stderr, flush=True)
    with (folder / "log.txt").open("w") as log:
        command = [*launcher, sys.executable, "-P", "-m", "parks", "run", *job, *flags]
        if subprocess.run(command, stdin=subprocess.DEVNULL, stdout=log).returncode:
            sys.exit(f"The run in {folder} has failed.")


def _cases(options: argparse.Namespace, extra: list[str]) -> list[tuple[str, int, list[str]]]:
    """The name, the ranks and the arguments of each."""
    doubling = sorted({*(2**n for n in range(options.ranks.bit_length())), options.ranks})
    counts = options.only or doubling
    if options.kind == "strong":
        return [(f"ranks-{ranks}", ranks, extra) for ranks in counts]
    pairs = [(size, options.ranks) for size in options.only or _SIZES]
    if options.kind == "weak":
        pairs = [(round(ranks**0.5), ranks) for ranks in counts]
    cases = []
    for size, ranks in pairs:
        water_cluster(size).write(path := options.folder / f"water-{size}.xyz", parallel=False)
        cases.append((f"water-{size}-ranks-{ranks}", ranks, [str(path), *extra]))
    return cases


def main() -> None:
    formatter = argparse.RawDescriptionHelpFormatter
    parser = argparse.ArgumentParser(
        "scripts/scaling", description=__doc__, formatter_class=formatter
    )
    parser.add_argument("kind", choices=("strong", "weak", "size"))
    parser.add_argument("folder", type=Path, metavar="FOLDER")
    cores = len(os.sched_getaffinity(0))
    parser.add_argument("--ranks", type=int, default=cores, help="the most (default: the cores)")
    parser.add_argument(
        "--only", type=int, nargs="+", help="these ranks; for size, these molecules"
    )
    parser.add_argument("--cores", type=int, default=cores, help="runs on more ranks are not timed")
    parser.add_argument("--launcher", choices=("mpirun", "srun"), default="mpirun")
    parser.add_argument("--latency", type=float, default=2e-6, help="seconds (default 2e-6)")
    parser.add_argument(
        "--bandwidth", type=float, default=1e9, help="bytes/s for a rank (default 1e9)"
    )
    cut = [*sys.argv, "--"].index("--")
    options, theirs = parser.parse_args(sys.argv[1:cut]), sys.argv[cut + 1 :]
    if options.kind == "strong" and not theirs:
        parser.error("strong scaling needs a FILE after --")
    options.folder.mkdir(parents=True, exist_ok=True)
    cases = []
    for name, ranks, job in _cases(options, theirs):
        folder, timed = options.folder / name, ranks <= options.cores
        _run(options, folder / "counts", ranks, job, "counts")
        if timed:
            _run(options, folder / "times", ranks, job, "times")
        cases.append(Case(name, folder / "counts", folder / "times" if timed else None))
    report(options.folder, options.kind, cases, Network(options.latency, options.bandwidth))


if __name__ == "__main__":
    main()
