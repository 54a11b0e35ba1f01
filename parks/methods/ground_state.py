"""What every method returns: a typed ground state, in hartree and bohr."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from parks.numerics import Array
from parks.results.fields import Fields
from parks.results.plots.figures import Writer

if TYPE_CHECKING:
    from parks.patches.model.eigenfunctions import Eigenfunctions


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
class BandStructure:
    """What a crystal's levels belong to, and the way to more of them.

    Attributes:
        cell: the lattice vectors as rows, after averaging over the space group.
        mesh: the size of the Gamma-centred k-point mesh.
        kpoints, weights: its irreducible points, fractional, and their weights of sum 1.
        gap: between the mesh's levels; zero in a metal.
        levels_at: the lowest so many levels at any k-points in the converged potential, (spins,
            k-points, bands). Collective.
        irreducible: the k-points and weights of another mesh.
    """

    cell: Array
    mesh: tuple[int, ...]
    kpoints: Array
    weights: Array
    fermi_level: float
    gap: float
    levels_at: Callable[[Array, int], Array]
    irreducible: Callable[[tuple[int, ...]], tuple[Array, Array]]


@dataclass(frozen=True, kw_only=True)
class GroundState:
    """A solved system. What its method does not give, or was not asked for, is None.

    It is the same on every rank, but for `fields`, `eigenfunctions` and `guess`, of which a rank
    holds its part.

    Attributes:
        energy: the total energy; with smearing, the free energy. `terms` has its parts by name.
        levels, occupations: by spin, ascending: (levels,), or (k-points, bands) in a crystal.
        failure: why this is no converged result, and the remedy; None if it is one.
        warnings: whole sentences on why the precision may not hold.
        iterations: the SCF steps, or the linear solves, that were taken.
        unknowns, basis: the basis functions per orbital, and the basis as JSON data.
        forces: on the nuclei, (atoms, 3), hartree per bohr.
        stress: of a cell, (3, 3), hartree per bohr^3.
        dipole: about the centre of nuclear charge, (3,), e bohr.
        moment, moments: Bohr magnetons, in all and by atom.
        fields: the density and the orbitals, which can be stored and evaluated at points.
        eigenfunctions: a model's, which can be measured against those of another mesh.
        plots: each draws what `fields` cannot show into a folder.
        guess: what the same kind of method can start the next geometry from.
    """

    energy: float
    terms: dict[str, float] | None = None
    levels: Sequence[Array] | Array
    occupations: Sequence[Array] | Array | None = None
    estimate: ErrorEstimate | None = None
    failure: str | None = None
    warnings: Sequence[str] = ()

    iterations: int
    unknowns: int
    basis: dict[str, Any] | None = None
    scf_residual: float | None = None
    smearing: float | None = None
    vacuum: float | None = None

    forces: Array | None = None
    stress: Array | None = None
    dipole: Array | None = None
    moment: float | None = None
    moments: Array | None = None
    bands: BandStructure | None = None

    fields: Fields | None = None
    eigenfunctions: "Eigenfunctions | None" = None
    plots: Sequence[Writer] = ()
    guess: object = None
