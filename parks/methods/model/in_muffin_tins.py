"""A model problem in muffin-tin orbitals, exact or linearised, as a `Method`."""

from dataclasses import replace

import numpy as np

from parks.errors import InputError
from parks.methods.base import Method, Preview
from parks.methods.ground_state import ErrorEstimate, GroundState
from parks.muffintin.models.atomic_spheres import filling_radii, linear_eigenvalues
from parks.muffintin.models.augmented import lattice_of
from parks.muffintin.models.scattering import MuffinTinOrbitals
from parks.parallel.resources import require_memory
from parks.physics.systems.model import Model
from parks.runtime.phrases import basis_row

_LMAXES = 4, 8, 12, 16, 20  # in a cubic cell, a state may have only every fourth l
_LINEAR_LMAX = 2  # the tails diverge where spheres overlap, so a higher l may bring ghost states
_ROOTS = 1e-3  # of the precision, to which the roots are found
_ROUNDING = 1e-12  # hartree
_TOUCHING = 1e-9
_MATRICES = 6  # that are held at once
_GAUNT_BYTES = 60  # times lmax^5


class MuffinTinMethod(Method[Model]):
    """The method `mto`. Its only parameter is lmax, which grows until the eigenvalues agree."""

    def _lmaxes(self) -> tuple[int, ...]:
        return _LMAXES if self.options.lmax is None else (self.options.lmax,)

    def _plan(self) -> float:
        if reason := _unlike_muffin_tins(self.system):
            raise InputError(
                f"The method {self.options.method} needs a potential of muffin-tin form, and so "
                f"{reason}. Use the method dg-iga or hp-dg, or see jobs/papers/apw-1.toml."
            )
        lmax = self._lmaxes()[:3][-1]
        size = len(self.system.wells) * (lmax + 1) ** 2
        needed = self.context.ranks * (_MATRICES * 8 * size**2 + _GAUNT_BYTES * lmax**5)
        return require_memory(self.context.comm, needed, self.options.max_memory)

    def preview(self) -> Preview:
        """Show the first basis."""
        lmax, spheres = self._lmaxes()[0], len(self.system.wells)
        basis = {"method": self.options.method, "lmax": lmax}
        return Preview(spheres * (lmax + 1) ** 2, basis, {"spheres": spheres})

    def _solve(self, system: Model, guess: object, energy_only: bool) -> GroundState:
        """Solve for one lmax after another; the last change is the error estimate."""
        precision, scale = self.options.precision, 2 * system.kinetic
        eigenvalues, change, trials = None, None, 0
        for lmax in self._lmaxes():
            with self.context.stopwatch.phase("roots"):
                orbitals = MuffinTinOrbitals(self.context.comm, system, lmax)
                tolerance = max(_ROOTS * min(precision, 1e-8) / scale, _ROUNDING)
                previous = eigenvalues
                eigenvalues = orbitals.eigenvalues(system.states, tolerance, previous)
            reported, trials = scale * eigenvalues + system.offset, trials + len(orbitals.trials)
            if previous is not None:
                change = scale * (float(np.abs(eigenvalues - previous).max()) + tolerance)
            self.context.report_solved(basis_row(f"{lmax:8}", orbitals.size, reported[0], change))
            if change is not None and change < precision:
                break
        failure = None
        if change is not None and change >= precision:
            failure = (
                f"Eigenvalues have not converged with lmax = {lmax} (last change {change:.1e}). "
                "Loosen --precision, or choose another --method."
            )
        return GroundState(
            energy=float(reported[0]),
            eigenvalues=[reported],
            estimate=None if change is None else ErrorEstimate(change),
            failure=failure,
            iterations=trials,
            unknowns=orbitals.size,
            basis={"method": "mto", "lmax": lmax, "radii": [well.range for well in system.wells]},
        )


class LinearMuffinTinMethod(MuffinTinMethod):
    """The method `lmto-asa`. No basis removes its error, which is measured against `mto`."""

    def _lmaxes(self) -> tuple[int, ...]:
        return _LMAXES

    @property
    def _lmax(self) -> int:
        return _LINEAR_LMAX if self.options.lmax is None else self.options.lmax

    def _plan(self) -> float:
        if isinstance(self.options.linearization, dict | list):
            raise InputError("A model has no elements. Give linearization as one number.")
        memory = super()._plan()
        if self.preview().unknowns < self.system.states:
            raise InputError(
                f"With lmax = {self._lmax} there are fewer orbitals than states. Raise it."
            )
        return memory

    def preview(self) -> Preview:
        spheres = len(self.system.wells)
        basis = {
            "method": "lmto-asa",
            "lmax": self._lmax,
            "radii": filling_radii(self.system).tolist(),
        }
        return Preview(spheres * (self._lmax + 1) ** 2, basis, {"spheres": spheres})

    def _solve(self, system: Model, guess: object, energy_only: bool) -> GroundState:
        exact, preview = super()._solve(system, guess, energy_only), self.preview()
        if exact.failure is not None:
            return exact
        energy, scale = self.options.linearization, 2 * system.kinetic
        if not isinstance(energy, float):
            energy = float(exact.eigenvalues[0][0] + exact.eigenvalues[0][-1]) / 2
        eigenvalues = linear_eigenvalues(
            self.context.comm, system, self._lmax, (energy - system.offset) / scale
        )
        eigenvalues = scale * eigenvalues[: system.states] + system.offset
        errors = eigenvalues - exact.eigenvalues[0]
        doubt = (
            "The atomic-sphere approximation has no precision, and its error does not vanish with "
            f"the basis. The eigenvalues differ from mto's by up to {np.abs(errors).max():.1e}."
        )
        return replace(
            exact,
            energy=float(eigenvalues[0]),
            eigenvalues=[eigenvalues],
            estimate=None,
            warnings=[doubt],
            unknowns=preview.unknowns,
            basis=preview.basis | {"linearization": energy, "errors_against_mto": errors.tolist()},
        )


def _unlike_muffin_tins(model: Model) -> str | None:
    """Name what a model needs for its potential to be spherical in spheres, and flat between."""
    if need := model.unmet_by_plane_waves():
        return need
    for contact in lattice_of(model).contacts().values():
        ranges = model.wells[contact.first].range, model.wells[contact.second].range
        if sum(ranges) > contact.distance * (1 + _TOUCHING):
            return (
                f"ranges that do not overlap; nuclei {contact.first + 1} and {contact.second + 1}, "
                f"or their images, lie {contact.distance:g} apart, with ranges of "
                f"{ranges[0]:g} and {ranges[1]:g}"
            )
    return None
