"""Set parks beside a table of molecules' published energies, and draw true against estimated error.

TABLE is a JSON object of species by name. Each has a "multiplicity", "atoms" as rows [symbol, x, y,
z] in angstrom, and by functional an object with its "energy" in hartree. A species is turned at
random, and solved on one core. Each result is kept in the output folder, and is not computed again.
The exit status is 1 if a species fails or misses the precision. With --polarizability, the table's
mean "polarizability" in bohr^3 is compared instead, with whole occupations, and should be met to
0.2 %. With --find-spin, parks is not told the multiplicity, and must find the table's state or a
lower one.
"""

import argparse
import json
import os
import re
import warnings
import zlib
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from multiprocessing import get_context
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from ase import Atoms
from scipy.spatial.transform import Rotation

import parks

_LIBXC_MU, _APBE_MU = 0.2195149727645171, 0.260
_PBE_EXCHANGE = {"pbe": 1.0, "pbe0": 0.75}
_HONEST = 0.8, 1.5  # the estimate over the true error
_POLARIZABILITY_AIM = 2e-3


class Case(NamedTuple):
    """One species of the table with one functional, and the file for its result."""

    name: str
    entry: dict[str, Any]
    xc: str
    precision: float
    seed: int
    polarizability: bool
    find_spin: bool
    path: Path


def solve(case: Case) -> None:
    """Solve one case, and write its file whole or not at all."""
    symbols, *coordinates = zip(*case.entry["atoms"], strict=True)
    turn = Rotation.random(random_state=zlib.crc32(f"{case.seed} {case.name}".encode()))
    atoms = Atoms(symbols, turn.apply(np.transpose(coordinates)))
    options: dict[str, Any] = {"xc": case.xc, "precision": case.precision}
    options |= {} if case.find_spin else {"multiplicity": case.entry["multiplicity"]}
    if case.polarizability:  # a field would move shared electrons, which the table's cannot
        options |= {"polarizability": True, "occupations": "whole"}
    with warnings.catch_warnings(action="ignore"):
        try:
            result = parks.run(atoms, **options)
        except parks.ConvergenceError as error:
            result = error.result
    slopes = [energy_per_mu(int(z)) for z in atoms.numbers] if case.xc in _PBE_EXCHANGE else []
    record = json.loads(result.to_json()) | {"per_mu": _PBE_EXCHANGE.get(case.xc, 0) * sum(slopes)}
    draft = case.path.with_suffix(".tmp")
    draft.write_text(json.dumps(record))
    draft.replace(case.path)
    print(
        f"{case.name:12}{case.xc:7}{result.iterations:4} steps{result.seconds:6.0f} s", flush=True
    )


@cache
def energy_per_mu(number: int) -> float:
    """Return dE/d(mu) of a free atom with PBE, from APBE's exchange, which differs in mu alone."""
    # Imported late: these start MPI, which a process must not do before it starts others.
    from parks.physics.atom.radial_splines import RadialSplines
    from parks.physics.atom.shells import madelung_filling
    from parks.physics.atom.solver import solve_atom
    from parks.physics.xc.functional import Functional

    pbe, apbe = (
        solve_atom(number, [madelung_filling(number)], Functional(xc), RadialSplines(number)).energy
        for xc in ("pbe", "gga_x_apbe+gga_c_pbe")
    )
    return (apbe - pbe) / (_APBE_MU - _LIBXC_MU)


def report(cases: list[Case], mu: float, figure_path: Path) -> bool:
    """Print the summary and the exceptions, draw the figure, and return whether all is met."""
    from parks.results.plots.figures import figure

    met = True
    with figure(figure_path) as axes:
        for xc in dict.fromkeys(case.xc for case in cases):
            rows = []
            print(f"\n{xc}: the species that miss the precision or the estimate, or have a warning")
            for case in (case for case in cases if case.xc == xc):
                result = json.loads(case.path.read_text())
                error = result["energy"] + (mu - _LIBXC_MU) * result["per_mu"]
                error -= case.entry[xc]["energy"]
                share = abs(error) / (case.precision * len(case.entry["atoms"]))
                estimate = result["error_estimate"] or np.nan
                lower = case.find_spin and error < 0 and share > 1
                good, ratio = result["converged"] and (share <= 1 or lower), estimate / abs(error)
                other = result.get("multiplicity") not in (None, case.entry["multiplicity"])
                rows.append([good, share, abs(error), estimate, _HONEST[0] <= ratio <= _HONEST[1]])
                if not (good and rows[-1][-1]) or result["warnings"] or other:
                    notes = ["NOT CONVERGED"] * (not result["converged"]) + result["warnings"]
                    notes += [f"Multiplicity {result.get('multiplicity')}."] * other
                    notes += [f"A lower state, with <S^2> = {result.get('spin_squared')}."] * lower
                    print(
                        f"  {case.name:12}error {error:9.1e} = {share:5.2f} of the precision;",
                        end="",
                    )
                    print(f" estimate {ratio:5.2f} times that", *notes)
            good, shares, errors, estimates, honest = np.array(rows, dtype=float).T
            met &= bool(good.all())
            print(
                f"  Of {len(rows)}, {good.sum():.0f} are within the precision (median "
                f"{np.median(shares):.2f}); {honest.sum():.0f} have an estimate of {_HONEST[0]} "
                f"to {_HONEST[1]} times the error (median {np.nanmedian(estimates / errors):.2f})."
            )
            axes.loglog(errors, estimates, "o", fillstyle="none", markersize=4, label=xc)
        ends = np.array(axes.get_xlim())
        axes.fill_between(ends, *np.outer(_HONEST, ends), color="0.9", zorder=0, label="0.8 to 1.5")
        axes.set(xlabel="error against the table, Ha", ylabel="error_estimate, Ha")
        axes.legend()
    return met


def report_polarizabilities(cases: list[Case]) -> bool:
    """Print each mean polarisability beside the table's, and return whether all are met."""
    met = 0
    print(f"\n{'bohr^3':19}{'parks':>9}{'table':>9}{'error':>9}{'estimate':>9}")
    for case in cases:
        result, known = json.loads(case.path.read_text()), case.entry[case.xc]["polarizability"]
        mean = np.trace(result["polarizability"]) / 3 if result["converged"] else np.nan
        estimate = (result["polarizability_error"] or np.nan) / known
        met += abs(mean / known - 1) <= _POLARIZABILITY_AIM
        numbers = f"{mean:9.3f}{known:9.3f}{mean / known - 1:9.3%}{estimate:9.3%}"
        print(f"{case.name:12}{case.xc:7}{numbers}", *result["warnings"])
    print(f"Of {len(cases)}, {met} are within {_POLARIZABILITY_AIM:.1%}.")
    return met == len(cases)


def main() -> int:
    parser = argparse.ArgumentParser(prog="scripts/survey", description=__doc__)
    add = parser.add_argument
    add("table", type=Path, metavar="TABLE")
    add("--xc", nargs="+", help="functionals (default: all that the table has)")
    add("--only", nargs="+", metavar="NAME", help="species (default: all)")
    add("--draw", type=int, metavar="N", help="take N of the cases, drawn by the seed")
    add("--polarizability", action="store_true", help="compare polarisabilities, not energies")
    add("--find-spin", action="store_true", help="do not give the multiplicities")
    add("--precision", type=float, default=1e-5, help="hartree per atom (default 1e-5)")
    add("--mu", type=float, default=0.21951645, help="of the table's PBE (default: XCFun's)")
    add("--seed", type=int, default=0, help="of the turns and the draw")
    add("--jobs", type=int, default=os.cpu_count(), help="species at a time (default: all cores)")
    add("--output", type=Path, help="folder (default: TABLE's name, with .survey)")
    given = parser.parse_args()
    folder = given.output or Path(f"{given.table.stem}.survey")
    wanted = "polarizability" if given.polarizability else "energy"
    try:
        table, cases = json.loads(given.table.read_text()), []
        for name in given.only or table:
            entry = table[name]
            known = [key for key, x in entry.items() if isinstance(x, dict) and wanted in x]
            for xc in (xc for xc in known if xc in (given.xc or known)):
                stem = re.sub(r"[^\w.+-]", "_", f"{name}_{xc}_{given.precision:g}_{given.seed}")
                stem += f"_{zlib.crc32(repr((entry['atoms'], entry['multiplicity'])).encode()):x}"
                path = (
                    folder
                    / f"{stem}{'_alpha' * given.polarizability}{'_free' * given.find_spin}.json"
                )
                settings = given.precision, given.seed, given.polarizability, given.find_spin
                cases.append(Case(name, entry, xc, *settings, path))
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        parser.error(f"cannot take the species from {given.table}: {error!r}. See --help.")
    if not cases:
        parser.error(f"{given.table} has no {wanted} for these functionals. See --help.")
    if given.draw:
        order = np.random.default_rng(given.seed).permutation(len(cases))
        cases = [cases[index] for index in sorted(order[: given.draw])]
    folder.mkdir(parents=True, exist_ok=True)
    with ProcessPoolExecutor(given.jobs, get_context("spawn")) as pool:
        try:
            list(pool.map(solve, [case for case in cases if not case.path.exists()]))
        except parks.InputError as error:
            parser.error(str(error))
    if given.polarizability:
        return int(not report_polarizabilities(cases))
    return int(not report(cases, given.mu, folder / "errors.png"))


if __name__ == "__main__":
    raise SystemExit(main())
