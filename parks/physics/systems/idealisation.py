"""The symmetric crystal that a file's rounded numbers stand for. Nothing here is collective.

A group is taken if some crystal that has it exactly would round to the file's digits. So a
displacement is kept even if it is one unit of the last digit.
"""

from dataclasses import dataclass, replace

import numpy as np
from ase.units import Bohr
from scipy import sparse
from scipy.optimize import linprog

from parks.numerics import Array
from parks.physics.systems.crystal import Crystal, Rounding
from parks.physics.systems.space_group import (
    AveragedSites,
    SpaceGroup,
    averaged_cell,
    averaged_sites,
    find_group,
)

EXACT = 1e-5
"""The bohr within which any symmetry is taken as meant. The energy moves by the square."""

# Whatever the digits. A displacement of 0.01 angstrom between two atoms would shift each by more.
_LARGEST_SHIFT = 0.0045 / Bohr
_LARGEST_ERROR = 0.002 / Bohr  # of one coordinate; with more, such a displacement could hide in it
_TOLERANCES = 4 * _LARGEST_SHIFT / 3.0 ** np.arange(8)
_TIE = 0.9999


@dataclass(frozen=True)
class Idealisation:
    """A `crystal` with its space `group`, which is None if spglib has failed.

    Attributes:
        shift: the most that an atom or a lattice vector's end has moved, in bohr.
        nearly: the name of a higher group that the digits rule out, and a tolerance that gives it.
    """

    crystal: Crystal
    group: SpaceGroup | None
    shift: float = 0.0
    nearly: tuple[str, float] | None = None


def group_of(crystal: Crystal, tolerance: float = EXACT) -> SpaceGroup | None:
    """Find the operations that keep the atoms and their moments, within `tolerance` bohr."""
    moments = np.zeros(len(crystal.numbers)) if crystal.moments is None else crystal.moments
    kinds = np.unique(np.column_stack([crystal.numbers, moments]), axis=0, return_inverse=True)[1]
    return find_group(crystal.cell, crystal.fractional, kinds.ravel(), tolerance)


def idealised(crystal: Crystal, tolerance: float | None = None) -> Idealisation:
    """Give a crystal the symmetry that it has within `tolerance` bohr, or else its digits."""
    start, rounding = crystal, crystal.rounding
    if rounding is not None and rounding.ideal is not None:
        stated = _placed(crystal, *rounding.ideal)
        if 1e-10 < _shift(crystal, stated) <= (tolerance or np.inf):
            start = stated
    own = Idealisation(start, group_of(start), _shift(crystal, start))
    if own.group is None or (tolerance is None and rounding and rounding.ideal):
        return own
    order = len(own.group.rotations)
    for reach in _TOLERANCES if tolerance is None else [tolerance]:
        if (group := group_of(start, reach)) is None:
            continue
        if len(group.rotations) <= order:
            break
        sites = averaged_sites(start.cell, start.fractional, group.rotations, group.translations)
        exact = _placed(start, averaged_cell(start.cell, sites.rotations), sites.fractional)
        shift = _shift(crystal, exact)
        if tolerance is None and shift > _LARGEST_SHIFT:
            continue
        if tolerance or _rounds_to(crystal, exact, sites):
            return Idealisation(exact, group_of(exact), shift, own.nearly)
        own = replace(own, nearly=own.nearly or (group.name, reach))
    return own


def _placed(crystal: Crystal, cell: Array, fractional: Array) -> Crystal:
    return replace(crystal, cell=cell, positions=fractional @ cell, rounding=None)


def _shift(old: Crystal, new: Crystal) -> float:
    moves = np.vstack([(new.fractional - old.fractional) @ old.cell, new.cell - old.cell])
    return float(np.linalg.norm(moves, axis=1).max())


def _rounds_to(written: Crystal, exact: Crystal, sites: AveragedSites) -> bool:
    """Return whether any crystal with the `exact` one's group has the `written` one's digits."""
    rounding = written.rounding or Rounding(0.0, 0.0, cartesian=False)
    digit = _cut_thirds(written.fractional)
    if digit > rounding.positions * (not rounding.cartesian):
        rounding = replace(rounding, positions=digit, cartesian=False)
    rotations, cell = sites.rotations, exact.cell
    # A cell may be strained as the group allows, and turned.
    cartesian = cell.T @ rotations @ np.linalg.inv(cell.T)
    units = np.eye(9).reshape(9, 3, 3)
    strains = np.mean(cartesian[:, None] @ units @ cartesian.swapaxes(1, 2)[:, None], axis=0)
    freedom = (cell @ np.concatenate([strains, units - units.swapaxes(1, 2)])).reshape(-1, 9)
    if not _reachable((cell - written.cell).ravel(), freedom.T, max(rounding.cell, EXACT)):
        return False
    count, lengths = len(written.numbers), np.linalg.norm(cell, axis=1)
    if rounding.cartesian:
        # A cell with fewer digits than the atoms have is meant exactly.
        carried = rounding.cell * (rounding.cell <= rounding.positions)
        spread = rounding.positions + carried * np.abs(written.fractional).sum(axis=1)
        frame, digits = cell, np.repeat(spread, 3)
    else:
        frame, digits = np.diag(lengths), np.tile(rounding.positions * lengths, count)
    digits = digits.clip(EXACT, _LARGEST_ERROR)
    misses = ((exact.fractional - written.fractional) @ frame).ravel()
    return _reachable(misses, _symmetric_moves(sites, frame), digits)


def _symmetric_moves(sites: AveragedSites, frame: Array) -> sparse.spmatrix:
    """Return as columns the moves that keep the symmetry: each orbit's, and that of the origin."""
    images, count = sites.images, len(sites.firsts)
    firsts, orbits = np.unique(images.min(axis=0), return_inverse=True)
    blocks = np.zeros((count, 3, 3))
    for first in firsts:
        np.add.at(blocks, images[:, first], frame.T @ sites.rotations)
    blocks = blocks[sites.firsts] / np.bincount(images[:, firsts].ravel())[sites.firsts, None, None]
    moves = sparse.bsr_matrix((blocks, orbits, np.arange(count + 1)), (3 * count, 3 * len(firsts)))
    return sparse.hstack([moves, np.tile(np.eye(3), (count, 1))])


def _reachable(misses: Array, freedom: Array | sparse.spmatrix, bounds: Array | float) -> bool:
    """Return whether some x has |misses + freedom x| < bounds in every row."""
    scaled = misses / bounds
    if np.abs(scaled).max() < 0.5:
        return True
    matrix = sparse.diags(np.broadcast_to(np.min(bounds) / bounds, misses.shape)) @ freedom
    matrix, ones = sparse.csr_matrix(matrix), np.ones((len(misses), 1))
    matrix.data[np.abs(matrix.data) < 1e-9] = 0
    both = sparse.bmat([[matrix, -ones], [-matrix, -ones]])
    cost = np.arange(both.shape[1]) == both.shape[1] - 1
    least = linprog(cost, both, np.concatenate([-scaled, scaled]), bounds=(None, None))
    return bool(least.success and least.fun < _TIE)


def _cut_thirds(fractional: Array) -> float:
    """Return half a unit of the last digit, if thirds were cut off and then padded with zeros."""
    for places in range(3, 7):
        if np.abs(fractional - fractional.round(places)).max() < 2e-8:
            twelfths = np.rint(12 * fractional)
            near = np.abs(fractional - twelfths / 12) < 10.0**-places
            return 0.5 * 10.0**-places * bool((near & (twelfths % 3 != 0)).any())
    return 0.0
