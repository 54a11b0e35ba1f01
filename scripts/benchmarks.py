"""Time parks on two cores: beside PySCF and Elk, against one rank, and on larger systems.

Run it on an idle machine. Rivals take turns, and each figure is the median of the repeats. PySCF
is installed into .venv-pyscf on first use, and Elk is Debian's elk-lapw; parks depends on neither.
"""

import argparse
import subprocess
import sys
import warnings
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import ase.io
import elk
from ase.build import bulk
from timing import ROOT, Figures, medians, parks, print_speed_ups, timed

WATER_LIMIT = -75.913391  # LDA, hartree, good to about 2e-6
HELIUM_LIMIT = -2.8616783  # X-alpha
PYSCF_WATER = """
import json, resource, sys
from pyscf import dft, gto
solver = dft.RKS(gto.M(atom=sys.argv[1], basis="pc-4", verbose=0), xc="slater,vwn5")
solver.grids.level = 4
energy = (solver.density_fit() if sys.argv[2] == "fit" else solver).kernel()
memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
print(json.dumps({"energy": energy, "peak_memory": memory}))
"""


def molecule(name: str, precision: str, ranks: int, xc: str = "lda", flags: str = "") -> Figures:
    return parks(
        "run", ROOT / f"jobs/{name}.xyz", f"--xc {xc} --precision {precision} {flags}", ranks
    )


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
            "parks, precision 1e-5": partial(molecule, "water", "1e-5", 2),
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
    cases = ("water", "1e-5"), ("water", "1e-7"), ("neon", "1e-6"), ("neon", "1e-7")
    print_speed_ups({f"{name}, {p}": partial(molecule, name, p) for name, p in cases}, repeats)


def benzene(repeats: int) -> None:
    runs = {xc: partial(molecule, "benzene", "1e-4", 2, xc) for xc in ("lda", "pbe")}
    print("\n| benzene, 1e-4 | energy, Ha | seconds | GB |\n|---|---|---|---|")
    for xc, run in medians(runs, min(repeats, 3)).items():
        print(
            f"| {xc.upper()} | {run['energy']:.5f} | {run['wall']:.0f} | {run['peak_memory']:.1f} |"
        )


def chemistry(repeats: int) -> None:
    cases = [(xc, flags) for xc in ("lda", "pbe", "pbe0", "hf") for flags in ("", "--forces")]
    runs = medians({" ".join(c): partial(molecule, "water", "1e-5", 2, *c) for c in cases}, repeats)
    print("\n| water, 1e-5 | seconds | over the LDA's | forces add | GB |\n|---|---|---|---|---|")
    for xc, _ in cases[::2]:
        plain, forces = runs[f"{xc} "], runs[f"{xc} --forces"]
        ratio, added = (
            plain["seconds"] / runs["lda "]["seconds"],
            forces["seconds"] / plain["seconds"] - 1,
        )
        print(
            f"| {xc} | {plain['seconds']:.1f} | {ratio:.1f} | {added:.0%} | {plain['peak_memory']:.2f} |"
        )


def two_scales(repeats: int) -> None:
    job = ROOT / "jobs/papers/twoscale-3.toml"
    settings = "--method fem --nodes 230000", "--nodes 4500 --correction inverse", "--nodes 6200"
    print("\n| helium | error, Ha | seconds | GB |\n|---|---|---|---|")
    runs = {options: partial(parks, "run", job, options, 2) for options in settings}
    for options, run in medians(runs, min(repeats, 3)).items():
        cost = f"{run['wall']:.1f} | {run['peak_memory']:.1f}"
        print(f"| {options} | {run['energy'] - HELIUM_LIMIT:.2e} | {cost} |")


def against_elk(repeats: int) -> None:
    print("\n| equation of state | V0 | B0, GPa | B1 | seconds |\n|---|---|---|---|---|")
    for name, points, radius in ("al", 16, 2.2), ("si", 8, 2.1):
        file, options = ROOT / f"jobs/{name}.cif", f"--precision 1e-5 --kpts {f'{points} ' * 3}"
        runs = {
            "parks": partial(parks, "eos", file, options, 2),
            "Elk": partial(elk.equation_of_state, ase.io.read(file), points, radius),
        }
        for code, run in medians(runs, min(repeats, 3)).items():
            fit = f"{run['v0']:.3f} | {run['b0']:.1f} | {run['b1']:.2f}"
            print(f"| {name.title()}, {points}^3, {code} | {fit} | {run['wall']:.0f} |", flush=True)


def crystal_ranks(repeats: int) -> None:
    with TemporaryDirectory() as folder:
        cube, si8, si16 = bulk("Si", cubic=True), Path(folder, "si8.cif"), Path(folder, "si16.cif")
        ase.io.write(si8, cube)
        ase.io.write(si16, cube.repeat((2, 1, 1)))
        cases = {
            "Al eos, 16^3, 1e-5": ("eos", ROOT / "jobs/al.cif", "--precision 1e-5 --kpts 16 16 16"),
            "Si eos, 8^3, 1e-5": ("eos", ROOT / "jobs/si.cif", "--precision 1e-5 --kpts 8 8 8"),
            "Si8, defaults": ("run", si8, ""),
            "Si16, Gamma only": ("run", si16, "--kpts 1 1 1"),
        }
        print_speed_ups(
            {name: partial(parks, *case) for name, case in cases.items()}, min(repeats, 3)
        )


def main() -> None:
    parts = {
        "pyscf": against_pyscf,
        "ranks": two_ranks,
        "benzene": benzene,
        "chemistry": chemistry,
        "two-scale": two_scales,
        "elk": against_elk,
        "crystals": crystal_ranks,
    }
    parser = argparse.ArgumentParser(prog="scripts/benchmark", description=__doc__)
    parser.add_argument("--only", choices=parts, help="run one part")
    parser.add_argument("--repeats", type=int, default=5)
    options = parser.parse_args()
    warnings.filterwarnings("ignore", "MPI was initialized in ase.parallel")
    for name in [options.only] if options.only else parts:
        parts[name](options.repeats)


if __name__ == "__main__":
    main()
