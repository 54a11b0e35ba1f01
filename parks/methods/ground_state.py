"""What every method returns: a typed ground state, in hartree and bohr."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from parks.numerics import Array
from parks.results.fields import Fields
from parks.results.hdf5.store import Stored
from parks.results.ownership import Writer

if TYPE_CHECKING:
    from parks.patches.model.eigenfunctions import Eigenfunctions

_PARTLY_FILLED = 0.2  # more than smearing, or a Dirac point on a coarse mesh, puts above a gap
_TOUCHING = 1e-5  # hartree


@dataclass(frozen=True)
class ErrorEstimate:
    """How far an energy lies from the basis-set limit, in hartree.

    Attributes:
        terms: its parts by source, if they are known.
        by_patch: the orbitals' part on each patch, or on each atom's.
        corrected_energy: the energy less the parts whose sign is known.
    """

    total: float
    terms: dict[str, float] | None = None
    by_patch: Array | None = None
    corrected_energy: float | None = None


@dataclass(frozen=True)
class ComparedState:
    """A state that a molecule was tried in; an entry of the result's key `states`.

    Attributes:
        occupations: "whole" or "shared".
        energy, error: the hartree above the `chosen` state, and how well that is known.
        moments: by atom, if it is a singlet whose spins are apart.
    """

    multiplicity: int
    restricted: bool
    occupations: str
    energy: float
    error: float
    chosen: bool
    moments: list[float] | None = None


@dataclass(frozen=True)
class ComparedOrder:
    """A magnetic order that a crystal was tried in; an entry of the result's key `magnetic_orders`.

    Attributes:
        start, moments: the Bohr magnetons by atom that it began with, or None without spin; and
            those that it ended with in the spheres.
        energy, error: the hartree above the `chosen` order, and the SCF loop's error in that.
    """

    start: list[float] | None
    moments: list[float]
    energy: float
    error: float
    chosen: bool


@dataclass(frozen=True)
class Relativity:
    """How relativity was treated; the result's key `relativity`.

    Attributes:
        hamiltonian: "zora" in a molecule, or "koelling-harmon" for a crystal's valence.
        nuclei: "gaussian" or "point".
        elements: the symbols of those that it acts on.
        spin_orbit_in_levels, spin_orbit_in_gap, spin_orbit_in_energy: whether the eigenvalues, the
            gap and the bands, and the energy have the valence's coupling.
    """

    hamiltonian: str
    nuclei: str
    elements: list[str]
    spin_orbit_in_levels: bool = False
    spin_orbit_in_gap: bool = False
    spin_orbit_in_energy: bool = False


@dataclass(frozen=True)
class BandEdges:
    """The `top` of the full bands and the `bottom` of the empty ones, at fractional `points`.

    Unless their search is `complete`, the gap may be smaller.
    """

    top: float
    bottom: float
    points: Array
    complete: bool


@dataclass(frozen=True)
class BandStructure:
    """A crystal's bands for its gap and its plots, with spin-orbit coupling where that matters.

    They are those of the primitive cell, unless the job asks for them folded.

    Attributes:
        cell: that cell's lattice vectors as rows, after averaging over the space group.
        supercell: the given lattice vectors as rows, in whole units of those.
        levels: on the mesh, (spins, k-points, bands).
        fillings: how full each band is over the whole zone, from 0 to 1, (spins, bands).
        states_at: the lowest so many states at any k-points in the converged potential, (spins,
            k-points, bands, numbers). The first number is the level, and the others are the charges
            in the spheres, by group and l from 0 to 3. Collective.
        dense_mesh: gives the k-points and weights for a density of states.
        stored: gives this rank's part of a checkpoint of the converged state. Collective.
        found: the edges, if they have been searched for off the mesh.
        capacity: the electrons that a level holds. Spinor levels count as those of one spin.
        groups: the indices of the given atoms in each.
    """

    cell: Array
    supercell: Array
    levels: Array
    fermi_level: float
    fillings: Array
    states_at: Callable[[Array, int], Array]
    dense_mesh: Callable[[], tuple[Array, Array]]
    stored: Callable[[], Stored]
    found: BandEdges | None = None
    capacity: int = 2
    groups: Sequence[Sequence[int]] = ()

    @property
    def copies(self) -> int:
        """How often this cell fits into the given one."""
        return round(abs(np.linalg.det(self.supercell)))

    def edges(self, *more: Array) -> tuple[float, float] | None:
        """Return the top of the full bands and the bottom of the empty ones, in hartree.

        They are over the mesh, any `found` ones and any `more` levels, each (spins, k-points,
        bands). None means a partly filled band.
        """
        levels = self.levels, *more
        counts = np.rint(self.fillings.sum(axis=1)).astype(int)
        full = np.arange(self.fillings.shape[1]) < counts[:, None]
        if np.abs(self.fillings - full).sum(axis=1).max() > 2 * _PARTLY_FILLED:
            return None
        spins = [(own, count) for some in levels for own, count in zip(some, counts, strict=True)]
        top = max(float(own[:, :count].max(initial=-np.inf)) for own, count in spins)
        bottom = min(float(own[:, count:].min(initial=np.inf)) for own, count in spins)
        if self.found is not None:
            top, bottom = max(top, self.found.top), min(bottom, self.found.bottom)
        if not -_TOUCHING < bottom - top < np.inf:
            return None
        return top, top if bottom - top < _TOUCHING else bottom

    def gap(self, *more: Array) -> float | None:
        """Return the distance between the `edges`: zero if they touch, and None in a metal."""
        edges = self.edges(*more)
        return edges and edges[1] - edges[0]


@dataclass(frozen=True, kw_only=True)
class GroundState:
    """A solved system. What its method does not give, or was not asked for, is None.

    It is the same on every rank, but for `fields`, `eigenfunctions` and `guess`, of which a rank
    holds its part.

    Attributes:
        energy: the total energy; with smearing, the free energy. `terms` has its parts by name.
        levels, occupations: by spin, ascending: (levels,), or (k-points, bands) in a crystal.
        empty_levels: a molecule's lowest ones, by spin.
        states, orders: a molecule's and a crystal's that were compared, from the lowest up.
        stoner_product: I N(E_F) of a crystal without spin, if no spin was stated.
        multiplicity: a molecule's 2 S + 1.
        spin: the options that keep this state's spin in another geometry, if it was not stated.
        failure: why this is no converged result, and the remedy; None if it is one.
        missed: why a converged state misses the precision, and the remedy. A command can go on from
            it, and fails at its end.
        warnings: whole sentences on why the precision may not hold.
        iterations: the SCF steps, or the linear solves, that were taken.
        unknowns, basis: the basis functions per orbital, and the basis as JSON data.
        forces: on the nuclei, (atoms, 3), hartree per bohr.
        stress: of a cell, (3, 3), hartree per bohr^3.
        kpoints, kpoint_weights: those of the `levels`, fractional in the given cell, and of sum 1.
        fermi_level: that of a crystal's `levels`.
        primitive_cell: the lattice vectors that were solved, as rows, if not the given ones.
        work_functions: of a slab's lower face and of its upper one.
        dipole: about the centre of nuclear charge, (3,), e bohr.
        moment, moments: Bohr magnetons, in all and by atom.
        fields: the density and the orbitals, which can be stored and evaluated at points.
        eigenfunctions: a model's, which can be measured against those of another mesh.
        plots: each draws what `fields` cannot show into a folder.
        guess: what the same kind of method can start the next geometry from.
        completed: gives the state with all that a method has put off for `driving_forces`.
            Collective.
    """

    energy: float
    terms: dict[str, float] | None = None
    levels: Sequence[Array] | Array
    occupations: Sequence[Array] | Array | None = None
    empty_levels: Sequence[Array] | None = None
    states: Sequence[ComparedState] = ()
    orders: Sequence[ComparedOrder] = ()
    stoner_product: float | None = None
    multiplicity: int | None = None
    spin: Mapping[str, Any] = field(default_factory=dict)
    estimate: ErrorEstimate | None = None
    failure: str | None = None
    missed: str | None = None
    warnings: Sequence[str] = ()

    iterations: int
    unknowns: int
    basis: dict[str, Any] | None = None
    scf_residual: float | None = None
    smearing: float | None = None
    vacuum: float | None = None
    space_group: int | None = None
    relativity: Relativity | None = None

    forces: Array | None = None
    stress: Array | None = None
    primitive_cell: Array | None = None
    work_functions: Array | None = None
    dipole: Array | None = None
    moment: float | None = None
    moments: Array | None = None
    spin_squared: float | None = None
    kpoints: Array | None = None
    kpoint_weights: Array | None = None
    fermi_level: float | None = None
    bands: BandStructure | None = None

    fields: Fields | None = None
    eigenfunctions: "Eigenfunctions | None" = None
    plots: Sequence[Writer] = ()
    guess: object = None
    completed: "Callable[[], GroundState] | None" = None
