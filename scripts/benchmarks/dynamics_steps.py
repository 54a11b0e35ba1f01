"""The seconds of a molecule's first point and of its steps of dynamics. Prints one JSON object.

Usage: mpirun python scripts/benchmarks/dynamics_steps.py FILE
"""

import json
import sys
import time

from parks import Parks  # isort: split

import ase.io
import numpy as np
from ase import units
from ase.md.velocitydistribution import MaxwellBoltzmannDistribution, Stationary, ZeroRotation
from ase.md.verlet import VelocityVerlet
from mpi4py import MPI

_STEPS, _KELVIN, _FEMTOSECONDS = 8, 300, 0.5


def main(file: str) -> None:
    atoms = ase.io.read(file, index=0)
    assert isinstance(atoms, ase.Atoms)
    atoms.calc = Parks(xc="pbe", precision=1e-4)
    MaxwellBoltzmannDistribution(atoms, temperature_K=_KELVIN, rng=np.random.default_rng(1))
    Stationary(atoms)
    ZeroRotation(atoms)
    dynamics, times, energies = VelocityVerlet(atoms, _FEMTOSECONDS * units.fs), [time.time()], []
    for _ in dynamics.irun(_STEPS):
        times.append(time.time())
        energies.append(atoms.get_total_energy() / units.Hartree)
    first, *steps = np.diff(times)
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps({"first": first, "step": np.median(steps), "drift": np.ptp(energies)}))


if __name__ == "__main__":
    main(sys.argv[1])
