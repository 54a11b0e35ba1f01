"""The command `eos`: seven volumes with one basis and one mesh, and a Birch-Murnaghan fit."""

from dataclasses import asdict, dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from ase.eos import birchmurnaghan
from ase.units import Bohr, GPa, Hartree

from parks.commands.calculation import Calculation, Outcome, result_keys
from parks.commands.eos.shape import RelaxedShape, has_free_parameters
from parks.errors import InputError
from parks.job.folder import point_folder
from parks.job.identity import describe, is_same_job
from parks.methods.base import Request
from parks.parallel.failure import on_root
from parks.physics.equation_of_state import bias, fit_birch_murnaghan, mesh_bias, scatter
from parks.physics.systems.crystal import Crystal
from parks.results.fields import load_fields, read_fields, stored_fields
from parks.results.folder import FIELDS, finished_result
from parks.results.plots.curves import plot_eos
from parks.results.result import findings
from parks.runtime.context import Context

RATIOS = np.linspace(0.94, 1.06, 7)
# Indices of the given volume; of those whose errors are estimated; and of all, in their order.
_GIVEN, _ESTIMATED, _ORDER = 3, [0, 3, 6], (3, 0, 6, 1, 2, 4, 5)
_DOUBTFUL = np.array([3.3e-3, 0.066])  # relative errors of V0 and B0 that get a warning


@dataclass
class _Curve:
    """What is known of the volumes. Checkpoints store these attributes by name.

    Attributes:
        energies, errors: by volume; the errors are the basis's and the k mesh's, with their signs.
        current: the index of the volume that is being solved.
        spin: the options that keep the spin which the first volume has found.
        missed: why the given volume misses the precision, if it does.
    """

    energies: list[float | None] = field(default_factory=lambda: [None] * len(RATIOS))
    errors: list[list[float] | None] = field(default_factory=lambda: [None] * len(RATIOS))
    current: int | None = None
    spin: dict[str, Any] = field(default_factory=dict)
    missed: str | None = None

    def add(self, index: int, keys: dict[str, Any]) -> None:
        """Take a volume's energy and errors from the keys of its result."""
        self.energies[index] = keys["energy"]
        if (corrected := keys.get("corrected_energy")) is not None:
            basis = keys["error_terms"]["basis"]
            self.errors[index] = [basis, keys["energy"] - corrected - basis]

    def missing(self) -> int | None:
        """Return the index of the next volume to solve, if one is left."""
        order = (index for index in (self.current, *_ORDER) if index is not None)
        return next((index for index in order if self.energies[index] is None), None)


class EquationOfState(Calculation):
    """Seven volumes with one basis and mesh. The ground state's keys are the given volume's.

    That and the two ends come first, and their errors are estimated. Unless the precision is given,
    the method chooses its effort by the stiffness.
    A shape or sites that the symmetry leaves free are relaxed, as `RelaxedShape` describes.
    With the option `point`, one volume alone is solved, and the keys are its own.
    """

    def __init__(self, context: Context) -> None:
        job, ends = context.job, (RATIOS[0], RATIOS[-1])
        is_free = "precision" not in job.options.model_fields_set
        super().__init__(context, Request(guess=True, volume_range=ends, by_stiffness=is_free))
        assert isinstance(self.job.system, Crystal)
        if self.job.system.stated_volume is not None:
            raise InputError("A slab has no volume to vary. For its lattice, use 'relax --cell'.")
        if (self.job.options.point or 0) > len(RATIOS):
            raise InputError(
                f"Cannot use point = {self.job.options.point}: 'eos' has volumes 1 to 7."
            )

    def execute(self) -> Outcome:
        point, shape = self.job.options.point, None
        if self._relaxes():
            shape = RelaxedShape(self.context, (RATIOS[0], RATIOS[-1]) if point is None else ())
            if (failed := shape.run()) is not None:
                return failed
            self.job = shape.job
            self.plan()
        if point is None:
            outcome = self._curve(shape)
        else:
            outcome = self.outcome_of(self.method.solve(self._crystal.scaled(RATIOS[point - 1])))
        if shape is None:
            return outcome
        scale = 1.0 if point is None else RATIOS[point - 1] ** (1 / 3)
        return outcome.adding(
            iterations=outcome.keys["iterations"] + shape.steps,
            cell=(scale * self._crystal.cell).tolist(),
            positions=(scale * self._crystal.positions).tolist(),
        )

    @property
    def _crystal(self) -> Crystal:
        assert isinstance(self.job.system, Crystal)
        return self.job.system

    def _relaxes(self) -> bool:
        options = self.job.options
        tolerance = options.symmetry_tolerance and options.symmetry_tolerance / Bohr
        if options.rigid or self._crystal.open_axes:
            return False
        return on_root(self.context.comm, partial(has_free_parameters, self._crystal, tolerance))

    def _curve(self, shape: RelaxedShape | None) -> Outcome:
        """Solve the volumes that are not known yet, all with the first one's spin, and fit them."""
        (curve, outcome), guess, steps = self._finished(), None, 0
        if curve.spin:
            self.job = self.job.changed(curve.spin)
            self.plan()
        while (index := curve.missing()) is not None:
            curve.current, ratio = index, RATIOS[index]
            self._note_progress(curve, outcome)
            rough = index not in _ESTIMATED
            state = self.method.solve(self._crystal.scaled(ratio), guess, energy_only=rough)
            guess, steps = state.guess, steps + state.iterations
            if state.failure is not None:
                failure = f"At {ratio:.0%} of the volume: {state.failure}"
                outcome = replace(self.outcome_of(state), failure=failure)
                break
            if state.spin:
                self.job, curve.spin = self.job.changed(state.spin), dict(state.spin)
            if index == _GIVEN:
                outcome, curve.missed = self.outcome_of(replace(state, missed=None)), state.missed
            curve.add(index, result_keys(state))
            del state  # it holds this volume's potential
        assert outcome is not None
        done = [index for index, energy in enumerate(curve.energies) if energy is not None]
        energies = np.array([curve.energies[index] for index in done])
        if shape is not None:
            energies += (corrections := shape.corrections(RATIOS[done]))
            outcome = outcome.adding(relaxation_energies=corrections.tolist())
        volumes = (RATIOS[done] * self._crystal.volume * Bohr**3).tolist()
        outcome = outcome.adding(iterations=steps, volumes=volumes, energies=energies.tolist())
        if self._crystal.open_axes:
            doubt = "The cell has a vacuum, so V0 and B0 mean little. Use 'relax --cell' instead."
            outcome = outcome.adding(warnings=[*outcome.keys["warnings"], doubt])
        if outcome.failure is None:
            outcome = _fitted(outcome, self._crystal.formula)
        if outcome.failure is not None:
            return outcome
        return replace(self._with_error_bars(curve, outcome), failure=curve.missed)

    def _with_error_bars(self, curve: _Curve, outcome: Outcome) -> Outcome:
        """Add `v0_error` and `b0_error` to a fit, and a warning if they are large."""
        keys = outcome.keys
        v0, b0, volumes = keys["v0"], keys["b0"] * GPa / Hartree, np.array(keys["volumes"])
        if any(curve.errors[index] is None for index in _ESTIMATED):
            return outcome
        of_basis, of_mesh = zip(*(curve.errors[index] or [] for index in _ESTIMATED), strict=True)
        precision = keys["basis"].get("precision", self.job.options.precision)
        ratios, unseen = volumes[_ESTIMATED] / v0, precision * len(self.job.system.positions)
        shape = b0 * v0, keys["b1"]
        from_mesh = mesh_bias(ratios, of_mesh, not keys.get("band_gap"), *shape)
        biases = np.array([bias(ratios, of_basis, unseen, *shape), from_mesh])
        fit = keys["e0"], b0, keys["b1"], v0
        errors = biases.sum(axis=0) + scatter(volumes, np.array(keys["energies"]), fit)
        basis, mesh = (biases / _DOUBTFUL).max(axis=1)
        remedy = "Ask for a tighter precision." if basis > mesh else "Give a finer k mesh."
        doubt = f"V0 may err by {errors[0]:.2%}, and B0 by {errors[1]:.1%}. {remedy}"
        return outcome.adding(
            v0_error=float(errors[0] * v0),
            b0_error=float(errors[1] * keys["b0"]),
            warnings=keys["warnings"] + [doubt] * bool((errors > _DOUBTFUL).any()),
        )

    def _note_progress(self, curve: _Curve, given: Outcome | None) -> None:
        fields = given and given.fields
        arrays = stored_fields(self.context.comm, fields) if fields else None
        self.context.checkpoints.keep("eos", asdict(curve) | {"keys": given and given.keys}, arrays)

    def _finished(self) -> tuple[_Curve, Outcome | None]:
        """Return the curve and the given volume's outcome, from a checkpoint and points."""
        comm, checkpoints, job = self.context.comm, self.context.checkpoints, self.job
        curve, keys, fields = _Curve(), None, None
        if stored := checkpoints.restored("eos"):
            fields = (keys := stored.pop("keys")) and checkpoints.read(read_fields)
            curve = _Curve(**stored)
        for index in range(len(RATIOS) if job.options.restart else 0):
            assert checkpoints.folder is not None
            folder = point_folder(checkpoints.folder, index + 1)
            wanted = curve.energies[index] is None
            result = wanted and on_root(comm, partial(finished_result, folder))
            if result and is_same_job(result.job, describe(self.context.job)):
                curve.add(index, findings(result))
                if index == _GIVEN:
                    keys, fields = findings(result), load_fields(comm, folder / FIELDS, result.job)
        if curve.missing() != curve.current:
            checkpoints.skip_loop()
        if keys is None:
            return curve, None
        return curve, Outcome(keys, None, self.pictures(fields), fields)


def _fitted(outcome: Outcome, formula: str) -> Outcome:
    points = np.array([outcome.keys["volumes"], outcome.keys["energies"]])
    fit = fit_birch_murnaghan(*points)
    if fit is None:
        way = "larger" if points[1, -1] < points[1, 0] else "smaller"
        failure = f"The energy has no minimum near these volumes. Start from a {way} cell."
        plot = partial(plot_eos, title=f"{formula}: no minimum", points=points, curve=None)
        return replace(outcome.adding(plot), failure=failure, fields=None)
    e0, b0, b1, v0 = map(float, fit)
    warnings = list(outcome.keys["warnings"])
    if not points[0, 0] <= v0 <= points[0, -1]:
        warnings.append(
            f"V0 = {v0:.3f} angstrom^3 lies outside the volumes computed, so the fit is an "
            "extrapolation. Run again from a cell of that volume."
        )
    misfit = np.abs(birchmurnaghan(points[0], *fit) - points[1]).max()
    if misfit > 0.005 * np.ptp(points[1]):
        warnings.append(
            f"The energies lie up to {misfit:.1e} Ha off the fitted curve, so B0 and B1 are "
            "doubtful. Ask for a tighter precision or more k-points, or look for a change of state."
        )
    keys = {"e0": e0, "v0": v0, "b0": b0 * Hartree / GPa, "b1": b1, "warnings": warnings}
    volumes = np.linspace(points[0, 0], points[0, -1], 200)
    title = f"{formula}: V₀ = {v0:.3f} Å³, B₀ = {keys['b0']:.1f} GPa, B₁ = {b1:.2f}"
    plot = partial(
        plot_eos,
        title=title,
        points=points,
        curve=np.array([volumes, birchmurnaghan(volumes, *fit)]),
    )
    return outcome.adding(plot, **keys)
