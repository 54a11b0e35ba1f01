"""What every method returns: a typed ground state, in hartree and bohr."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from ase.data import chemical_symbols

from parks.methods.band_structure import BandStructure
from parks.numerics import Array
from parks.results.fields import Fields
from parks.results.ownership import Writer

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


def relativity_key(hamiltonian: str, nuclei: str, numbers: Iterable[int]) -> dict[str, Any]:
    """Return the result's key `relativity` for elements that have no spin-orbit coupling."""
    elements = [chemical_symbols[number] for number in sorted(numbers)]
    coupled = (f"spin_orbit_in_{part}" for part in ("levels", "gap", "energy"))
    named = {"hamiltonian": hamiltonian, "nuclei": nuclei, "elements": elements}
    return named | dict.fromkeys(coupled, False)


@dataclass(frozen=True, kw_only=True)
class GroundState:
    """A solved system. What its method does not give, or was not asked for, is None.

    It is the same on every rank, but for `hamiltonian`, `fields`, `eigenfunctions` and `guess`, of
    which a rank holds its part.

    Attributes:
        energy: the total energy; with smearing, the free energy.
        eigenvalues, occupations: by spin, ascending: (orbitals,), or (k-points, bands) for bands.
        forces, stress: on the nuclei, (atoms, 3) in hartree per bohr; and (3, 3), per bohr^3.
        hamiltonian: the converged Fock operator with its orbitals, for `parks.properties`: a
            `ConvergedMolecule`, or a `ConvergedCrystal`.
        keys: all that is only reported, by its name in the result.
        failure: why this is no converged result, and the remedy; None if it is one.
        missed: why a converged state misses the precision, and the remedy. A command can go on from
            it, and fails at its end.
        warnings: whole sentences on why the precision may not hold.
        iterations: the SCF steps, or the linear solves, that were taken.
        unknowns, basis: the basis functions per orbital, and the basis as JSON data.
        fields: the density and the orbitals, which can be stored and evaluated at points.
        eigenfunctions: a model's, which can be measured against those of another mesh.
        plots: each draws what `fields` cannot show into a folder.
        spin: the options that keep this state's spin in another geometry, if it was not stated.
        guess: what the same kind of method can start the next geometry from.
        completed: gives the state with all that a method has put off for `driving_forces`.
            Collective.
    """

    energy: float
    estimate: ErrorEstimate | None = None
    eigenvalues: Sequence[Array] | Array
    occupations: Sequence[Array] | Array | None = None
    forces: Array | None = None
    stress: Array | None = None
    hamiltonian: Any = None
    bands: BandStructure | None = None
    keys: Mapping[str, Any] = field(default_factory=dict)

    failure: str | None = None
    missed: str | None = None
    warnings: Sequence[str] = ()
    iterations: int
    unknowns: int
    basis: dict[str, Any] | None = None

    fields: Fields | None = None
    eigenfunctions: "Eigenfunctions | None" = None
    plots: Sequence[Writer] = ()
    spin: Mapping[str, Any] = field(default_factory=dict)
    guess: object = None
    completed: "Callable[[], GroundState] | None" = None

    def adding(self, **keys: Any) -> "GroundState":
        """Return the state with these further `keys`."""
        return replace(self, keys={**self.keys, **keys})
