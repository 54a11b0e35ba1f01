"""Plots of functions on a line or a plane, and their tables. Nothing here is collective."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from parks.numerics import Array
from parks.results.plots.figures import figure, panel_grid, table

_MOST_PANELS = 12


def plot_fields(
    folder: Path,
    name: str,
    titles: Sequence[str],
    view: Sequence[Array],
    values: Array,
    logarithmic: bool = False,
) -> list[Path]:
    """Write functions on a line or a plane to `name`.png and `name`.csv.

    `values` is (functions, *shape) on the tensor grid `view`, whose third axis, if any, is one
    point. Such a plane z of three dimensions also gets the line along x through the first
    function's peak.
    """
    path, shown = folder / f"{name}.png", list(zip(titles, values, strict=True))[:_MOST_PANELS]
    if logarithmic:
        shown = [(f"log₁₀ {title}", np.log10(np.maximum(field, 1e-8))) for title, field in shown]
    if len(view) == 1:
        with figure(path) as axes:
            for title, field in shown:
                axes.plot(view[0], field, label=title)
            axes.set_xlabel("x")
            axes.legend()
    else:
        with panel_grid(path, len(shown) + (len(view) == 3)) as panels:
            for axes, (title, field) in zip(panels, shown, strict=False):
                plane = field.reshape(field.shape[:2])
                axes.figure.colorbar(axes.contourf(*view[:2], plane.T, levels=30))
                axes.set(title=title, xlabel="x", ylabel="y", aspect="equal")
                axes.locator_params(nbins=5)
            if len(view) == 3:
                row = np.abs(values[0]).max(axis=0).argmax()
                for title, field in shown:
                    panels[-1].plot(view[0], field[:, row, 0], label=title)
                panels[-1].set(title=f"y = {view[1][row]:.3g}, z = {view[2][0]:.3g}", xlabel="x")
                panels[-1].legend()
    columns = [array.ravel() for array in (*np.meshgrid(*view, indexing="ij"), *values)]
    header = [*"xyz"[: len(view)], *titles]
    return [path, table(folder / f"{name}.csv", header, np.column_stack(columns))]
