"""Equations of state beside Elk, and large cells of silicon at Gamma with PBE at 1e-3."""

from argparse import Namespace
from functools import partial
from pathlib import Path

import ase.io
from ase import Atoms
from ase.build import add_adsorbate, bulk, fcc111, molecule
from common import elk
from common.timing import (
    ALONE,
    ROOT,
    Figures,
    efficiency,
    medians,
    parks,
    report,
    source_of,
)

_PRIMITIVE, _RADIUS = bulk("Si", a=5.43), 2.19
_SI16, _SI64 = _PRIMITIVE * 2, bulk("Si", a=5.43, cubic=True) * 2
_IN_A_STEP = "eigensolver", "matrices", "density", "spheres", "Hartree", "exchange-correlation"


def _run(
    folder: Path, atoms: Atoms, ranks: int = 2, source: Path = ROOT, options: str = "--kpts 1 1 1"
) -> Figures:
    file = folder.resolve() / f"{atoms.get_chemical_formula()}.vasp"
    atoms.write(file, parallel=False)
    return _run_file(file, ranks, source, options)


def _run_file(file: Path, ranks: int = 2, source: Path = ROOT, options: str = "") -> Figures:
    run = parks("run", file, f"--precision 1e-3 {options}", ranks, source)
    return run | {"step": sum(run[phase] for phase in (*_IN_A_STEP, "mixing")) / run["iterations"]}


def cells(settings: Namespace) -> None:
    """Report Si16, Si64 and O on Al(111) beside the commit `settings.release`."""
    slab = fcc111("Al", (1, 1, 3), a=4.04, periodic=True)
    add_adsorbate(slab, "O", 0.7, "fcc")
    slab.center(vacuum=6, axis=2)
    cases = {"Si16": (_SI16, "1 1 1"), "Si64": (_SI64, "1 1 1"), "O on Al(111)": (slab, "6 6 1")}
    runs: dict[str, Figures] = {}
    with source_of(settings.release) as release:
        for name, (atoms, mesh) in cases.items():
            job = partial(_run, settings.folder, atoms, options=f"--kpts {mesh}")
            jobs = {name: job, f"{name}, the release": partial(job, source=release)}
            runs |= medians(jobs, settings.long_repeats if atoms is not _SI16 else settings.repeats)
    _report(settings.folder / "cells", runs)


def terms(settings: Namespace) -> None:
    """Report a step of antiferromagnetic NiO with each term or functional that changes its cost."""
    lines = {
        "PBE": "",
        "U": "hubbard = {Ni = 6.0}\nshell_occupations = []",
        "r2SCAN": 'xc = "r2scan"',
    }
    jobs = {}
    for name, line in (lines | {"spin-orbit": "spin_orbit_scf = true"}).items():
        file = settings.folder.resolve() / f"{name}.toml"
        file.write_text(f'structure = "{ROOT}/jobs/nio.xyz"\nkpts = [4, 4, 4]\n{line}\n')
        jobs[name] = partial(_run_file, file)
    _report(settings.folder / "terms", medians(jobs, settings.long_repeats))


def large_cells(settings: Namespace) -> None:
    """Report Si216 with a vacancy and its forces, and water in a box of 12 angstrom."""
    vacancy, water = (
        (bulk("Si", a=5.43, cubic=True) * 3)[1:],
        molecule("H2O", cell=[12] * 3, pbc=True),
    )
    run = partial(_run, settings.folder)
    jobs = {
        "Si216 with a vacancy": partial(
            run, vacancy, options="--kpts 1 1 1 --forces --unpolarized"
        ),
        "water in a box": partial(run, water),
    }
    _report(settings.folder / "large-cells", medians(jobs, settings.long_repeats))


def _report(path: Path, runs: dict[str, Figures]) -> None:
    form = "{energy:.6f} {iterations:.0f} {wall:.1f} {step:.2f} {peak_memory:.2f}"
    rows = ([name, *form.format(**each).split()] for name, each in runs.items())
    report(path, ("cell", "energy, Ha", "steps", "seconds", "for a step", "GB"), rows)


def step_beside_elk(settings: Namespace) -> None:
    """Report a step of Si16 with one atom displaced, and each code's error per atom.

    Elk's is against its `vhighq`, in the primitive cell on the mesh that folds to Si16's Gamma.
    """
    atoms = _SI16.copy()
    atoms.positions[0] += 0.03  # Elk takes at most 192 operations, and the perfect cell has 384
    qualities = {"Elk, defaults": "", "Elk, highq": "highq"}
    jobs = {name: partial(elk.step_at_gamma, atoms, _RADIUS, q) for name, q in qualities.items()}
    runs = medians({"parks": partial(_run, settings.folder, atoms), **jobs}, settings.long_repeats)
    energy = partial(elk.energy_at, _PRIMITIVE, 2, _RADIUS)
    limit, errors = energy("vhighq"), {"parks": runs["parks"]["error_estimate"] / len(_SI16)}
    errors |= {name: (energy(quality) - limit) / 2 for name, quality in qualities.items()}
    rows = ([name, f"{errors[name]:.1e}", f"{run['step']:.2f}"] for name, run in runs.items())
    report(settings.folder / "elk-step", ("Si16", "error, Ha per atom", "seconds a step"), rows)


def against_elk(settings: Namespace) -> None:
    elk.install()
    rows = []
    for name, points, radius in ("Al", 16, 2.2), ("Si", 8, 2.1), ("MgO", 8, 1.9):
        file = ROOT / f"jobs/{name.lower()}.cif"
        ours = partial(parks, "eos", file, f"--precision 1e-5 --kpts {f'{points} ' * 3}")
        theirs = partial(elk.equation_of_state, ase.io.read(file), points, radius)
        jobs = {"parks": partial(ours, 2), "Elk": theirs, f"parks{ALONE}": partial(ours, 1)}
        runs = medians(jobs, settings.long_repeats)
        for code in "parks", "Elk":
            numbers = map(runs[code].get, ("v0", "b0", "b1", "wall"))
            cells = "{:.3f} {:.1f} {:.2f} {:.0f}".format(*numbers).split()
            rows.append([f"{name}, {points}^3, {code}", *cells, efficiency(runs, code)])
    header = "equation of state", "V0, angstrom^3", "B0, GPa", "B1", "seconds", "efficiency"
    report(settings.folder / "elk", header, rows)
