"""The points at which functions are shown."""

import numpy as np

from parks.numerics import Array


def plot_grid(box: Array, positions: Array) -> list[Array]:
    """Return the coordinates along each axis of the tensor grid on which functions are plotted.

    In three dimensions the grid is the plane z through the first position, or else the box's
    middle.
    """
    view = [np.linspace(low, high, 801 if len(box) == 1 else 161) for low, high in box[:2]]
    if len(box) == 3:
        view.append(np.array([positions[0, 2] if len(positions) else box[2].mean()]))
    return view
