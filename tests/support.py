"""Helpers that several test modules share."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
from ase import Atoms
from ase.units import Bohr
from mpi4py import MPI
from scipy.spatial.transform import Rotation

from parks.parallel.partition import Partition
from parks.patches.grid import Grid
from parks.patches.laplacian import Laplacian
from parks.patches.mesh import Knots, Mesh
from parks.patches.quadrature import GaussQuadrature
from parks.patches.sampling import Sampler
from parks.patches.space import Space

ROOT = Path(__file__).parents[1]
JOBS = ROOT / "jobs"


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


def uniform(low, high, elements, degree):
    return Knots(np.linspace(low, high, elements + 1), degree)


def mismatched_mesh(dimension, elements=2, degree=3):
    """The unit cube in patches whose knots and degrees differ; above 1D, with a hanging face."""

    def patch(bounds, extra):
        return [uniform(*ends, elements + extra, degree + extra % 2) for ends in bounds[:dimension]]

    if dimension == 1:
        return Mesh([patch([(0, 0.4)], 0), patch([(0.4, 0.7)], 1), patch([(0.7, 1)], 2)])
    return Mesh(
        [
            patch([(0, 0.4), (0, 1), (0, 1)], 2),
            patch([(0.4, 1), (0, 0.55), (0, 1)], 1),
            patch([(0.4, 1), (0.55, 1), (0, 1)], 0),
        ]
    )


def engine(mesh, quadrature=None, comm=MPI.COMM_SELF, coarse=None):
    """The Laplacian, the grid and the sampler of a mesh."""
    partition = Partition([np.prod(mesh.shape(i)) for i in range(len(mesh.patches))], comm.size)
    space = Space(comm, mesh, partition)
    order = max(knots.degree for patch in mesh.patches for knots in patch) + 2
    grid = Grid(comm, mesh, partition, quadrature or GaussQuadrature(order))
    return Laplacian(space, coarse), grid, Sampler(space, grid)


def dense(laplacian):
    return laplacian.apply(np.eye(laplacian.space.layout.size))
