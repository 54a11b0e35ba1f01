"""The benchmarks on molecules of a dozen to hundreds of atoms, with PBE at 1e-4 unless stated."""

from argparse import Namespace
from collections.abc import Mapping
from functools import partial
from pathlib import Path

from ase import Atoms
from ase.build import molecule
from common.structures import alkane, water_cluster
from common.timing import ROOT, Figures, medians, parks, report

USUAL = "--xc pbe --precision 1e-4"


def run_atoms(
    folder: Path, atoms: Atoms, options: str = USUAL, ranks: int = 2, source: Path = ROOT
) -> Figures:
    """Run parks on these atoms, with the package in the folder `source`."""
    file = folder.resolve() / f"{atoms.get_chemical_formula()}.xyz"
    atoms.write(file, format="xyz", parallel=False)
    return parks("run", file, options, ranks, source)


def _costs(
    settings: Namespace,
    name: str,
    molecules: Mapping[str, Atoms],
    xc: str = "pbe",
    precision: str = "1e-4",
) -> None:
    options = f"--xc {xc} --precision {precision}"
    jobs = {
        key: partial(run_atoms, settings.folder, atoms, options) for key, atoms in molecules.items()
    }
    rows = []
    for key, run in medians(jobs, settings.long_repeats).items():
        atoms = len(molecules[key])
        cells = "{iterations:.0f} {corrected_energy:.5f} {error_estimate:.1e} {wall:.0f}"
        cells = f"{cells.format(**run)} {run['wall'] / atoms:.2f} {run['peak_memory']:.1f}"
        rows.append([key, atoms, *cells.split(), f"{run['eigensolver'] / run['wall']:.0%}"])
    header = "steps", "corrected energy, Ha", "estimate, Ha", "seconds", "for each atom", "GB"
    title = f"{xc.upper()}, {precision}"
    report(settings.folder / name, (title, "atoms", *header, "small eigenproblem"), rows)


def alkanes(settings: Namespace) -> None:
    """Report the cost of a short and a long chain."""
    _costs(settings, "alkanes", {f"C{n}H{2 * n + 2}": alkane(n) for n in (10, 60)})


def compact(settings: Namespace) -> None:
    """Report the cost of a molecule whose orbitals reach all its atoms."""
    _costs(settings, "compact", {"C60": molecule("C60")})


def water_clusters(settings: Namespace) -> None:
    """Report how the cost grows up to 600 atoms, in three dimensions."""
    clusters = {f"{n} waters": water_cluster(n) for n in (32, 200)}
    _costs(settings, "water-clusters", clusters, precision="1e-3")


def hybrid_alkanes(settings: Namespace) -> None:
    """Report how the cost of exact exchange grows along the chains."""
    chains = {f"C{n}H{2 * n + 2}": alkane(n) for n in (16, 60)}
    _costs(settings, "hybrid-alkanes", chains, "pbe0", "1e-3")
