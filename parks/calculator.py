"""parks as a calculator of ASE."""

from collections.abc import Sequence
from typing import Any, ClassVar, TextIO

import numpy as np
from ase import Atoms
from ase.calculators import calculator as ase
from ase.stress import full_3x3_to_voigt_6_stress
from ase.units import Bohr, Hartree
from mpi4py import MPI

from parks.api import execute
from parks.errors import InputError
from parks.job.options.options import Options
from parks.job.schema import validate
from parks.job.structures.structure import Structure
from parks.job.structures.title import with_info
from parks.numerics import Array
from parks.results.result import ConvergenceError, Result
from parks.runtime.context import Series
from parks.scf.occupations import homo_energy


class _BadInput(InputError, ase.InputError):  # type: ignore[misc]
    """Bad input, which scripts may catch as ASE's error or as parks'."""


class _Unconverged(ConvergenceError, ase.SCFError):  # type: ignore[misc]
    """A failure to converge, which scripts may catch as ASE's error or as parks'."""


class Parks(ase.Calculator):  # type: ignore[misc]
    """ASE's calculator: it gives eV and angstrom, and takes parks' options in their own units.

    Calculations are collective over `comm`, by default all ranks. Where the options are silent,
    the atoms' `info`, initial charges and moments set the charge and the spin; if they are silent
    too, the lowest state is sought. Each geometry starts from the last and keeps its spin, and a
    crystal keeps the radii and the chosen k mesh while they suit.

    Attributes:
        result: of the last calculation, as from `parks.run`.
    """

    implemented_properties: ClassVar = [
        "energy",
        "free_energy",
        "forces",
        "stress",
        "dipole",
        "magmom",
        "magmoms",
    ]
    discard_results_on_any_change = True
    results: dict[str, Any]

    def __init__(
        self,
        *,
        atoms: Atoms | None = None,
        comm: MPI.Comm | None = None,
        log: TextIO | None = None,
        **options: Any,
    ) -> None:
        self._comm, self._log = comm, log
        self._series, self._kind = Series(), ""
        self.result: Result | None = None
        super().__init__(atoms=atoms, **options)

    def set(self, **options: Any) -> dict[str, Any]:
        """Change options, and return those that have changed."""
        try:
            validate(Options, {**self.parameters, **options})
        except InputError as error:
            raise _BadInput(*error.args) from None
        changed: dict[str, Any] = super().set(**options)
        return changed

    def check_state(self, atoms: Atoms, tol: float = 1e-15) -> list[str]:
        """Return what has changed since the last calculation; unlike ASE's, `info` counts too."""
        changes: list[str] = super().check_state(atoms, tol)
        return changes or ["info"] * (_stated(atoms) != _stated(self.atoms))

    def calculate(
        self,
        atoms: Atoms | None = None,
        properties: Sequence[str] = ("energy",),
        system_changes: Sequence[str] = tuple(ase.all_changes),
    ) -> None:
        """Find all properties at once. Collective."""
        super().calculate(atoms)
        atoms = self.atoms
        lacking, kind = ("dipole", "crystal") if atoms.pbc.any() else ("stress", "molecule")
        if lacking in properties:
            raise ase.PropertyNotImplementedError(f"parks gives no {lacking} for a {kind}.")
        if self.results and not system_changes:
            return
        self.results, self.result = {}, None
        try:
            options = _implied_by(atoms, self.parameters) | self.parameters
            moments = atoms.get_initial_magnetic_moments().tolist()
            if (
                kind := repr((atoms.numbers.tolist(), moments, _stated(atoms), options))
            ) != self._kind:
                self._series, self._kind = Series(), kind
            self._series.stepping = [*properties] == ["forces"]
            self.result = execute("run", atoms.copy(), self._comm, self._log, options, self._series)
        except InputError as error:
            raise _BadInput(*error.args) from None
        except ConvergenceError as error:
            raise _Unconverged(*error.args) from None
        self.results = _properties(atoms, self.result)

    def _solved(self) -> Result:
        if self.result is None or not self.results:
            raise ase.PropertyNotPresent("There is no result yet. Ask for the energy first.")
        return self.result

    def _by_spin(self, name: str, kpt: int, spin: int) -> Array:
        values = getattr(result := self._solved(), name)
        values = (values if self.get_spin_polarized() else [values])[spin]
        return np.array((values if result.kpoints else [values])[kpt])

    def get_eigenvalues(self, kpt: int = 0, spin: int = 0) -> Array:
        """Return a molecule's occupied orbitals' energies, or a crystal's bands, in eV."""
        return self._by_spin("eigenvalues", kpt, spin) * Hartree

    def get_occupation_numbers(self, kpt: int = 0, spin: int = 0) -> Array:
        """Return the electrons in each of `get_eigenvalues`, without the k-point's weight."""
        return self._by_spin("occupations", kpt, spin)

    def get_fermi_level(self) -> float:
        """Return a crystal's Fermi level, or a molecule's HOMO energy, in eV."""
        if (fermi := self._solved().fermi_level) is not None:
            return float(fermi * Hartree)
        spins = range(self.get_number_of_spins())
        eigenvalues = [self.get_eigenvalues(0, spin) for spin in spins]
        if (
            homo := homo_energy(eigenvalues, [self.get_occupation_numbers(0, s) for s in spins])
        ) is None:
            raise ase.PropertyNotPresent("There are no electrons, and so no Fermi level.")
        return homo

    def get_spin_polarized(self) -> bool:
        """Return whether the spins have eigenvalues of their own."""
        return _polarised(self._solved())

    def get_number_of_spins(self) -> int:
        """Return the number of spin channels, 1 or 2."""
        return 1 + self.get_spin_polarized()

    def get_number_of_bands(self) -> int:
        """Return the number of eigenvalues of the first spin, which has the most."""
        return len(self.get_eigenvalues())

    def get_ibz_k_points(self) -> Array:
        """Return the irreducible k-points, in units of the reciprocal vectors."""
        return np.array(self._solved().kpoints or [[0.0, 0.0, 0.0]])

    def get_k_point_weights(self) -> Array:
        """Return the weights of the irreducible k-points, which add up to 1."""
        return np.array(self._solved().kpoint_weights or [1.0])


def _implied_by(atoms: Atoms, given: dict[str, Any]) -> dict[str, Any]:
    """Return the options that ASE's conventions take from the atoms, beyond what `run` does."""
    charge = atoms.get_initial_charges().sum()
    silent = "charge" not in given and _stated(atoms)[0] is None
    return {"charge": round(charge)} if charge and silent else {}


def _stated(atoms: Atoms) -> tuple[Any, ...]:
    """Return the charge and the spin that the atoms' `info` states."""
    read = with_info(Structure(atoms), "atoms.info")
    return read.charge, read.multiplicity, read.unpolarized, read.unread


def _polarised(result: Result) -> bool:
    if result.kpoints:
        return np.ndim(result.eigenvalues) == 3
    return any(isinstance(entry, list) for entry in result.eigenvalues)


def _properties(atoms: Atoms, result: Result) -> dict[str, Any]:
    if result.energy_terms is None:
        raise ase.PropertyNotImplementedError("The potential mbj has no energy. Use parks.run.")
    assert result.occupations is not None
    properties: dict[str, Any] = {
        # ASE's energy is extrapolated to no smearing: half way from the free energy to E.
        "energy": (result.energy - result.energy_terms.get("entropy", 0.0) / 2) * Hartree,
        "free_energy": result.energy * Hartree,
        "magmom": result.magnetic_moment or 0.0,
    }
    if result.magnetic_moments or not _polarised(result):
        properties["magmoms"] = np.array(result.magnetic_moments or np.zeros(len(atoms)))
    if result.forces is not None:
        properties["forces"] = np.array(result.forces) * Hartree / Bohr
    if result.stress is not None:
        properties["stress"] = full_3x3_to_voigt_6_stress(result.stress) * Hartree / Bohr**3
    if result.kpoints:
        return properties
    if _polarised(result):
        up, down = map(sum, result.occupations)
        properties["magmom"] = float(round(up - down))
    if result.dipole is not None:
        centre = atoms.numbers @ atoms.positions / atoms.numbers.sum()
        properties["dipole"] = np.array(result.dipole) * Bohr + result.job["charge"] * centre
    return properties
