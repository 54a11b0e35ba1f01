"""One core's rate on a block of orbitals and in a whole run, beside DGEMM's, printed as JSON.

Usage: python scripts/benchmarks/hamiltonian_rate.py FILE PRECISION
"""

import json
import sys
import time
from collections.abc import Callable
from pathlib import Path
from statistics import median

import numpy as np
from mpi4py import MPI

from parks import run
from parks.job.job import load_job
from parks.methods.molecule.stages import Stage, Stages
from parks.parallel import work
from parks.parallel.allocator import keep_freed_memory
from parks.patches.molecule.planning.resolution import resolution_for, vacuum_for
from parks.physics.systems.molecule import Molecule
from parks.runtime.context import Context

_ORDER, _ROUNDS = 1500, 9


def _seconds(action: Callable[[], object]) -> float:
    start = time.perf_counter()
    action()
    return time.perf_counter() - start


def main(file: str, precision: float) -> None:
    keep_freed_memory()
    job = load_job(Path(file), {"precision": precision, "xc": "lda"}, "run")
    assert isinstance(job.system, Molecule)
    stages = Stages(Context.of(MPI.COMM_SELF, job, lambda _: None, None), job.system)
    resolution = resolution_for(precision, int(job.system.numbers.max()), contract=True)
    spaces = stages.spaces(Stage(resolution, vacuum_for(precision, -0.25), final=True))
    problem = stages.kohn_sham(spaces, resolution.loop)
    potential = problem.potential(problem.atomic_density(), 1e-2)
    block = problem.atomic_ritz_pairs(potential)[1][: stages.filled[0]].expanded()
    matrix = np.random.default_rng(0).normal(size=(_ORDER, _ORDER))
    other, product = matrix.copy(), matrix.copy()
    apply, before = problem.fock_operator(potential, 0).apply, work.counted()
    apply(block)
    flops = work.counted() - before
    rounds = [
        (_seconds(lambda: apply(block)), _seconds(lambda: np.matmul(matrix, other, product)))
        for _ in range(_ROUNDS)
    ]
    ours, theirs = map(median, zip(*rounds, strict=True))
    before = work.counted()
    seconds = _seconds(lambda: run(Path(file), xc="pbe", precision=precision))
    figures = {"whole": (work.counted() - before) / seconds}
    figures |= {"orbitals": len(block), "unknowns": block.shape[1], "flops": flops}
    print(json.dumps(figures | {"rate": flops / ours, "dgemm": 2 * _ORDER**3 / theirs}))


if __name__ == "__main__":
    main(sys.argv[1], float(sys.argv[2]))
