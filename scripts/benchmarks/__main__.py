"""Time parks on two cores, beside PySCF and Elk. It takes about two hours on an idle machine.

Rivals take turns, whole processes are timed, and each figure is the median of the repeats. PySCF
is installed into .venv-pyscf and Elk from Debian's elk-lapw; parks depends on neither. Each part
prints a table, and writes it to the folder as CSV; those on molecules also plot error against time.
"""

import argparse
import warnings
from pathlib import Path

from benchmarks import crystals, large_molecules, parts, release, small_molecules


def main() -> None:
    benchmarks = {
        "water": small_molecules.water,
        "benzene": small_molecules.benzene,
        "elk": crystals.against_elk,
        "chemistry": small_molecules.chemistry,
        "functionals": small_molecules.functionals,
        "exchange": small_molecules.exchange,
        "spectra": small_molecules.spectra,
        "relativity": small_molecules.relativity,
        "meta-gga-atoms": small_molecules.meta_gga_atoms,
        "dynamics": parts.dynamics,
        "kernel": parts.kernel,
        "start-up": parts.start_up,
        "two-scale": parts.two_scales,
        "alkanes": large_molecules.alkanes,
        "hybrid-alkanes": large_molecules.hybrid_alkanes,
        "water-clusters": large_molecules.water_clusters,
        "compact": large_molecules.compact,
        "cells": crystals.cells,
        "terms": crystals.terms,
        "large-cells": crystals.large_cells,
        "elk-step": crystals.step_beside_elk,
        "release": release.small,
        "release-large": release.large,
        "release-hybrid": release.hybrid,
    }
    parser = argparse.ArgumentParser(prog="scripts/benchmark", description=__doc__)
    parser.add_argument("--only", choices=benchmarks, nargs="+", help="run these parts")
    parser.add_argument("--folder", type=Path, default=Path("benchmark.parks"))
    parser.add_argument("--repeats", type=int, default=3, help="of short runs (default 3)")
    parser.add_argument("--long-repeats", type=int, default=1, help="of long ones (default 1)")
    parser.add_argument("--limit", type=float, default=1800, help="seconds for a run of PySCF")
    parser.add_argument("--release", default="0f81fa6", help="the commit to compare with")
    settings = parser.parse_args()
    settings.folder.mkdir(parents=True, exist_ok=True)
    warnings.filterwarnings("ignore", "MPI was initialized in ase.parallel")
    for name in settings.only or benchmarks:
        benchmarks[name](settings)


if __name__ == "__main__":
    main()
