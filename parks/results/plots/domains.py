"""Pictures of how space is cut into patches or spheres, in bohr. Nothing here is collective."""

from collections.abc import Sequence
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

from parks.numerics import Array
from parks.physics.systems.crystal import Crystal
from parks.results.plots.figures import figure, panel_grid

Breaks = Sequence[Array]
"""The ends of a patch's elements along each axis."""


def plot_patches(
    folder: Path, patches: Sequence[Breaks], window: Array, nuclei: Sequence[tuple[str, Array]]
) -> list[Path]:
    """Draw the patches and their elements within `window` (dimension, 2), as patches.png.

    In three dimensions they are cut by the planes through the first nucleus. `nuclei` are labels
    and positions. Those that lie off a plane are drawn hollow.
    """
    through = nuclei[0][1] if nuclei else window.mean(axis=1)
    planes = list(combinations(range(len(window)), min(len(window), 2)))
    with panel_grid(path := folder / "patches.png", len(planes)) as panels:
        for axes, shown in zip(panels, planes, strict=True):
            hidden = [axis for axis in range(len(window)) if axis not in shown]
            for number, breaks in enumerate(patches):
                if all(breaks[a][0] <= through[a] < breaks[a][-1] for a in hidden):
                    x, y, *_ = *(breaks[axis] for axis in shown), np.array([-1.0, 1.0])
                    _draw_patch(axes, x, y, f"C{number % 10}")
            for label, position in nuclei:
                x, y, *_ = *position[list(shown)], 0.0
                fill = "full" if all(abs(position - through)[hidden] < 0.1) else "none"
                axes.plot(x, y, "ko", fillstyle=fill)
                axes.annotate(label, (x, y), (5, 5), textcoords="offset points", weight="bold")
            axes.set(xlim=window[shown[0]], xlabel=f"{'xyz'[shown[0]]}, bohr")
            axes.set_title("".join(f"{'xyz'[a]} = {through[a]:.3g}" for a in hidden))
            if len(shown) == 2:
                axes.set(ylim=window[shown[1]], ylabel=f"{'xyz'[shown[1]]}, bohr", aspect="equal")
            else:
                axes.set(ylim=(-1, 1), yticks=[])
    return [path]


def _draw_patch(axes: Any, x: Array, y: Array, colour: str) -> None:
    corners = x[[0, -1, -1, 0]], y[[0, 0, -1, -1]]
    axes.fill(*corners, color=colour, alpha=0.15)
    axes.vlines(x, y[0], y[-1], color=colour, linewidth=0.4)
    axes.hlines(y, x[0], x[-1], color=colour, linewidth=0.4)
    axes.fill(*corners, fill=False, edgecolor="black", linewidth=1.0, zorder=3)


def plot_spheres(folder: Path, crystal: Crystal, radii: Array) -> list[Path]:
    """Draw a section of the muffin-tin spheres, as spheres.png.

    The plane goes through the first atom and two of its nearest neighbours.
    """
    images = crystal.images()
    offsets = (images - images[len(images) // 2, 0]).reshape(-1, 3)
    lengths = np.linalg.norm(offsets, axis=1)
    nearest = offsets[np.argsort(lengths.round(6), kind="stable")[1:]]
    normal = next(n for n in np.cross(nearest[0], nearest) if np.linalg.norm(n) > 0.1)
    frame = np.array([nearest[0], np.cross(normal, nearest[0]), normal])
    places = offsets @ (frame / np.linalg.norm(frame, axis=1)[:, None]).T
    reach, circle = 1.8 * np.linalg.norm(nearest[0]), np.exp(1j * np.linspace(0, 2 * np.pi, 90))
    atoms, elements = np.arange(len(places)) % len(radii), list(dict.fromkeys(crystal.symbols))
    with figure(path := folder / "spheres.png") as axes:
        for (x, y, z), atom in zip(places, atoms, strict=True):
            if abs(z) < radii[atom] and max(abs(x), abs(y)) < reach + radii[atom]:
                symbol, rim = crystal.symbols[atom], np.sqrt(radii[atom] ** 2 - z**2) * circle
                axes.fill(x + rim.real, y + rim.imag, f"C{elements.index(symbol) % 10}", alpha=0.4)
                axes.text(x, y, symbol, ha="center", va="center", clip_on=True)
        axes.set(xlim=(-reach, reach), ylim=(-reach, reach), xlabel="bohr", ylabel="bohr")
        axes.set(title=f"{crystal.formula}: the spheres, cut through atom 1", aspect="equal")
    return [path]
