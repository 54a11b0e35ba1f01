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

    `values` is (functions, *shape) on the tensor grid `view`, of whose three axes one is a single
    point. Such a plane in three dimensions also gets the line along its first axis through the
    first function's peak.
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
        across, up = (axis for axis, points in enumerate(view) if len(points) > 1)
        with panel_grid(path, len(shown) + (len(view) == 3)) as panels:
            for axes, (title, field) in zip(panels, shown, strict=False):
                contours = axes.contourf(view[across], view[up], field.squeeze().T, levels=30)
                axes.figure.colorbar(contours)
                axes.set(title=title, xlabel="xyz"[across], ylabel="xyz"[up], aspect="equal")
                axes.locator_params(nbins=5)
            if len(view) == 3:
                row = np.abs(values[0].squeeze()).max(axis=0).argmax()
                for title, field in shown:
                    panels[-1].plot(view[across], field.squeeze()[:, row], label=title)
                fixed = sorted([(up, row), (3 - across - up, 0)])
                place = ", ".join(f"{'xyz'[axis]} = {view[axis][i]:.3g}" for axis, i in fixed)
                panels[-1].set(title=place, xlabel="xyz"[across])
                panels[-1].legend()
    columns = [array.ravel() for array in (*np.meshgrid(*view, indexing="ij"), *values)]
    header = [*"xyz"[: len(view)], *titles]
    return [path, table(folder / f"{name}.csv", header, np.column_stack(columns))]
