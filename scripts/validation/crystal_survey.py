"""Set parks' equations of state beside a published table, and draw a periodic table of nu.

TABLE is a JSON object of crystals named ELEMENT-PROTOTYPE. Each has a central "volume" in
angstrom^3, and [V0, B0 in GPa, B1] as "fleur", "wien2k" and their "mean". The prototypes have a
"cell" of unit volume and "sites" as rows [symbol, a, b, c], where X is the element. A crystal gets
`parks eos` with no options, on all ranks, in a folder of its own; a second call goes on from there.
The exit status is 1 if a crystal fails, or its nu exceeds both 0.33 and that of the two codes.
"""

import argparse
import json
import warnings
from collections.abc import Sequence
from contextlib import suppress
from math import hypot
from pathlib import Path
from typing import Any

import numpy as np
from ase import Atoms
from ase.data import atomic_numbers, chemical_symbols
from mpi4py import MPI

import parks
from parks.results.plots.figures import figure, table

_EXCELLENT, _GOOD = 0.1, 0.33
_PERIOD_ENDS = 2, 10, 18, 36, 54, 86, 118
_HEADER = "crystal", "V0", "v0_error", "B0", "b0_error", "B1", "nu", "nu of the codes", "covered"


def nu(ours: Sequence[float], theirs: Sequence[float]) -> float:
    """Return the distance of two (V0, B0, B1), after Bosoni et al., Nat. Rev. Phys. 6, 45."""
    parts = zip(ours, theirs, (1, 20, 400), strict=True)
    return 100 * hypot(*(2 * (a - b) / (a + b) / weight for a, b, weight in parts))


def place(symbol: str) -> tuple[str, int, float]:
    """Return an element's block, and its column and row in a periodic table."""
    number = atomic_numbers[symbol]
    row = int(np.searchsorted(_PERIOD_ENDS, number))
    left, right = number - (0, *_PERIOD_ENDS)[row] - 1, 17 - (_PERIOD_ENDS[row] - number)
    if left < 2:
        return "s", 17 if number == 2 else left, row
    if right < 2:
        return "f", left, row + 2.4
    return "d" if right < 12 else "p", right, row


def drawn(names: list[str], count: int, seed: int) -> list[str]:
    """Draw crystals from the four blocks in turn, with three oxides in every eight."""
    left, chosen = list(map(str, np.random.default_rng(seed).permutation(sorted(names)))), []
    for turn in range(min(count, len(left))):
        wanted = "spdf"[turn % 4], (turn + turn // 8) % 8 in (1, 4, 6)
        fitting = (n for n in left if (place(n.split("-")[0])[0], "-X" in n) == wanted)
        chosen.append(next(fitting, left[0]))
        left.remove(chosen[-1])
    return chosen


def structure(name: str, volume: float, prototypes: dict[str, Any]) -> Atoms:
    """Build a crystal of the table at a volume in angstrom^3."""
    element, kind = name.split("-")
    symbols, *places = zip(*prototypes[kind]["sites"], strict=True)
    cell = np.multiply(prototypes[kind]["cell"], volume ** (1 / 3))
    symbols = tuple(element if symbol == "X" else symbol for symbol in symbols)
    return Atoms(symbols, scaled_positions=np.transpose(places), cell=cell, pbc=True)


def solve(name: str, atoms: Atoms, folder: Path) -> bool:
    """Solve or resume one crystal, and return whether the survey may go on. Collective."""
    stopped = None
    with warnings.catch_warnings(action="ignore"):
        try:
            # The table's crystals have no spin.
            result = parks.eos(atoms, unpolarized=True, output=folder / name, restart=True)
            words = f"{result.seconds:.0f} s"
        except parks.ConvergenceError as error:
            words, stopped = str(error), error.result.stopped
        except parks.ParksError as error:
            words = str(error)
    if MPI.COMM_WORLD.rank == 0:
        print(f"{name:12}{words}", flush=True)
    return not stopped


def report(entries: dict[str, Any], kinds: list[str], folder: Path) -> bool:
    """Print and write the table, draw the figure, and return whether all is met."""
    rows, met = list[list[Any]](), True
    print(f"\n| {' | '.join(_HEADER)} |\n" + "|---" * len(_HEADER) + "|")
    for name, entry in entries.items():
        result: dict[str, Any] = {}
        with suppress(FileNotFoundError):
            result = json.loads((folder / name / "result.json").read_text())
        if not result.get("converged"):
            print(f"| {name} | {'NOT CONVERGED' if result else 'NOT SOLVED'} |")
            met = False
            continue
        fit, codes = [result[key] for key in ("v0", "b0", "b1")], [entry["fleur"], entry["wien2k"]]
        bars = [result["v0_error"], result["b0_error"]]
        # The truth is known only as well as the two codes agree.
        beyond = np.abs(np.subtract(fit, entry["mean"])) - np.abs(np.subtract(*codes))
        distance, doubt = nu(fit, entry["mean"]), nu(*codes)
        figures = fit[0], bars[0], fit[1], bars[1], fit[2], distance, doubt
        rows.append([name, *figures, bool((beyond[:2] <= bars).all())])
        met &= distance <= max(_GOOD, doubt)
        cells = map(format, figures, (".4f", ".4f", ".2f", ".2f", ".3f", ".3f", ".3f"))
        print(f"| {name} | {' | '.join(cells)} | {rows[-1][-1]} |", *result["warnings"])
    distances = {row[0]: row[6] for row in rows}
    excellent, covered = sum(x < _EXCELLENT for x in distances.values()), sum(r[-1] for r in rows)
    print(f"\nOf {len(entries)}, {len(rows)} have converged and {excellent} have nu under 0.1.")
    print(f"The error bars of {covered} cover their distance from the table.")
    table(folder / "nu.csv", _HEADER, rows)
    draw(distances, kinds, folder / "nu.png")
    return met


def draw(distances: dict[str, float], kinds: list[str], path: Path) -> None:
    """Draw the periodic table, in which each element's box has a stripe for each prototype."""
    from matplotlib import colormaps
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import BoundaryNorm

    bounds = [0, 0.03, _EXCELLENT, _GOOD, 1]
    scale = ScalarMappable(BoundaryNorm(bounds, 256, extend="max"), colormaps["RdYlBu_r"])
    with figure(path) as axes:
        axes.figure.set_size_inches(11, 5.6)
        for symbol in chemical_symbols[1:97]:
            _, column, row = place(symbol)
            axes.bar(column, 0.92, 0.92, row, align="edge", fill=False, linewidth=0.5)
            axes.text(column + 0.46, row + 0.3, symbol, ha="center", fontsize=9)
            known = [distances[name] for k in kinds if (name := f"{symbol}-{k}") in distances]
            width = 0.92 / max(len(known), 1)
            for turn, colour in enumerate(scale.to_rgba(np.array(known))):
                axes.bar(column + turn * width, 0.5, width, row + 0.42, align="edge", color=colour)
        axes.set(xlim=(-0.1, 18), ylim=(9.5, -0.1), aspect="equal")
        axes.set_axis_off()
        axes.figure.colorbar(scale, ax=axes, shrink=0.7, label="nu, a stripe for each crystal")


def main() -> int:
    parser = argparse.ArgumentParser(prog="scripts/survey-crystals", description=__doc__)
    add = parser.add_argument
    add("table", type=Path, metavar="TABLE")
    add("--prototypes", type=Path, help="default: prototypes.json beside TABLE")
    add("--only", nargs="+", metavar="NAME", help="crystals (default: all)")
    add("--draw", type=int, metavar="N", help="so many of them, over the blocks s, p, d and f")
    add("--seed", type=int, default=0, help="of the draw")
    add("--part", type=int, nargs=2, metavar=("I", "N"), help="solve the I-th of N, with no report")
    add("--report", action="store_true", help="solve nothing")
    add("--output", type=Path, help="folder (default: TABLE's name, with .survey)")
    given = parser.parse_args()
    folder = given.output or Path(f"{given.table.stem}.survey")
    part, parts = given.part or (1, 1)
    if not 1 <= part <= parts:
        parser.error("--part I N needs an I from 1 to N.")
    try:
        entries = json.loads(given.table.read_text())
        cells = json.loads(
            (given.prototypes or given.table.with_name("prototypes.json")).read_text()
        )
        names = given.only or list(entries)
        names = drawn(names, given.draw, given.seed) if given.draw else names
        crystals = {name: structure(name, entries[name]["volume"], cells) for name in names}
    except (OSError, ValueError, KeyError, TypeError) as error:
        parser.error(f"cannot take the crystals from {given.table}: {error!r}. See --help.")
    folder.mkdir(parents=True, exist_ok=True)
    for name in () if given.report else names[part - 1 :: parts]:
        if not solve(name, crystals[name], folder):
            return 3
    if given.part or MPI.COMM_WORLD.rank:
        return 0
    return int(not report({name: entries[name] for name in names}, list(cells), folder))


if __name__ == "__main__":
    raise SystemExit(main())
