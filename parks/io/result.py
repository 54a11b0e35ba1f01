"""The result of a calculation."""

import json
from dataclasses import asdict, dataclass, field
from typing import Any

from parks.errors import ParksError

FORMAT_VERSION = 1


@dataclass(frozen=True, kw_only=True)
class Result:
    """The keys of result.json, in hartree and bohr; docs/reference.md describes each."""

    converged: bool
    iterations: int
    energy: float
    error_estimate: float | None
    energy_terms: dict[str, float]
    eigenvalues: list[Any]
    occupations: list[Any]
    dipole: list[float]
    smearing: float
    vacuum: float
    scf_residual: float
    unknowns: int
    ranks: int
    seconds: float
    seconds_by_phase: dict[str, float]
    peak_memory: float
    warnings: list[str]
    formula: str
    job: dict[str, Any] = field(repr=False)
    parks_version: str
    format_version: int = FORMAT_VERSION

    def to_json(self) -> str:
        """The text of result.json."""
        return json.dumps(asdict(self), indent=2, allow_nan=False) + "\n"


class ConvergenceError(ParksError):
    """The SCF loop stopped before it converged. `result` holds its last state."""

    exit_status = 3

    def __init__(self, message: str, result: Result) -> None:
        super().__init__(message, result)
        self.result = result

    def __str__(self) -> str:
        return str(self.args[0])
