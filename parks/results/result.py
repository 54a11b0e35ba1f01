"""The result of a calculation."""

import json
from dataclasses import dataclass, field, fields
from math import isnan, nan
from typing import Any

from parks.errors import ParksError
from parks.results.checksum import with_checksum
from parks.results.defaults import DECLARED_KEYS
from parks.results.field_access import FieldAccess
from parks.version import __version__

FORMAT_VERSION = 1
_OF_THE_RUN = (
    "converged stopped ranks seconds seconds_by_phase peak_memory formula job parks_version "
    "libxc_version checksum"
).split()
# What a structure of a batch has, if it has failed before it got a result.
_UNSOLVED: dict[str, Any] = {
    **dict.fromkeys(["iterations", "unknowns", "ranks", "seconds", "peak_memory"], 0),
    **{"converged": False, "energy": nan, "error_estimate": None, "eigenvalues": []},
    **{"seconds_by_phase": {}, "formula": "", "job": {}, "parks_version": __version__},
}
_NO_ENERGY = {"energy": nan} | dict.fromkeys(
    ["error_estimate", "error_terms", "corrected_energy", "energy_terms"]
)


@dataclass(frozen=True, kw_only=True)
class Result(FieldAccess):
    """The keys of result.json, in hartree and bohr; docs/reference/input-output.md describes each.

    A key that does not apply to the system or the command is None, and is left out of the file.
    The density and the orbitals are had by the methods of `FieldAccess`. The keys that only an
    option declares are in `further`, and are attributes too.
    """

    converged: bool
    stopped: str | None = None
    iterations: int
    energy: float
    error_estimate: float | None
    error_terms: dict[str, float] | None = None
    error_by_patch: list[float] | None = field(default=None, repr=False)
    corrected_energy: float | None = None
    energy_terms: dict[str, float] | None = None
    eigenvalues: list[Any]
    occupations: list[Any] | None = None
    empty_eigenvalues: list[Any] | None = None
    states: list[dict[str, Any]] | None = field(default=None, repr=False)
    multiplicity: int | None = None
    spin_squared: float | None = None
    atomization_energy: float | None = None
    atomization: dict[str, Any] | None = field(default=None, repr=False)
    reaction_energy: float | None = None
    reaction: dict[str, Any] | None = None
    results: "list[Result] | None" = field(default=None, repr=False)
    name: str | None = None
    failure: str | None = None
    dipole: list[float] | None = None
    polarizability: list[list[float]] | None = None
    polarizability_error: float | None = None
    forces: list[list[float]] | None = None
    stress: list[list[float]] | None = None
    positions: list[list[float]] | None = None
    cell: list[list[float]] | None = None
    relaxation: dict[str, Any] | None = field(default=None, repr=False)
    scan: dict[str, Any] | None = field(default=None, repr=False)
    path: dict[str, Any] | None = field(default=None, repr=False)
    smearing: float | None = None
    vacuum: float | None = None
    scf_residual: float | None = None
    fermi_level: float | None = None
    band_gap: float | None = None
    band_edges: dict[str, Any] | None = None
    work_function: float | None = None
    work_functions: list[float] | None = None
    magnetic_moment: float | None = None
    magnetic_moments: list[Any] | None = None
    orbital_moments: list[list[float]] | None = None
    anisotropy: dict[str, Any] | None = None
    occupation_matrices: list[Any] | None = field(default=None, repr=False)
    occupation_trials: list[dict[str, Any]] | None = field(default=None, repr=False)
    mbj_c: float | None = None
    dielectric_tensor: list[list[float]] | None = None
    dielectric_tensor_error: float | None = None
    born_charges: list[Any] | None = None
    born_charges_error: float | None = None
    magnetic_orders: list[dict[str, Any]] | None = field(default=None, repr=False)
    stoner_product: float | None = None
    kpoints: list[list[float]] | None = field(default=None, repr=False)
    kpoint_weights: list[float] | None = field(default=None, repr=False)
    space_group: int | None = None
    primitive_cell: list[list[float]] | None = None
    relativity: dict[str, Any] | None = None
    basis: dict[str, Any] | None = None
    v0: float | None = None
    b0: float | None = None
    v0_error: float | None = None
    b0_error: float | None = None
    b1: float | None = None
    e0: float | None = None
    volumes: list[float] | None = None
    energies: list[float] | None = None
    relaxation_energies: list[float] | None = None
    bands: dict[str, Any] | None = field(default=None, repr=False)
    dos: dict[str, Any] | None = field(default=None, repr=False)
    frequencies: list[float] | None = None
    lo_frequencies: list[float] | None = None
    phonons: dict[str, Any] | None = field(default=None, repr=False)
    elastic_constants: list[list[float]] | None = None
    elastic: dict[str, Any] | None = None
    intensities: list[float] | None = None
    zero_point_energy: float | None = None
    hessian: list[list[float]] | None = field(default=None, repr=False)
    vibrations: dict[str, Any] | None = field(default=None, repr=False)
    thermochemistry: dict[str, Any] | None = field(default=None, repr=False)
    study: list[dict[str, Any]] | None = field(default=None, repr=False)
    unknowns: int
    ranks: int
    seconds: float
    seconds_by_phase: dict[str, float]
    peak_memory: float
    warnings: list[str] = field(default_factory=list)
    formula: str
    job: dict[str, Any] = field(repr=False)
    parks_version: str
    libxc_version: str | None = None
    format_version: int = FORMAT_VERSION
    checksum: str | None = field(default=None, repr=False, compare=False)
    further: dict[str, Any] = field(default_factory=dict, repr=False)

    @classmethod
    def of(cls, keys: dict[str, Any]) -> "Result":
        """Return the result that has these keys, less any that parks does not know."""
        if parts := keys.get("results"):
            parts = [each if isinstance(each, cls) else cls.of(each) for each in parts]
            keys = {"energy": nan} | keys | {"results": parts}
        if keys.get("mbj_c"):  # that potential has no energy
            keys = keys | _NO_ENERGY
        if keys.get("failure"):
            keys = _UNSOLVED | keys
        own = {key.name for key in fields(cls)} & keys.keys()
        further = {k: keys[k] for k in DECLARED_KEYS if k not in own and keys.get(k) is not None}
        return cls(**{name: keys[name] for name in own}, further=further)

    def __getattr__(self, name: str) -> Any:
        if name not in DECLARED_KEYS:
            raise AttributeError(f"A result has no key '{name}'.")
        return self.further.get(name)

    def to_json(self) -> str:
        """Return the text of result.json."""
        return json.dumps(with_checksum(self._data()), indent=2, allow_nan=False) + "\n"

    def _data(self) -> dict[str, Any]:
        nullable = ["error_estimate", *["band_gap"] * bool(self.kpoints)]
        keys = {k: v for k, v in keys_of(self).items() if v is not None or k in nullable}
        if self.results:
            keys["results"] = [each._data() for each in self.results]
        if (self.results or self.failure or self.mbj_c) and isnan(self.energy):
            del keys["energy"]
        return keys


def keys_of(result: Result) -> dict[str, Any]:
    """Return all of a result's keys."""
    return {key: value for key, value in vars(result).items() if key != "further"} | result.further


def findings(result: Result) -> dict[str, Any]:
    """Return a result's keys, but for those on the run itself: its end, cost and provenance."""
    return {key: value for key, value in keys_of(result).items() if key not in _OF_THE_RUN}


class ConvergenceError(ParksError):
    """The calculation stopped before it converged. `result` holds its last state."""

    exit_status = 3

    def __init__(self, message: str, result: Result) -> None:
        super().__init__(message, result)
        self.result = result

    def __str__(self) -> str:
        return str(self.args[0])
