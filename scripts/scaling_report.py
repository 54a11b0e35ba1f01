"""The tables and the plot of a scaling study, from its runs' profile.csv and result.json."""

import csv
import json
from collections import defaultdict
from dataclasses import dataclass
from math import ceil, log2
from pathlib import Path
from typing import Any

import numpy as np

from parks.numerics import Array
from parks.results.plots.figures import panel_grid, table

_OUTSIDE_THE_LOOP = ("other", "set-up", "final energy", "error estimate", "forces", "checkpoints")
Profile = dict[str, dict[str, Array]]
"""By phase and figure, a value for each rank."""


@dataclass(frozen=True)
class Network:
    """Seconds for a message, and bytes per second for each rank."""

    latency: float
    bandwidth: float


def _profile(folder: Path, ranks: int) -> Profile:
    profile: Profile = defaultdict(lambda: defaultdict(lambda: np.zeros(ranks)))
    with (folder / "profile.csv").open() as file:
        for row in csv.DictReader(file):
            rank, phase = int(row.pop("rank")), row.pop("phase")
            for name, value in row.items():
                profile[phase][name][rank] = float(value)
    return profile


class Case:
    """One system on one number of ranks. Its seconds are NaN unless it was timed."""

    def __init__(self, name: str, counts: Path, times: Path | None) -> None:
        self.name, self.result = name, json.loads((counts / "result.json").read_text())
        self.ranks, self.atoms = self.result["ranks"], len(self.result["job"]["symbols"])
        self.phases = _profile(counts, self.ranks)
        timed = _profile(times, self.ranks) if times else None
        for phase, figures in self.phases.items():
            figures["seconds"] = timed[phase]["seconds"] if timed else np.full(self.ranks, np.nan)

    def total(self, name: str) -> Array:
        """For each rank, over all phases: the peak of memory, and the sum of anything else."""
        values = np.array([figures[name] for figures in self.phases.values()])
        return values.max(axis=0) if name.endswith("_bytes") else values.sum(axis=0)

    def step_seconds(self) -> float:
        """The time of the SCF loop over its steps."""
        inside = [f["seconds"].max() for p, f in self.phases.items() if p not in _OUTSIDE_THE_LOOP]
        return float(sum(inside) / self.result["iterations"])

    def projected(self, base: "Case", network: Network) -> float:
        """Each phase lasts as long as its slowest rank, at the `base` run's seconds per flop.

        A phase with next to no counted work is taken to be serial.
        """
        seconds, hops = 0.0, 2 * ceil(log2(self.ranks))
        for phase, own in self.phases.items():
            known = base.phases.get(phase, defaultdict(lambda: np.zeros(1)))
            busy = known["seconds"].max()
            if phase != "other" and known["flops"].sum() > 1e-4 * base.total("flops").sum():
                busy = own["flops"] * known["seconds"].sum() / known["flops"].sum()
            waits = (own["messages"] + hops * own["collectives"]) * network.latency
            seconds += np.max(busy + waits + own["bytes"] / network.bandwidth)
        return seconds


def _imbalance(values: Array) -> float:
    return float(values.max() / values.mean()) if values.any() else 1.0


def _summary(case: Case, base: Case, network: Network) -> dict[str, Any]:
    flops, arrays = case.total("flops"), case.total("array_bytes")
    levels = case.result["occupations"]
    orbitals = len(levels[0] if isinstance(levels[0], list) else levels)
    return {
        "case": case.name,
        "ranks": case.ranks,
        "atoms": case.atoms,
        "unknowns": case.result["unknowns"],
        "energy": case.result["energy"],
        "measured_seconds": case.total("seconds").max(),
        "measured_seconds_per_step": case.step_seconds(),
        "projected_seconds": case.projected(base, network),
        "flops": flops.sum(),
        "work_max_over_mean": _imbalance(flops),
        "work_min_over_mean": flops.min() / flops.mean(),
        "array_bytes": arrays.sum(),
        "array_bytes_per_orbital": arrays.sum() / orbitals,
        "memory_max_over_mean": _imbalance(arrays),
        "most_messages": case.total("messages").max(),
        "most_collectives": case.total("collectives").max(),
        "most_bytes": case.total("bytes").max(),
    }


def report(folder: Path, kind: str, cases: list[Case], network: Network) -> None:
    """Write ranks.csv, phases.csv, summary.csv and scaling.png, and print the summary."""
    names = list(cases[0].phases["set-up"])
    every = [(case, phase, figures) for case in cases for phase, figures in case.phases.items()]
    table(
        folder / "ranks.csv",
        ["case", "rank", "phase", *names],
        (
            [c.name, r, p, *(f[name][r] for name in names)]
            for c, p, f in every
            for r in range(c.ranks)
        ),
    )
    table(
        folder / "phases.csv",
        ["case", "phase", *(f"most_{name}" for name in names), "work_max_over_mean"],
        (
            [c.name, p, *(f[name].max() for name in names), _imbalance(f["flops"])]
            for c, p, f in every
        ),
    )
    rows = [_summary(case, cases[0], network) for case in cases]
    for row in rows if kind == "size" else ():  # a small system's rates say little of a large one's
        del row["projected_seconds"]
    table(folder / "summary.csv", list(rows[0]), (row.values() for row in rows))
    columns = {key: np.array([row[key] for row in rows]) for key in list(rows[0])[1:]}
    for key, values in columns.items():
        print(
            f"{key:<26}"
            + "".join(f"{v:16.9f}" if key == "energy" else f"{v:16.4g}" for v in values)
        )
    if kind != "size":
        print(f"Projected with {network.latency:g} s a message, and {network.bandwidth:g} bytes/s.")
    elif len(cases) > 1:
        for key in "unknowns", "array_bytes_per_orbital", "measured_seconds_per_step":
            power = np.polyfit(np.log(columns["atoms"]), np.log(columns[key]), 1)[0]
            print(f"{key} grows like atoms^{power:.2f}")
    _plot(folder / "scaling.png", "atoms" if kind == "size" else "ranks", cases, columns)


def _plot(path: Path, by: str, cases: list[Case], columns: dict[str, Array]) -> None:
    x = columns[by]
    with panel_grid(path, 6) as (time, balance, memory, *by_phase):
        time.loglog(x, columns["measured_seconds"], "o-", label="measured")
        if "projected_seconds" in columns:
            time.loglog(x, columns["projected_seconds"], "x--", label="projected from counts")
        time.yaxis.set_minor_formatter("{x:g}")
        time.yaxis.set_major_formatter("{x:g}")
        balance.semilogx(x, columns["work_max_over_mean"], "o-", label="counted work")
        balance.semilogx(x, columns["memory_max_over_mean"], "s-", label="arrays")
        for name in "array_bytes", "resident_bytes":
            peaks = [case.total(name).max() / 1e6 for case in cases]
            memory.loglog(x, peaks, "o-", label=name.removesuffix("_bytes"))
        for axes, name in zip(by_phase, ("flops", "bytes", "messages"), strict=True):
            for number, phase in enumerate(cases[-1].phases):
                most = [c.phases[phase][name].max() if phase in c.phases else 0 for c in cases]
                if any(most):
                    style = "o-" if number < 10 else "s:"
                    axes.loglog(
                        x, [m or np.nan for m in most], style, color=f"C{number}", label=phase
                    )
            axes.set_ylabel(f"{name} of the busiest rank")
        time.set_ylabel("seconds")
        balance.set_ylabel("heaviest rank over the mean")
        memory.set_ylabel("peak of the heaviest rank, MB")
        for axes in time, balance, memory, *by_phase:
            axes.set_xlabel(by)
            axes.set_xticks(x, [str(n) for n in x])
            axes.set_xticks([], minor=True)
        for axes in time, balance, memory:
            axes.legend(fontsize="small")
        phases = by_phase[0].get_legend_handles_labels()
        time.figure.legend(*phases, loc="lower center", ncols=7, fontsize="small")
        time.figure.get_layout_engine().set(rect=(0, 0.06, 1, 0.94))
