"""Elk, the all-electron code that parks is compared with: PBE, `highq`, two threads."""

import os
import re
import shutil
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from ase import Atoms
from ase.units import Bohr, GPa, Hartree

from parks.workflows.eos import RATIOS, fit_birch_murnaghan

_INPUT = """tasks\n0\n
highq\n.true.\n
autokpt\n.false.\n
ngridk\n{points} {points} {points}\n
xctype\n20\n
stype\n3\n
swidth\n0.00225\n
rmtall\n{radius}\n
sppath\n'/usr/share/elk-lapw/species/'\n
avec\n{cell}\n
atoms\n1\n'{symbol}.in'\n{count}\n{positions}\n
"""
# A small field breaks the symmetry between the spins, and fades from step to step.
_MAGNETIC = "spinpol\n.true.\n\nbfieldc\n0 0 -0.5\n\nreducebf\n0.5\n\n"


def _rows(array: np.typing.NDArray[np.float64]) -> str:
    return "\n".join(" ".join(f"{x:.12f}" for x in row) for row in array)


def ground_state(
    atoms: Atoms, points: int, radius: float, magnetic: bool = False
) -> dict[str, float]:
    """The energy and the moment of a crystal of one element, on a mesh of points^3."""
    if not shutil.which("elk-lapw"):
        sys.exit("Elk is not installed. Install Debian's package elk-lapw.")
    text = _INPUT.format(
        points=points,
        radius=radius,
        cell=_rows(atoms.cell.array / Bohr),
        symbol=atoms[0].symbol,
        count=len(atoms),
        positions=_rows(np.pad(atoms.get_scaled_positions(), ((0, 0), (0, 3)))),
    )
    with TemporaryDirectory() as folder:
        Path(folder, "elk.in").write_text(text + _MAGNETIC * magnetic)
        threads = {"OMP_NUM_THREADS": "2", "OPENBLAS_NUM_THREADS": "1", "OMP_STACKSIZE": "256M"}
        command = "ulimit -s unlimited; elk-lapw"
        subprocess.run(
            command,
            shell=True,
            cwd=folder,
            env=os.environ | threads,
            capture_output=True,
            check=True,
        )
        log = Path(folder, "INFO.OUT").read_text()
        if "Convergence targets achieved" not in log:
            sys.exit("Elk has not converged.")
        moments = re.findall(r"total moment *: *(\S+)", log) or [0]
        energy = Path(folder, "TOTENERGY.OUT").read_text().split()[-1]
        return {"energy": float(energy), "magnetic_moment": abs(float(moments[-1]))}


def equation_of_state(atoms: Atoms, points: int, radius: float) -> dict[str, float]:
    """The keys `v0`, `b0` and `b1` of parks' command `eos`, and the `wall` time."""
    start, energies = time.perf_counter(), []
    for ratio in RATIOS:
        scaled = atoms.copy()
        scaled.set_cell(atoms.cell * ratio ** (1 / 3), scale_atoms=True)
        energies.append(ground_state(scaled, points, radius)["energy"])
    fit = fit_birch_murnaghan(RATIOS * atoms.get_volume(), np.array(energies))
    assert fit is not None
    return {
        "v0": fit[3],
        "b0": fit[1] * Hartree / GPa,
        "b1": fit[2],
        "wall": time.perf_counter() - start,
    }
