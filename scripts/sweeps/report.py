"""The tables and the plot of a scaling study, from its runs' profile.csv and result.json."""

import csv
import json
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from parks.numerics import Array
from parks.parallel.profiling.records import COUNTS
from parks.results.plots.figures import panel_grid, table
from sweeps.projection import Network, Projection, read_timeline, replay

_OUTSIDE_THE_LOOP = ("other", "set-up", "final energy", "error estimate", "forces", "checkpoints")
Profile = dict[str, dict[str, Array]]
"""By phase and figure, a value for each rank."""


def _profile(folder: Path, ranks: int) -> Profile:
    profile: Profile = defaultdict(lambda: defaultdict(lambda: np.zeros(ranks)))
    with (folder / "profile.csv").open() as file:
        for row in csv.DictReader(file):
            rank, phase = int(row.pop("rank")), row.pop("phase")
            for name, value in row.items():
                profile[phase][name][rank] = float(value)
    return profile


class Case:
    """One system on one number of ranks, from the runs in a `folder`.

    Its seconds are NaN unless it was `timed`, and its counts are NaN unless it was counted.
    """

    def __init__(self, name: str, folder: Path, timed: bool) -> None:
        times, counts = folder / "times", folder / "counts"
        self.name, self.result = name, json.loads((times / "result.json").read_text())
        self.ranks, self.atoms = self.result["ranks"], len(self.result["job"]["symbols"])
        self.phases, self._times = _profile(times, self.ranks), times
        self.counted = (counts / "profile.csv").exists()
        counted = _profile(counts, self.ranks) if self.counted else None
        unknown = np.full(self.ranks, np.nan)
        for phase, figures in self.phases.items():
            figures["seconds"] = figures["seconds"] if timed else unknown
            for name in COUNTS:  # tracing the arrays would add to the resident memory
                figures.setdefault(name, counted[phase][name] if counted else unknown)

    def total(self, name: str) -> Array:
        """Return for each rank, over all phases, the peak of memory or the sum of anything else."""
        values = np.array([figures[name] for figures in self.phases.values()])
        return values.max(axis=0) if name.endswith("_bytes") else values.sum(axis=0)

    def step_seconds(self) -> float:
        """Return the time of the SCF loop over its steps."""
        inside = [f["seconds"].max() for p, f in self.phases.items() if p not in _OUTSIDE_THE_LOOP]
        return float(sum(inside) / self.result["iterations"])

    def most_calls(self) -> int:
        """Return the sends, receives and collective calls of the rank that makes the most."""
        return max(np.count_nonzero(events["kind"]) for events, _ in read_timeline(self._times))

    def projected(self, network: Network) -> Projection:
        """Replay the run with a core for each rank."""
        return replay(read_timeline(self._times), network)


def _imbalance(values: Array) -> float:
    return float(values.max() / values.mean()) if values.any() else 1.0


def _summary(case: Case, projection: Projection) -> dict[str, Any]:
    summary = {
        "case": case.name,
        "ranks": case.ranks,
        "atoms": case.atoms,
        "unknowns": case.result["unknowns"],
        "energy": case.result["energy"],
        "steps": case.result["iterations"],
        "gigabytes": case.result["peak_memory"],
        "resident_max_over_mean": _imbalance(case.total("resident_bytes")),
        "measured_seconds": case.total("seconds").max(),
        "measured_seconds_per_step": case.step_seconds(),
        "projected_seconds": projection.seconds,
        "projected_working_seconds": sum(projection.working.values()),
    }
    flops, arrays = case.total("flops"), case.total("array_bytes")
    return summary | {
        "flops": flops.sum(),
        "work_max_over_mean": _imbalance(flops),
        "work_min_over_mean": flops.min() / flops.mean(),
        "array_bytes": arrays.sum(),
        "memory_max_over_mean": _imbalance(arrays),
        "most_calls": case.most_calls(),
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
    projections = {case: case.projected(network) for case in cases}
    projected = "projected_seconds", "projected_working_seconds"
    table(
        folder / "phases.csv",
        ["case", "phase", *(f"most_{name}" for name in names), "work_max_over_mean", *projected],
        (
            [c.name, p, *(f[name].max() for name in names), _imbalance(f["flops"])]
            + [times.get(p, 0.0) for times in (projections[c].elapsed, projections[c].working)]
            for c, p, f in every
        ),
    )
    rows = [_summary(*pair) for pair in projections.items()]
    for row in rows if kind != "size" else ():
        row["projected_speed_up"] = rows[0]["projected_seconds"] / row["projected_seconds"]
        added = row["ranks"] / rows[0]["ranks"] if kind == "strong" else 1
        row["projected_efficiency"] = row["projected_speed_up"] / added
    table(folder / "summary.csv", list(rows[0]), (row.values() for row in rows))
    columns = {key: np.array([row[key] for row in rows]) for key in list(rows[0])[1:]}
    for key, values in columns.items():
        if not np.isnan(values).all():
            style = "17.9f" if key == "energy" else "17.4g"
            print(f"{key:<26}" + "".join(format(value, style) for value in values))
    print(f"Projected with {network.latency:g} s a message, and {network.bandwidth:g} bytes/s.")
    for key in ("unknowns", "gigabytes", "measured_seconds") if kind == "size" else ():
        if len(cases) > 1 and np.isfinite(columns[key]).all():
            power = np.polyfit(np.log(columns["atoms"]), np.log(columns[key]), 1)[0]
            print(f"{key} grows like atoms^{power:.2f}")
    _plot(folder / "scaling.png", "atoms" if kind == "size" else "ranks", projections, columns)


def _plot(
    path: Path, by: str, projections: dict[Case, Projection], columns: dict[str, Array]
) -> None:
    x, cases = columns[by], list(projections)
    counted = all(case.counted for case in cases)
    by_phase = {
        "projected seconds": [p.elapsed for p in projections.values()],
        "of those, seconds of work": [p.working for p in projections.values()],
    }
    for name in ("bytes", "messages") if counted else ():
        most = [{phase: f[name].max() for phase, f in case.phases.items()} for case in cases]
        by_phase[f"{name} of the busiest rank"] = most
    with panel_grid(path, 1 + counted + len(by_phase)) as panels:
        time = panels[0]
        time.loglog(x, columns["measured_seconds"], "o-", label="measured")
        time.loglog(x, columns["projected_seconds"], "x--", label="projected")
        time.set_ylabel("seconds")
        time.legend(fontsize="small")
        if counted:
            for name in "array_bytes", "resident_bytes":
                peaks = [case.total(name).max() / 1e6 for case in cases]
                panels[-1].loglog(x, peaks, "o-", label=name.removesuffix("_bytes"))
            panels[-1].set_ylabel("peak of the heaviest rank, MB")
            panels[-1].legend(fontsize="small")
        for axes, (label, figures) in zip(panels[1:], by_phase.items(), strict=False):
            for number, phase in enumerate(cases[-1].phases):
                values = [each.get(phase) or np.nan for each in figures]
                style = "o-" if number < 10 else "s:"
                axes.loglog(x, values, style, color=f"C{number}", label=phase)
            axes.set_ylabel(label)
        for axes in panels:
            axes.set_xlabel(by)
            axes.set_xticks(x, [str(n) for n in x])
            axes.set_xticks([], minor=True)
        phases = panels[1].get_legend_handles_labels()
        time.figure.legend(*phases, loc="lower center", ncols=8, fontsize="small")
        time.figure.get_layout_engine().set(rect=(0, 0.12, 1, 0.88))
