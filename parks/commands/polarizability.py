"""A molecule's static polarisability, from its dipoles in weak fields, and its error."""

from dataclasses import replace
from typing import Any

import numpy as np

from parks.commands.calculation import Calculation, Outcome
from parks.commands.neighbours import Found, Neighbours, sharply
from parks.job.job import Job
from parks.methods.ground_state import GroundState
from parks.numerics import Array
from parks.scf.occupations import homo_level

# Lengths are over kappa = sqrt(-2 HOMO). A field of kappa^3 / 16 would pull the electron out.
_FIELD, _LARGEST_DROP = 3e-3, 0.1  # over kappa^3; and of the HOMO's binding, across half the box
_MORE_VACUUM, _LEAST_KAPPA, _WIDEST = 4.0, 0.2, 100.0
_AIM, _SAFETY, _ROUNDS = 2e-3, 1.5, 2  # the former relative to the largest principal value
_TIGHTEST, _NONLINEAR = 1e-7, 0.1


class Polarizability:
    """alpha_ab = d(dipole_a) / d(field_b) in bohr^3, by central differences. Collective.

    The response reaches farther than the density, so the box is wider than the energy's. Its error
    is the change along the largest principal axis, with a tenth of the precision and a still wider
    box, plus a third of that in twice the field. If it is too large, that basis takes over.
    """

    def __init__(self, calculation: Calculation) -> None:
        self._calculation, self._job = calculation, calculation.job
        checkpoints = calculation.context.checkpoints
        self._kappa = self._vacuum = self._field = 0.0  # they follow from the ground state
        self._progress: dict[str, Any] = {}
        if checkpoints.pending is not None:
            with checkpoints.reading() as store:
                self._progress = store.header.get("polarizability", {})
        checkpoints.outer = {"polarizability": self._progress}, []

    def added_to(self, outcome: Outcome, state: GroundState) -> Outcome:
        """Return a converged state's outcome with the polarisability, or with a failure."""
        assert state.occupations is not None and state.vacuum is not None
        self._job = self._job.changed(state.spin)
        homo = homo_level(list(state.levels), list(state.occupations)) or -0.5
        self._kappa, self._vacuum = max(-2 * homo, _LEAST_KAPPA**2) ** 0.5, state.vacuum
        reach = np.linalg.norm(np.ptp(self._job.system.positions, axis=0)) / 2 + state.vacuum
        self._field = min(_FIELD * self._kappa**3, _LARGEST_DROP * self._kappa**2 / 2 / reach)
        calculation, error = self._calculation, None
        self._neighbours = Neighbours(calculation.context, calculation.method, state.guess)
        for level in range(_ROUNDS):
            if (dipoles := self._dipoles(f"tensor {level}", level, np.eye(3))) is None:
                break
            slopes = self._slopes(dipoles)
            tensor = (slopes + slopes.T) / 2
            if self._job.options.mesh_overrides:
                break
            sizes, axes = calculation.context.comm.bcast(np.linalg.eigh(tensor))
            axis = np.array(self._progress.setdefault(f"axis {level}", axes[:, -1].tolist()))
            finer = self._dipoles(f"finer {level}", level + 1, axis[None])
            if (
                finer is None
                or (strong := self._dipoles(f"strong {level}", level, 2 * axis[None])) is None
            ):
                break
            basis = np.linalg.norm(self._slopes(finer)[0] - tensor @ axis)
            cubic = np.linalg.norm(self._slopes(strong)[0] / 2 - tensor @ axis) / 3
            error = float(_SAFETY * (basis + cubic) + np.abs(slopes - tensor).max())
            if error <= _AIM * sizes[-1]:
                break
        outcome = outcome.adding(iterations=state.iterations + self._neighbours.steps)
        if dipoles is None or self._neighbours.failure:
            return replace(outcome, failure=self._neighbours.failure)
        bent = np.abs(dipoles.mean(axis=1) - state.dipole).max() / self._field
        doubts = _doubts(np.linalg.eigvalsh(tensor)[-1], error, bent)
        return outcome.adding(
            polarizability=tensor.tolist(),
            polarizability_error=error,
            warnings=[*outcome.keys["warnings"], *doubts],
        )

    def _slopes(self, dipoles: Array) -> Array:
        return (dipoles[:, 0] - dipoles[:, 1]) / (2 * self._field)

    def _dipoles(self, name: str, level: int, axes: Array) -> Array | None:
        """Return the dipoles (axes, 2, 3) in fields along and against each axis, or None."""
        jobs = [
            self._in_field(level, sign * self._field * axis) for axis in axes for sign in (1, -1)
        ]
        found: list[Found | None] = self._progress.setdefault(name, [None] * len(jobs))
        if not self._neighbours.solve("field", jobs, found):
            return None
        return np.reshape([each["dipole"] for each in found if each], (len(axes), 2, 3))

    def _in_field(self, level: int, field: Array) -> Job:
        options = self._job.options
        wider = (level + (options.vacuum is None and not options.mesh_overrides)) * _MORE_VACUUM
        changes = {
            "field": tuple((field + (options.field or 0.0)).tolist()),
            "vacuum": min(self._vacuum + round(wider / self._kappa), _WIDEST),
            "precision": max(min(options.precision, 1e-3) / 10**level, _TIGHTEST),
        }
        return sharply(self._job.changed(changes | {"forces": False, "empty": 0}))


def _doubts(largest: float, error: float | None, bent: float) -> list[str]:
    """Return the warnings, given the even part of the dipoles' change, `bent`, in bohr^3."""
    doubts = []
    if error is not None and error > _AIM * largest:
        doubts.append(
            f"The polarisability may err by {error:.2g} bohr^3, or {error / largest:.1%}. Tighten "
            "--precision, and leave out or raise --vacuum."
        )
    if bent > _NONLINEAR * largest:
        doubts.append(
            "The dipole is far from linear in the field, so the polarisability is doubtful. The "
            "state may be degenerate, or change in the field."
        )
    return doubts
