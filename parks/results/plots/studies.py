"""The plot and the table of one entry of the result's key `study`. Nothing here is collective."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np

from parks.numerics import Array
from parks.results.plots.figures import panel_grid, table

_MOST_STATES = 6
_NORMS = {"l2": "L2", "dg": "DG"}
Data = Mapping[str, Any]


def plot_study(folder: Path, number: int, study: Data) -> list[Path]:
    """Write study-`number`.png, of the kind that the study's `show` names, and its CSV table."""
    curves, show = study["curves"], study["show"]
    states = len(curves[0]["rates"]["dg"]) if show in ("levels", "norms") else 1
    with panel_grid(path := folder / f"study-{number}.png", min(states, _MOST_STATES)) as panels:
        for state, axes in enumerate(panels):
            if show == "roots":
                _roots(axes, study)
            elif show == "slopes":
                _slopes(axes, study)
            else:
                _errors(axes, study, state)
            axes.grid(alpha=0.3)
    return [path, _table(folder / f"study-{number}.csv", study)]


def _roots(axes: Any, study: Data) -> None:
    """Plot each eigenvalue less the trial energy, whose zeros solve the APW method."""
    values = np.array(study["values"])
    for curve in study["curves"]:
        lines = axes.plot(values, np.array(curve["eigenvalues"]) - values[:, None], ".-")
        axes.legend(lines, [f"eigenvalue {n + 1}" for n in range(len(lines))], title=curve["label"])
    axes.axhline(0, color="grey", linewidth=0.7)
    axes.set(xlabel=study["vary"], ylabel="eigenvalue minus trial energy, Ha")


def _slopes(axes: Any, study: Data) -> None:
    """Plot the measured and the predicted rate in the DG norm against the slope of the degrees."""
    curves = sorted((c for c in study["curves"] if "slope" in c), key=lambda curve: curve["slope"])
    slopes = [curve["slope"] for curve in curves]
    for key, style, label in ("rates", "o-", "measured"), ("predicted", "--", "Gui and Babuska"):
        rates = np.array([curve[key]["dg"][0] for curve in curves], dtype=float)
        axes.plot(slopes, rates, style, label=label)
    if study["best_slope"]:
        axes.axvline(study["best_slope"]["a_priori"], color="grey", linestyle=":", label="a priori")
    axes.set(xlabel="slope", ylabel=f"b in DG error = {study['curves'][0]['law']}")
    axes.legend()


def _errors(axes: Any, study: Data, state: int) -> None:
    """Plot each curve's errors: of the energy, or of this state's eigenvalue or eigenfunction."""
    show = study["show"]
    kinds = {"levels": {"levels": ""}, "norms": _NORMS}.get(show)
    for index, (curve, marker) in enumerate(zip(study["curves"], cycle("os^vx"))):
        style = {"marker": marker, "color": f"C{index % 10}", "fillstyle": "none"}
        if kinds is None:
            axes.plot(curve["x"], np.abs(curve["errors"]), label=curve["label"], **style)
        for (kind, name), line in zip((kinds or {}).items(), ("-", "--"), strict=False):
            errors = np.abs(curve["state_errors"][kind])[:, state]
            rate = curve["rates"][kind][state]
            label = f"{name} {curve['label']}".strip() + (
                "" if rate is None else f": b = {rate:.2f}"
            )
            axes.plot(curve["x"], errors, linestyle=line, label=label, **style)
    variable = study["curves"][0]["variable"]
    axes.set(xlabel=variable, yscale="log")
    if variable in ("h", "N"):
        axes.set_xscale("log", base=2 if variable == "h" else 10)
    names = {
        "levels": f"error of eigenvalue {state + 1}",
        "norms": f"error of function {state + 1}",
    }
    axes.set_ylabel(names.get(show, "error, Ha"))
    axes.legend(fontsize="small")


def _table(path: Path, study: Data) -> Path:
    rows = [
        {"curve": curve["label"]} | dict(zip(columns, row, strict=True))
        for curve in study["curves"]
        for columns in [_columns(study, curve)]
        for row in zip(*columns.values(), strict=True)
    ]
    header = list(dict.fromkeys(name for row in rows for name in row))
    return table(path, header, ([row.get(name, "") for name in header] for row in rows))


def _columns(study: Data, curve: Data) -> dict[str, Sequence[float] | Array]:
    """Return one curve's columns of the CSV table, by heading."""
    columns = {
        curve.get("vary", study["vary"]): curve.get("values", study["values"]),
        "unknowns": curve["unknowns"],
        "energy_hartree": curve["energies"],
        "error_hartree": curve["errors"],
    }
    columns |= {key: curve[key] for key in ("coarse_unknowns", "coarse_errors") if key in curve}
    if "x" in curve:
        columns[curve["variable"]] = curve["x"]
    for kind, errors in curve.get("state_errors", {}).items():
        for state, column in enumerate(np.transpose(errors), 1):
            columns[f"{kind.removesuffix('s')}_error_{state}"] = column
    return columns
