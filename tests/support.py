"""Helpers that several test modules share."""

import io
import json
import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import petsc4py
import pytest
from ase import Atoms
from ase.units import Bohr
from mpi4py import MPI
from scipy.spatial.transform import Rotation

from parks.job.job import load_job
from parks.methods.crystal.planning.plan import make_plan
from parks.muffintin.cell import MuffinTinCell
from parks.muffintin.effective_potential import PotentialBuilder
from parks.parallel.partition import Partition
from parks.parallel.stack import debian_builds
from parks.parallel.stopwatch import Stopwatch
from parks.patches.integration.grid import Grid
from parks.patches.integration.quadrature import GaussQuadrature
from parks.patches.integration.sampling import Sampler
from parks.patches.mesh.patch_mesh import Knots, PatchMesh
from parks.patches.operators.laplacian import Laplacian
from parks.patches.splines.modes import Modes
from parks.patches.splines.space import Space
from parks.physics.xc.functional import Functional

ROOT = Path(__file__).parents[1]
JOBS = ROOT / "jobs"


class StoppingAt(io.StringIO):
    """A log that asks the run to stop when a line has this phrase."""

    def __init__(self, phrase):
        super().__init__()
        self.phrase = phrase

    def write(self, text):
        if self.phrase in text:
            signal.raise_signal(signal.SIGUSR1)
        return super().write(text)


def launch(command, cwd=None, timeout=240, env=None):
    # os.environ lacks the variables that MPI_Init set here, which would confuse mpirun.
    return subprocess.run(
        ["timeout", "-k", "5", str(timeout), *map(str, command)],
        cwd=cwd,
        env=os.environ | (env or {}),
        capture_output=True,
        text=True,
        stdin=subprocess.DEVNULL,
    )


def parks_command(*arguments, ranks=1, **settings):
    return launch([ROOT / "scripts/parks", "-n", ranks, *arguments], **settings)


def mpi_program(source, ranks, **settings):
    """Run Python source under mpirun."""
    return launch(["mpirun", "-n", ranks, sys.executable, "-c", source], cwd=ROOT, **settings)


def debian_petsc(scalar):
    """The variables that choose one of Debian's builds; the test is skipped if they cannot."""
    if "petscdir" not in petsc4py.__file__:
        pytest.skip("this Python has a PETSc of its own")
    if not (build := debian_builds((scalar,))):
        pytest.skip(f"Debian's {scalar} PETSc is not installed; scripts/setup complex installs it")
    return build


def printed_json(process):
    assert process.returncode == 0, process.stderr
    return json.loads(process.stdout)


def molecule(symbols, bohr=((0, 0, 0),), seed=None):
    """ASE's atoms from positions in bohr; with a seed, turned and shifted at random."""
    positions = np.array(bohr, dtype=float)
    if seed is not None:
        random = np.random.default_rng(seed)
        positions = Rotation.from_quat(random.normal(size=4)).apply(positions)
        positions += random.uniform(-20, 20, 3)
    return Atoms(symbols, positions * Bohr)


def nucleus(*position, **keys):
    return {"position": list(position), **keys}


def uniform(low, high, elements, degree):
    return Knots(np.linspace(low, high, elements + 1), degree)


def mismatched_mesh(dimension, elements=2, degree=3):
    """The unit cube in patches whose knots and degrees differ; above 1D, with a hanging face."""

    def patch(bounds, extra):
        return [uniform(*ends, elements + extra, degree + extra % 2) for ends in bounds[:dimension]]

    if dimension == 1:
        return PatchMesh([patch([(0, 0.4)], 0), patch([(0.4, 0.7)], 1), patch([(0.7, 1)], 2)])
    return PatchMesh(
        [
            patch([(0, 0.4), (0, 1), (0, 1)], 2),
            patch([(0.4, 1), (0, 0.55), (0, 1)], 1),
            patch([(0.4, 1), (0.55, 1), (0, 1)], 0),
        ]
    )


def engine(mesh, quadrature=None, comm=MPI.COMM_SELF, coarse=None):
    """The Laplacian, the grid and the sampler of a mesh."""
    partition = Partition([np.prod(mesh.shape(i)) for i in range(len(mesh.patches))], comm.size)
    space = Space(comm, mesh, partition, Modes)
    order = max(knots.degree for patch in mesh.patches for knots in patch) + 2
    grid = Grid(comm, mesh, partition, quadrature or GaussQuadrature(order))
    return Laplacian(space, coarse), grid, Sampler(space, grid)


def dense(laplacian):
    return laplacian.apply(np.eye(laplacian.space.layout.size))


def muffin_tin(atoms, **options):
    """The cell and the potential's builder of a crystal, on one rank."""
    job = load_job(atoms, {"kpts": (1, 1, 1), **options})
    plan = make_plan(MPI.COMM_SELF, job, job.system)
    cell = MuffinTinCell(MPI.COMM_SELF, plan.symmetry, plan.settings)
    return cell, PotentialBuilder(cell, Functional(job.options.xc), Stopwatch())


def one_sided_crystal():
    """Three elements in a triclinic cell, with no symmetry at all."""
    positions = [(0.03, 0, 0.1), (0.5, 0.45, 0.5), (0.1, 0.55, 0.7)]
    cell = [[2.6, 0.2, 0], [0.4, 2.7, 0], [0.1, 0.3, 2.5]]
    return Atoms("LiHHe", scaled_positions=positions, cell=cell, pbc=True)


def steps_in(log):
    """The energy and the residual of each SCF step, (steps, 2)."""
    found = re.findall(r"^ +\d+ +(-?\d+\.\d{9}) .* (\d\.\de[+-]\d+) +\d+\.\d$", log, re.M)
    return np.array(found, dtype=float).reshape(-1, 2)


SMALL_BASIS = {"cutoff": 2.6, "lmax": 5, "density_lmax": 4, "local_orbitals": 0, "precision": 1e-3}
"""A crystal's basis that is far from converged, for tests that hold in any."""
