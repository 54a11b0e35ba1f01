"""What all plots share: a figure that saves itself, and the table behind it."""

import csv
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any


@contextmanager
def figure(path: Path, panels: int = 1, **layout: Any) -> Iterator[Any]:
    """Yield the axes of `panels` side by side, and then save the figure to `path`."""
    with _saved(path, (5.6 + 1.6 * (panels - 1), 4.2)) as canvas:
        yield canvas.subplots(1, panels, **layout)


@contextmanager
def panel_grid(path: Path, panels: int) -> Iterator[list[Any]]:
    """Yield a list of the axes of equal `panels` in rows, and then save the figure to `path`."""
    columns = min(panels, 2 if panels <= 4 and panels != 3 else 3)
    rows = -(-panels // columns)
    with _saved(path, (1.2 + 4.4 * columns, 4.2 * rows)) as canvas:
        yield [canvas.add_subplot(rows, columns, panel + 1) for panel in range(panels)]


@contextmanager
def _saved(path: Path, inches: tuple[float, float]) -> Iterator[Any]:
    """Yield an empty figure of this size, and then save it to `path`."""
    # Imported late, since it takes longer than a small calculation. No pyplot: no screen needed.
    from matplotlib.figure import Figure

    canvas = Figure(figsize=inches, layout="constrained")
    yield canvas
    canvas.savefig(path, dpi=130)


def table(path: Path, header: Sequence[str], rows: Iterable[Iterable[Any]]) -> Path:
    """Write a CSV file, and return its path."""
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([header, *rows])
    return path
