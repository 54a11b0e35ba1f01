"""Molecules of up to a dozen atoms, by functional and beside PySCF."""

import subprocess
import sys
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from ase import Atoms
from common.timing import (
    ALONE,
    ROOT,
    Figures,
    Settings,
    efficiency,
    medians,
    parks,
    report,
    report_runs,
    timed,
)
from matplotlib.ticker import LogLocator

from benchmarks.large_molecules import run_atoms
from parks.results.plots.figures import figure

PYSCF = """
import json, resource, sys
from pyscf import dft, gto
file, xc, basis, fitting = sys.argv[1:]
solver = dft.RKS(gto.M(atom=file, basis=basis, verbose=0, max_memory=12000), xc=xc)
if solver.mol.atom_charges().max() > 36:
    solver = solver.sfx2c1e()
if fitting != "exact":
    solver = solver.density_fit(None if fitting == "even-tempered" else fitting)
energy = solver.run(conv_tol=1e-7, chkfile=None).e_tot
assert solver.converged
memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
print(json.dumps({"energy": energy, "peak_memory": memory}))
"""
_PYSCF_XC = {"lda": "slater,vwn5", "cam-b3lyp": "camb3lyp"}
_JKFIT = "def2-universal-jkfit"


def molecule(name: str, xc: str, precision: str, ranks: int = 2, flags: str = "") -> Figures:
    options = f"--xc {xc} --precision {precision} {flags}"
    return parks("run", ROOT / f"jobs/{name}.xyz", options, ranks)


def pyscf_python() -> Path:
    python = ROOT / ".venv-pyscf/bin/python"
    if not python.exists():
        subprocess.run([sys.executable, "-m", "venv", python.parents[1]], check=True)
    subprocess.run([python, "-m", "pip", "install", "-q", "pyscf"], check=True, stdout=sys.stderr)
    return python


def pyscf(settings: Settings, name: str, xc: str, basis: str, fitting: str) -> partial[Figures]:
    given = ROOT / f"jobs/{name}.xyz", _PYSCF_XC.get(xc, xc), basis, fitting
    return partial(timed, [pyscf_python(), "-c", PYSCF, *given], 2, settings.limit)


def against_pyscf(
    settings: Settings,
    name: str,
    xc: str,
    precisions: Sequence[str],
    bases: Sequence[tuple[str, str]],
    repeats: int,
) -> None:
    """The last precision gives the limit, by its corrected energy; the first also runs alone."""
    jobs = {f"parks, {p}": partial(molecule, name, xc, p) for p in sorted(precisions)}
    jobs[f"parks, {precisions[0]}{ALONE}"] = partial(molecule, name, xc, precisions[0], 1)
    for basis, fitting in bases:
        jobs[f"PySCF, {basis}, {fitting}"] = pyscf(settings, name, xc, basis, fitting)
    runs = medians(jobs, repeats)
    limit = runs[f"parks, {precisions[-1]}"]["corrected_energy"]
    errors = {job: run["energy"] - limit for job, run in runs.items() if "energy" in run}
    rows = [
        [job, f"{errors[job]:.1e}", f"{run['wall']:.1f}", f"{run['peak_memory']:.2f}"]
        if job in errors
        else [job, "", f"over {run['wall']:.0f}", ""]
        for job, run in runs.items()
    ]
    title = f"{name}, {xc.upper()}, against {limit:.7f} Ha"
    header = title, "error, Ha", "seconds", "GB", "efficiency"
    report(settings.folder / name, header, ([*row, efficiency(runs, row[0])] for row in rows))
    with figure(settings.folder / f"{name}.png") as axes:
        curves: dict[str, list[str]] = {}
        for job in (job for job in errors if not job.endswith(ALONE)):
            curves.setdefault(", ".join(job.split(", ")[::2]), []).append(job)
        for label, members in curves.items():
            points = [(runs[job]["wall"], abs(errors[job])) for job in members]
            axes.loglog(*zip(*points, strict=True), "o-", label=label)
            for job, point in zip(members, points, strict=True):
                axes.annotate(job.split(", ")[1], point, (4, 4), textcoords="offset points", size=8)
        axes.set(title=title, xlabel="seconds on two cores, whole process", ylabel="|error|, Ha")
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter("")
        axes.margins(0.12)
        axes.legend(fontsize="small")


def water(settings: Settings) -> None:
    bases = [(f"pc-{n}", _JKFIT) for n in (2, 3, 4)]
    bases += [("pc-4", "even-tempered"), ("aug-pc-4", "even-tempered"), ("pc-4", "exact")]
    precisions = "1e-5", "1e-3", "1e-4", "1e-6"
    against_pyscf(settings, "water", "lda", precisions, bases, settings.repeats)


def benzene(settings: Settings) -> None:
    bases = [(f"pc-{n}", _JKFIT) for n in (2, 3)]
    against_pyscf(
        settings, "benzene", "pbe", ("1e-4", "1e-3", "1e-5"), bases, settings.long_repeats
    )


def chemistry(settings: Settings) -> None:
    names = "lda", "pbe", "pbe0", "hf"
    jobs = {
        xc + flag: partial(molecule, "water", xc, "1e-5", 2, flag)
        for xc in names
        for flag in ("", " --forces")
    }
    runs, rows = medians(jobs, settings.repeats), []
    for xc in names:
        wall, added = runs[xc]["wall"], runs[f"{xc} --forces"]["wall"] / runs[xc]["wall"] - 1
        ratio = wall / runs["lda"]["wall"]
        rows.append([xc, f"{wall:.1f}", f"{ratio:.2f}", f"{added:.0%}"])
    header = "water, 1e-5", "seconds", "over the LDA's", "forces add"
    report(settings.folder / "chemistry", header, rows)


def functionals(settings: Settings) -> None:
    jobs = {}
    for xc in "pbe", "r2scan", "pbe0", "cam-b3lyp":
        jobs[f"{xc}, parks"] = partial(molecule, "water", xc, "1e-5")
    for xc in "r2scan", "cam-b3lyp":
        jobs[f"{xc}, PySCF, pc-4"] = pyscf(settings, "water", xc, "pc-4", "even-tempered")
    report_runs(settings.folder / "functionals", "water", medians(jobs, settings.repeats))


def exchange(settings: Settings) -> None:
    jobs = {
        "parks, 1e-4": partial(molecule, "benzene", "pbe0", "1e-4"),
        "PySCF, pc-3": pyscf(settings, "benzene", "pbe0", "pc-3", _JKFIT),
    }
    report_runs(settings.folder / "exchange", "benzene, PBE0", medians(jobs, settings.long_repeats))


def spectra(settings: Settings) -> None:
    jobs = {
        flags or "ground state": partial(molecule, "benzene", "pbe", "1e-4", 2, flags)
        for flags in ("", "--nmr", "--excitations 5", "--polarizability", "--nuclear")
    }
    report_runs(settings.folder / "spectra", "benzene, PBE", medians(jobs, settings.long_repeats))


def relativity(settings: Settings) -> None:
    jobs = {
        "parks, ZORA, 1e-4": partial(molecule, "auh", "pbe", "1e-4", 2, "--relativity scalar"),
        "PySCF, X2C, dyall-v4z": pyscf(settings, "auh", "pbe", "dyall-v4z", "exact"),
    }
    report_runs(settings.folder / "relativity", "AuH, PBE", medians(jobs, settings.long_repeats))


def meta_gga_atoms(settings: Settings) -> None:
    """Report the atoms whose sharp shells are hardest for a meta-GGA."""
    options = "--xc r2scan --precision 1e-5"
    jobs = {x: partial(run_atoms, settings.folder, Atoms(x), options) for x in ("Be", "Mg")}
    runs = medians(jobs, settings.long_repeats)
    report_runs(settings.folder / "meta-gga-atoms", "r2SCAN, 1e-5", runs)
