"""Set the error estimate beside the true error, for atoms and molecules with independent values.

Atoms are compared with the radial solver, and molecules, turned at random, with published energies.
The exit status is 1 if an error exceeds the precision. Each rank takes whole cases.
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
from ase import Atoms
from ase.units import Bohr
from calibration import reference, system
from mpi4py import MPI
from scipy.spatial.transform import Rotation

import parks
from parks.numerics import Array
from parks.results.plots.figures import figure

ATOMS = "H He Li Be B C N O F Ne Na Mg Al Si P S Cl Ar Ca Zn Kr Li+ Ne8+ Na+".split()
# LDA, good to 2e-6: HelFEM (Int. J. Quantum Chem. 119, e25944), and for water a serial spline code.
MOLECULES = {
    "H2": ([(0, 0, 0), (0, 0, 1.4)], {}, -1.1374808),
    "NH": ([(0, 0, 0), (0, 0, 1.958)], {"multiplicity": 3}, -54.767430),
    "OH2": ([(0, 0, 0), (0, 1.43, 1.11), (0, -1.43, 1.11)], {}, -75.913391),
}
PRECISIONS = 1e-3, 1e-4, 1e-5
SHARP = {True: 6e-6, False: 1e-7}  # the least error that a molecule's or an atom's value can tell


def measure(name: str) -> list[list[float]]:
    """For each precision: the true error, the estimate, what is allowed, the cost, and SHARP."""
    if name in MOLECULES:
        positions, options, exact = MOLECULES[name]
        atoms = Atoms(name, Rotation.random(random_state=0).apply(positions) * Bohr)
    else:
        (atoms, options), exact = system(name), reference(name, "lda", 0.0, Path())
    rows, given = [], dict[str, Any](options)
    for precision in PRECISIONS:
        run = parks.run(atoms, comm=MPI.COMM_SELF, xc="lda", precision=precision, **given)
        spent = run.seconds_by_phase["error estimate"]
        errors = abs(run.energy - exact), run.error_estimate or np.nan, precision * len(atoms)
        rows.append([*errors, spent / (run.seconds - spent), SHARP[name in MOLECULES]])
    print(f"{name:6}", *(f"{row[0]:9.1e} {row[1]:8.1e} {row[3]:4.0%}" for row in rows), flush=True)
    return rows


def plot(path: Path, true: Array, estimates: Array) -> None:
    with figure(path) as axes:
        ends = np.array([true.min() / 2, true.max() * 2])
        axes.fill_between(ends, ends / 3, ends * 3, color="0.92", label="within a factor 3")
        axes.loglog(ends, ends, color="grey", linewidth=0.7)
        axes.loglog(true, estimates, "o", fillstyle="none")
        axes.set(xlabel="true error, Ha", ylabel="error_estimate, Ha")
        axes.legend()


def main() -> int:
    parser = argparse.ArgumentParser(prog="scripts/validate-estimates", description=__doc__)
    parser.add_argument("--plot", type=Path, default=Path("estimates.png"))
    path, comm = parser.parse_args().plot, MPI.COMM_WORLD
    rows = [row for name in [*ATOMS, *MOLECULES][comm.rank :: comm.size] for row in measure(name)]
    true, estimates, allowed, costs, sharp = np.vstack([r for r in comm.allgather(rows) if r]).T
    if comm.rank == 0:
        told = true > sharp
        ratios = estimates[told] / true[told]
        print(f"Largest error over the precision, of {len(true)}: {(true / allowed).max():.2f}")
        print(f"Estimate over error, of {told.sum()}: {ratios.min():.2f} to {ratios.max():.2f}")
        print(f"Added time: median {np.median(costs):.0%}, most {costs.max():.0%}")
        plot(path, true[told], estimates[told])
    return int((true > allowed).any())


if __name__ == "__main__":
    raise SystemExit(main())
