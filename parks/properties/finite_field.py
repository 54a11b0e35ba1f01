"""The static polarisability of an open shell or with a meta-GGA, from dipoles in weak fields."""

from typing import Any

import numpy as np

from parks.job.job import Job
from parks.methods.ground_state import GroundState
from parks.methods.neighbours import Found, Neighbours, sharply
from parks.numerics import Array
from parks.properties.findings import Findings
from parks.runtime.context import Context
from parks.scf.occupations import homo_energy

# Lengths are over kappa = sqrt(-2 HOMO). A field of kappa^3 / 16 would pull the electron out.
_FIELD, _LARGEST_DROP = 3e-3, 0.1  # over kappa^3; and of the HOMO's binding, across half the box
_MORE_VACUUM, _LEAST_KAPPA, _WIDEST = 4.0, 0.2, 100.0
_AIM = 2e-3  # of the largest principal value
_SAFETY, _ROUNDS = 1.5, 2
_TIGHTEST, _NONLINEAR = 1e-7, 0.1


def by_finite_fields(context: Context, state: GroundState) -> Findings:
    """Find alpha_ab = d(dipole_a) / d(field_b) in bohr^3, by central differences.

    The response reaches farther than the density, so the box is wider than the energy's. Its error
    is the change along the largest principal axis, with a tenth of the precision and a still wider
    box, plus a third of that in twice the field. If it is too large, that basis takes over.
    """
    return _FiniteField(context, state).findings(state.keys["dipole"])


class _FiniteField:
    """The ground states of a molecule in fields that suit its HOMO."""

    def __init__(self, context: Context, state: GroundState) -> None:
        assert state.occupations is not None
        self._comm, self._job = context.comm, context.job.changed(state.spin)
        self._progress: dict[str, Any] = context.checkpoints.progress("polarizability", {})
        homo = homo_energy(list(state.eigenvalues), list(state.occupations)) or -0.5
        self._kappa, self._vacuum = max(-2 * homo, _LEAST_KAPPA**2) ** 0.5, state.keys["vacuum"]
        reach = np.linalg.norm(np.ptp(self._job.system.positions, axis=0)) / 2 + self._vacuum
        self._field = min(_FIELD * self._kappa**3, _LARGEST_DROP * self._kappa**2 / 2 / reach)
        self._neighbours = Neighbours(context, state.guess, dipoles=True)

    def findings(self, at_rest: Array) -> Findings:
        error = None
        for level in range(_ROUNDS):
            if (dipoles := self._dipoles(f"tensor {level}", level, np.eye(3))) is None:
                break
            derivatives = self._derivatives(dipoles)
            tensor = (derivatives + derivatives.T) / 2
            if self._job.options.mesh_overrides:
                break
            sizes, axes = self._comm.bcast(np.linalg.eigh(tensor))
            axis = np.array(self._progress.setdefault(f"axis {level}", axes[:, -1].tolist()))
            finer = self._dipoles(f"finer {level}", level + 1, axis[None])
            if (
                finer is None
                or (strong := self._dipoles(f"strong {level}", level, 2 * axis[None])) is None
            ):
                break
            basis = np.linalg.norm(self._derivatives(finer)[0] - tensor @ axis)
            cubic = np.linalg.norm(self._derivatives(strong)[0] / 2 - tensor @ axis) / 3
            error = float(_SAFETY * (basis + cubic) + np.abs(derivatives - tensor).max())
            if error <= _AIM * sizes[-1]:
                break
        steps, failure = self._neighbours.steps, self._neighbours.failure
        if dipoles is None or failure:
            return Findings({}, failure=failure, iterations=steps)
        bent = np.abs(dipoles.mean(axis=1) - at_rest).max() / self._field
        keys = {"polarizability": tensor.tolist(), "polarizability_error": error}
        keys["polarizability_frequency"] = 0.0
        return Findings(keys, _doubts(np.linalg.eigvalsh(tensor)[-1], error, bent), None, steps)

    def _derivatives(self, dipoles: Array) -> Array:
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
