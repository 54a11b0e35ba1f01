"""A model problem in plane waves and spheres that DG joins, as a `Method`."""

from dataclasses import replace

from parks.errors import InputError
from parks.methods.ground_state import ErrorEstimate, GroundState
from parks.methods.model.in_plane_waves import WaveModelMethod
from parks.muffintin.models.augmented import ModelBasis, scaled_wells
from parks.muffintin.models.discontinuous import REGULARISATION, JoinedBasis
from parks.numerics import Array
from parks.physics.systems.model import Model

_PENALTY, _COERCIVE = 1.0, 0.5
_DEGREES = {"polynomial": (8, 2), "slater": (8, 2), "gaussian": (13, 4)}  # the first, and its rise


class JoinedWaveMethod(WaveModelMethod):
    """The method `dg-planewave`."""

    @property
    def _penalty(self) -> float:
        return _PENALTY if self.options.penalty is None else self.options.penalty

    def _plan(self) -> float:
        if self._penalty <= 0:
            raise InputError(f"The penalty must be positive. Use more than {_COERCIVE}.")
        return super()._plan()

    def _degree(self, step: int, radius: float) -> int:
        first, rise = _DEGREES[self.options.radial_basis]
        if self.options.radial_basis == "polynomial":  # the others follow the charge by themselves
            strength = radius * max(well.charge for well in scaled_wells(self.system))
            first = max(first, round(3.5 * strength**0.5))
        return first + rise * step

    def _eigenvalues(self, basis: ModelBasis, guess: Array | None) -> Array:
        context, kind = self.context, self.options.radial_basis
        with context.stopwatch.phase("set-up"):
            joined = JoinedBasis(context.comm, self.system, basis, kind, self._penalty)
        with context.stopwatch.phase("eigensolver"):
            found = joined.lowest(self.system.states)
        self._solves, self._unknowns = self._solves + 1, joined.size
        self._raised = 2 * self.system.kinetic * found.raised
        return found.eigenvalues

    def _solve(self, system: Model, guess: object, energy_only: bool) -> GroundState:
        state, kind = super()._solve(system, guess, energy_only), self.options.radial_basis
        basis = {key: x for key, x in (state.basis or {}).items() if key != "local_orbitals"}
        basis |= {"radial_basis": kind, "penalty": self._penalty}
        basis |= {"regularisation": REGULARISATION, "raised_by_regularisation": self._raised}
        estimate = state.estimate and ErrorEstimate(state.estimate.total + self._raised)
        if self._penalty > _COERCIVE:
            return replace(state, basis=basis, estimate=estimate)
        doubt = (
            f"With a penalty of {_COERCIVE} or less the form is not coercive, so states may be "
            "spurious, and have no error estimate. Leave --penalty out."
        )
        return replace(state, basis=basis, estimate=None, warnings=[doubt])
