"""Single parts of parks: the kernel, a step of dynamics, the start, and the two-scale scheme."""

import sys
from functools import partial

from common.timing import ROOT, Settings, medians, parks, report, timed

HELIUM_LIMIT = -2.8616783  # X-alpha


def kernel(settings: Settings) -> None:
    rows, script = [], ROOT / "scripts/benchmarks/hamiltonian_rate.py"
    for name, precision in ("water", "1e-5"), ("benzene", "1e-4"):
        job = partial(timed, [sys.executable, script, ROOT / f"jobs/{name}.xyz", precision], 1)
        run = medians({name: job}, settings.repeats)[name]
        rates = [f"{run[key] / 1e9:.1f}" for key in ("flops", "rate", "dgemm")]
        block = f"{run['orbitals']:.0f} x {run['unknowns']:,.0f}"
        ratios = [f"{run[key] / run['dgemm']:.2f}" for key in ("rate", "whole")]
        rows.append([f"{name}, {precision}", block, *rates, *ratios])
    header = "Hamiltonian", "block", "Gflop", "Gflop/s", "DGEMM, Gflop/s", "ratio", "of a whole run"
    report(settings.folder / "kernel", header, rows)


def dynamics(settings: Settings) -> None:
    """Report the steps of ASE's molecular dynamics beside the first point, on two ranks."""
    given = ROOT / "scripts/benchmarks/dynamics_steps.py", ROOT / "jobs/benzene.xyz"
    job = partial(timed, ["mpirun", "-n", "2", sys.executable, *given], 1)
    run = medians({"": job}, settings.long_repeats)[""]
    cells = f"{run['first']:.2f} {run['step']:.2f} {run['step'] / run['first']:.2f}".split()
    header = "dynamics", "first point, s", "a step, s", "ratio", "range of the energy, Ha"
    report(settings.folder / "dynamics", header, [["benzene", *cells, f"{run['drift']:.1e}"]])


def start_up(settings: Settings) -> None:
    jobs = {
        "scripts/parks --help": partial(timed, [ROOT / "scripts/parks", "--help"], 1),
        "python -m parks --help": partial(timed, [sys.executable, "-m", "parks", "--help"], 1),
        "He with the defaults": partial(parks, "run", ROOT / "jobs/helium.xyz", "", 2),
    }
    runs = medians(jobs, 2 * settings.repeats + 1)
    rows = [[name, f"{run['wall']:.2f}"] for name, run in runs.items()]
    report(settings.folder / "start-up", ("start-up", "seconds"), rows)


def two_scales(settings: Settings) -> None:
    file = ROOT / "jobs/papers/twoscale-3.toml"
    choices = "--method fem --nodes 230000", "--nodes 6200", "--nodes 4500 --correction inverse"
    runs = medians({c: partial(parks, "run", file, c, 2) for c in choices}, settings.long_repeats)
    rows = [
        [
            name,
            f"{run['energy'] - HELIUM_LIMIT:.2e}",
            f"{run['wall']:.1f}",
            f"{run['peak_memory']:.1f}",
        ]
        for name, run in runs.items()
    ]
    report(settings.folder / "two-scale", ("helium", "error, Ha", "seconds", "GB"), rows)
