"""Elk, the all-electron code that parks is compared with: PBE, `highq`, two threads."""

import os
import re
import shutil
import subprocess
import sys
import time
from contextlib import nullcontext
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from ase import Atoms
from ase.units import Bohr, GPa, Hartree

from common.timing import peer_environment
from parks.commands.eos.command import RATIOS
from parks.physics.equation_of_state import fit_birch_murnaghan

_INPUT = """tasks\n{task}\n
{quality}
autokpt\n.false.\n
ngridk\n{points} {points} {points}\n
xctype\n20\n
stype\n3\n
swidth\n0.00225\n
rmtall\n{radius}\n
sppath\n'/usr/share/elk-lapw/species/'\n
avec\n{cell}\n
atoms\n{elements}\n{species}\n
"""
# A small field breaks the symmetry between the spins, and fades from step to step.
_MAGNETIC = "spinpol\n.true.\n\nbfieldc\n0 0 -0.5\n\nreducebf\n0.5\n\n"


def _rows(array: np.typing.NDArray[np.float64]) -> str:
    return "\n".join(" ".join(f"{x:.12f}" for x in row) for row in array)


def _species(atoms: Atoms) -> list[str]:
    places, symbols = np.pad(atoms.get_scaled_positions(), ((0, 0), (0, 3))), atoms.symbols
    return [f"'{s}.in'\n{len(i)}\n{_rows(places[i])}" for s, i in symbols.indices().items()]


def install() -> None:
    """From Debian's package, if that is allowed."""
    if not shutil.which("elk-lapw") and shutil.which("apt-get"):
        apt = ["sudo"] * (os.geteuid() != 0) + ["apt-get", "-qq"]
        subprocess.run([*apt, "update"], stdout=sys.stderr)
        subprocess.run([*apt, "install", "-y", "elk-lapw"], stdout=sys.stderr)
    if not shutil.which("elk-lapw"):
        sys.exit("Elk is not installed. Install Debian's package elk-lapw.")


def _solved(
    folder: str, atoms: Atoms, points: int, radius: float, more: str, quality: str = "highq"
) -> str:
    """Run Elk on a mesh of points^3, from any density in the folder, and return its log.

    `quality` names one of its sets of parameters, or is empty for the defaults.
    """
    install()
    text = _INPUT.format(
        task=int(Path(folder, "STATE.OUT").exists()),
        quality=quality and f"{quality}\n.true.\n",
        points=points,
        radius=radius,
        cell=_rows(atoms.cell.array / Bohr),
        elements=len(_species(atoms)),
        species="\n".join(_species(atoms)),
    )
    Path(folder, "elk.in").write_text(text + more)
    environment = peer_environment(2) | {"OMP_STACKSIZE": "256M"}
    command = "ulimit -s unlimited; elk-lapw"
    subprocess.run(
        command, shell=True, cwd=folder, env=environment, capture_output=True, check=True
    )
    log = Path(folder, "INFO.OUT").read_text()
    if "Convergence targets achieved" not in log and "maxscl" not in more:
        sys.exit("Elk has not converged.")
    return log


def ground_state(
    atoms: Atoms, points: int, radius: float, magnetic: bool = False, kept: str | None = None
) -> dict[str, float]:
    """The energy and the moment on a mesh of points^3, from any density in the folder `kept`."""
    with nullcontext(kept) if kept else TemporaryDirectory() as folder:
        log = _solved(folder, atoms, points, radius, _MAGNETIC * magnetic)
        moments = re.findall(r"total moment *: *(\S+)", log) or [0]
        energy = Path(folder, "TOTENERGY.OUT").read_text().split()[-1]
        return {"energy": float(energy), "magnetic_moment": abs(float(moments[-1]))}


def energy_at(atoms: Atoms, points: int, radius: float, quality: str) -> float:
    """The energy with one of Elk's sets of parameters."""
    with TemporaryDirectory() as folder:
        _solved(folder, atoms, points, radius, "", quality)
        return float(Path(folder, "TOTENERGY.OUT").read_text().split()[-1])


def step_at_gamma(atoms: Atoms, radius: float, quality: str) -> dict[str, float]:
    """The seconds of a `step`, from a run of four less one of two."""
    walls = []
    for steps in 2, 4:
        with TemporaryDirectory() as folder:
            start = time.perf_counter()
            _solved(folder, atoms, 1, radius, f"maxscl\n{steps}\n\n", quality)
            walls.append(time.perf_counter() - start)
    return {"step": (walls[1] - walls[0]) / 2}


def forces(atoms: Atoms, points: int, radius: float) -> np.typing.NDArray[np.float64]:
    """The forces in hartree per bohr, on the atoms of one element after another."""
    with TemporaryDirectory() as folder:
        log = _solved(folder, atoms, points, radius, "tforce\n.true.\n\n")
    rows = re.findall(r"total force *: *(\S+) +(\S+) +(\S+)", log)
    return np.array(rows[-len(atoms) :], dtype=float)


def spinor_levels(atoms: Atoms, points: int, radius: float) -> dict[tuple[float, ...], list[float]]:
    """The levels from the Fermi level by k-point, with spin-orbit coupling in the SCF loop."""
    with TemporaryDirectory() as folder:
        more = "spinorb\n.true.\n\nrgkmax\n9.0\n\ngmaxvr\n16.0\n\nnempty\n30\n\n"
        _solved(folder, atoms, points, radius, more, quality="")
        fermi = float(Path(folder, "EFERMI.OUT").read_text())
        blocks = re.findall(
            r"(\S+ +\S+ +\S+) +: k-point.*\n.*\n((?:.*\d.*\n)+)",
            Path(folder, "EIGVAL.OUT").read_text(),
        )
    return {
        tuple(map(float, point.split())): [
            float(row.split()[1]) - fermi for row in rows.splitlines()
        ]
        for point, rows in blocks
    }


def equation_of_state(atoms: Atoms, points: int, radius: float) -> dict[str, float]:
    """The keys `v0`, `b0` and `b1` of parks' command `eos`, and the `wall` time."""
    start, energies = time.perf_counter(), []
    with TemporaryDirectory() as folder:  # each volume starts from the last, as in parks
        for ratio in RATIOS:
            scaled = atoms.copy()
            scaled.set_cell(atoms.cell * ratio ** (1 / 3), scale_atoms=True)
            energies.append(ground_state(scaled, points, radius, kept=folder)["energy"])
    fit = fit_birch_murnaghan(RATIOS * atoms.get_volume(), np.array(energies))
    assert fit is not None
    return {
        "v0": fit[3],
        "b0": fit[1] * Hartree / GPa,
        "b1": fit[2],
        "wall": time.perf_counter() - start,
    }
