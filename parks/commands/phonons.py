"""The command `phonons`: the forces of displaced atoms in a supercell, and their spectrum."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from math import ceil, prod
from pathlib import Path
from typing import Any

import numpy as np

from parks.commands.calculation import Calculation, Outcome
from parks.commands.exact_structure import exact_atoms
from parks.commands.phonon_spectrum import DISPLACEMENT, FrozenPhonons
from parks.errors import InputError
from parks.job.folder import point_folder
from parks.job.identity import describe, is_same_job
from parks.job.job import Job
from parks.job.options.options import Options
from parks.methods.base import Preview, Request
from parks.methods.choice import method_for
from parks.methods.ground_state import GroundState
from parks.muffintin.geometry.symmetry import find_symmetry
from parks.parallel.failure import on_root
from parks.physics.systems.crystal import Crystal
from parks.properties.dielectric import LEAST_GAP, is_polar
from parks.results.folder import finished_result
from parks.results.plots.curves import plot_phonons
from parks.runtime.context import Context
from parks.runtime.events import Note

_OF_THE_CELL = {"kpts", "kspacing", "moments", "symmetry_tolerance", "dielectric"}
_LARGE, _MOST_ATOMS = 100, 1_500  # in a supercell; phonopy's time grows as their square
_UNRELAXED = 1e-3  # hartree per bohr
_UNSTABLE = -10.0  # 1/cm; the forces' errors leave less


class Phonons(Calculation):
    """Harmonic phonons by finite displacements. The ground state's keys are the given cell's.

    That cell settles the magnetic order, the radii, the core and the k mesh of all displacements.
    With the option `point`, one alone is solved, and the keys are those of its supercell.
    """

    def __init__(self, context: Context) -> None:
        options, crystal = context.job.options, context.job.system
        assert isinstance(crystal, Crystal)
        super().__init__(replace(context, job=context.job.changed({"forces": True})), Request())
        if options.supercell is None:
            raise InputError(
                "'phonons' needs a supercell, in which to displace atoms. Give --supercell 2 2 2, "
                "say; 1 1 1 is enough for the frequencies at Gamma."
            )
        self._repeats = options.supercell
        for axis in (axis for axis in crystal.open_axes if self._repeats[axis] > 1):
            raise InputError(
                f"The lattice vector {'abc'[axis]} crosses a vacuum, so repeating it adds nothing. "
                "Give 1 for it in --supercell."
            )
        self._check_size(crystal)
        self._displace({})
        if (options.point or 0) > len(self._supercells):
            raise InputError(
                f"There is no displacement {options.point}. Give --point from 1 to "
                f"{len(self._supercells)}; --dry-run also shows their number."
            )

    def _check_size(self, crystal: Crystal) -> None:
        """Refuse a supercell that is too large even at rest, and with a single k-point."""
        if (count := len(crystal.numbers) * prod(self._repeats)) > _MOST_ATOMS:
            raise InputError(
                f"The supercell has {count:,} atoms, and the limit is {_MOST_ATOMS:,}. Give a "
                "smaller --supercell."
            )
        if count > _LARGE:
            places = np.indices(self._repeats).reshape(3, -1, 1).transpose(1, 2, 0) @ crystal.cell
            supercell = Crystal(
                np.tile(crystal.numbers, len(places)),
                (places + crystal.positions).reshape(-1, 3),
                np.diag(self._repeats) @ crystal.cell,
            )
            job = replace(self.job, options=self.job.options.model_copy(update={"kpts": (1, 1, 1)}))
            method_for(replace(self.context, job=job), Request()).plan(supercell)

    def _displace(self, spin: Mapping[str, Any]) -> None:
        """Choose the displacements, for the options that state the `spin` of the cell at rest."""
        self.job = self.job.changed(spin)
        atoms = on_root(self.context.comm, partial(exact_atoms, self.job))
        exact = self.job.moved(atoms).system
        assert isinstance(exact, Crystal)
        self._frozen = FrozenPhonons(atoms, exact, self._repeats)
        self._supercells = self.context.comm.bcast(self._frozen.supercells)

    def plan(self) -> float:
        quiet = replace(self.context, observe=lambda _: None)
        (at_rest := method_for(quiet, Request())).plan(self.job.system)
        job = self._displaced(0, at_rest.preview().basis)
        return max(super().plan(), method_for(replace(quiet, job=job), Request()).plan(job.system))

    def preview(self) -> Preview:
        shown = super().preview()
        return replace(shown, layout=shown.layout | {"displacements": len(self._supercells)})

    def _displaced(self, index: int, basis: dict[str, Any]) -> Job:
        """Return the job of one displacement, given the `basis` of the cell at rest."""
        options = self.job.options
        values = options.model_dump(exclude_unset=True, exclude=_OF_THE_CELL)
        values["kpts"] = [ceil(k / n) for k, n in zip(basis["kpts"], self._repeats, strict=True)]
        values["radii"] = {s: round(r - DISPLACEMENT / 2, 4) for s, r in basis["radii"].items()}
        values["core"], values["charge"] = basis["core"], options.charge * prod(self._repeats)
        if starts := options.shell_occupations:
            values["shell_occupations"] = [x for x in starts for _ in range(prod(self._repeats))]
        if options.spin_orbit_scf and (system := self._frozen.crystal).spin_rows == 2:
            values["spin_axis"] = np.asarray(system.spin_axis).tolist()
        atoms = self._supercells[index]
        return replace(self.job, source=atoms, options=Options.model_validate(values)).changed({})

    def execute(self) -> Outcome:
        progress: dict[str, Any] = self.context.checkpoints.progress("phonons", {"basis": None})
        rest, steps = None, 0
        if progress["basis"] is None:
            rest = self.method.solve(self.job.system)
            if rest.failure is not None:
                return self.outcome_of(rest)
            progress["basis"], progress["spin"], steps = rest.basis, rest.spin, rest.iterations
        self._displace(progress["spin"])
        progress.setdefault("forces", [None] * len(self._supercells))
        self._collect(progress)
        for index, state in self._solved(progress):
            steps += state.iterations
            if state.failure is not None:
                failure = f"At displacement {index + 1}: {state.failure}"
                return replace(self.outcome_of(state), failure=failure).adding(iterations=steps)
            if self.job.options.point is not None:
                assert state.completed is not None
                self.job = self.job.changed({"dielectric": False})  # it is the whole job's
                return self.outcome_of(state.completed()).adding(iterations=steps)
        if rest is None:
            rest = self.method.solve(self.job.system)
            steps += rest.iterations
        crystal, comm = self._frozen.crystal, self.context.comm
        polar = rest.failure is None and on_root(comm, partial(self._is_polar, rest))
        if (
            polar
            and self.job.options.dielectric is None
            and not (crystal.open_axes or crystal.charge)
        ):
            self.job = self.job.changed({"dielectric": True})
        outcome = self.outcome_of(replace(rest, iterations=steps))
        if rest.failure is not None or self.context.checkpoints.stopped:
            return outcome
        found = on_root(
            comm, partial(self._frozen.spectrum, np.array(progress["forces"]), outcome.keys)
        )
        lacking = polar and not (found["lo_frequencies"] or crystal.open_axes)
        doubts = self._doubts(rest, found["phonons"]["lowest"], lacking)
        plot = partial(plot_phonons, title=crystal.formula, phonons=found["phonons"])
        warnings = [*outcome.keys["warnings"], *doubts]
        return outcome.adding(plot, self._save_forces, **found, warnings=warnings)

    def _is_polar(self, rest: GroundState) -> bool:
        """Return whether the crystal has a gap, and room for Born charges. Not collective."""
        assert rest.bands is not None
        symmetry = find_symmetry(self._frozen.crystal, np.eye(3, dtype=int))
        return (rest.bands.gap() or 0.0) > LEAST_GAP and is_polar(symmetry)

    def _solved(self, progress: dict[str, Any]) -> Iterator[tuple[int, GroundState]]:
        """Yield each wanted displacement's index and state, and note its forces in `progress`."""
        point, guess = self.job.options.point, None
        missing = [index for index, known in enumerate(progress["forces"]) if known is None]
        for index in missing if point is None else [point - 1]:
            self.context.observe(
                Note(f"\nDisplacement {index + 1} of {len(self._supercells)}", True)
            )
            job, request = self._displaced(index, progress["basis"]), Request(True, guess=True)
            state = method_for(replace(self.context, job=job), request).solve(job.system, guess)
            if state.forces is not None and point is None:
                progress["forces"][index], guess = state.forces.tolist(), state.guess
            yield index, state

    def _collect(self, progress: dict[str, Any]) -> None:
        """Add the forces that the points' folders have, in a restart."""
        checkpoints, options = self.context.checkpoints, self.job.options
        missing = [index for index, known in enumerate(progress["forces"]) if known is None]
        for index in missing if options.restart and options.point is None else ():
            assert checkpoints.folder is not None
            folder = point_folder(checkpoints.folder, index + 1)
            result = on_root(self.context.comm, partial(finished_result, folder))
            if result and is_same_job(result.job, describe(self.context.job)):
                progress["forces"][index] = result.forces
                if index == missing[0]:
                    checkpoints.skip_loop()  # it has that displacement's loop

    def _doubts(self, rest: GroundState, lowest: float, lacks_field: bool) -> Iterator[str]:
        assert rest.forces is not None
        if (force := np.linalg.norm(rest.forces, axis=1).max()) > _UNRELAXED:
            yield (
                f"The atoms are not at rest: they feel forces of up to {force:.1e} Ha/bohr. "
                "Use 'relax' first."
            )
        if lowest < _UNSTABLE:
            yield (
                f"The crystal is unstable: a mode has the imaginary frequency {-lowest:.0f}i /cm. "
                "Relax it from a displaced start, or check with a finer k mesh."
            )
        if lacks_field:
            yield (
                "The crystal is polar, and the field of its long waves is left out. At Gamma "
                "all optical modes are then transverse, and near it the longitudinal are too low."
            )

    def _save_forces(self, folder: Path) -> list[Path]:
        (path := folder / "phonopy_params.yaml").write_text(self._frozen.description() + "\n")
        return [path]
