"""The one patch on which the potentials of a group of pairs are solved. Nothing is collective."""

from dataclasses import replace

import numpy as np

from parks.numerics import Array
from parks.patches.mesh.knots import equidistribute
from parks.patches.mesh.patch_mesh import Knots, Patch

RADII = 2.0 ** np.arange(-7, 5)
"""The outer radii, in bohr, of the shells around a nucleus in which pair densities are measured."""
LENGTHS = RADII**0.8
"""About the distance over which a density changes in each shell."""

_SIZE = 1.15  # an element's size over that distance, at which the shell's whole energy is in doubt
_GROWTH, _DIGITS_PER_GROWTH = 1.0, 20.0  # the size rises so fast with the distance, at no digits
_CUSP = 7  # the power of the element size in the error that a cusp of the density leaves
_SAMPLES = np.sinh(np.linspace(-1, 1, 17) * 3) / np.sinh(3)


def graded_patch(
    centre: Array, positions: Array, energies: Array, error: float, far: float
) -> Patch:
    """Return knots that resolve the shells of some nuclei just as far as their energies ask.

    Args:
        positions: of the nuclei, (nuclei, 3).
        energies: the hartree of the densities in their shells, (nuclei, shells).
        error: the hartree that may be lost in each shell.
        far: the least distance from the `centre` to the boundary, in bohr.
    """
    error = min(error, energies.max() / 2)
    nuclei, shells = np.nonzero(energies > error)
    digits = np.log10(energies.sum() / error)
    degree = int(np.clip(2 + 0.6 * digits, 3, 8))
    powers = np.where(shells == (energies > 0).argmax(axis=1)[nuclei], _CUSP, 2 * degree)
    sizes = _SIZE * LENGTHS[shells] * (error / energies[nuclei, shells]) ** (1 / powers)
    growth = _GROWTH * 10 ** (-digits / _DIGITS_PER_GROWTH)
    offsets, radii = positions[nuclei] - centre, RADII[shells]
    # A charge at the distance p from the centre has an image whose energy is p^2 / far^3.
    far *= max(1.0, np.abs(offsets).max() / 3) ** (2 / 3)
    outer, patch = np.geomspace(0.1, far, 60), []
    for x, along in zip(centre, offsets.T, strict=True):
        near = along[:, None] + 2 * radii[:, None] * _SAMPLES
        samples = np.unique(np.concatenate([near.ravel().clip(-far, far), outer, -outer]))
        beyond = np.maximum(np.abs(samples[:, None] - along) - radii / 2, 0)
        patch.append(Knots(x + equidistribute(samples, (sizes + growth * beyond).min(1)), degree))
    return patch


def finer(knots: Knots) -> Knots:
    """Return knots whose error is a small part of these knots', with half as many elements more."""
    count = len(knots.breaks)
    places = np.linspace(0, count - 1, round(1.5 * count))
    breaks = np.interp(places, np.arange(count), knots.breaks)
    return replace(knots, breaks=breaks, degree=knots.degree + 1, kinks=())
