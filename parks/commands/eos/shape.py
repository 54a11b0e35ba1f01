"""What an equation of state gains as the cell's shape and the free sites relax at each volume.

The structure is relaxed at the given volume, and then scaled to all others, so that one basis
serves them all. At the two ends it relaxes again. What that does to the energy and to the pressure
gives the correction at every volume, as a polynomial that vanishes with its derivative at the given
one.
"""

from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from ase import Atoms
from ase.units import Bohr
from scipy.interpolate import KroghInterpolator
from scipy.linalg import logm

from parks.commands.calculation import Outcome
from parks.commands.relax.command import Relaxation
from parks.job.job import Job
from parks.muffintin.geometry.symmetry import find_symmetry
from parks.numerics import Array
from parks.parallel.failure import on_root
from parks.physics.systems.crystal import Crystal
from parks.physics.systems.idealisation import idealised
from parks.results.trajectory import Frame
from parks.runtime.context import Context
from parks.runtime.events import Note

_FMAX = 5e-4  # hartree per bohr; what it leaves enters the energy squared
_BASIS_STEP = 0.3  # of the allowed error; the energy's jump, at most, as the plane waves change


def has_free_parameters(crystal: Crystal, tolerance: float | None) -> bool:
    """Return whether the symmetry leaves the cell's shape or a site free. Not collective."""
    symmetry = find_symmetry(idealised(crystal, tolerance).crystal, np.eye(3, dtype=int))
    random = np.random.default_rng(0).normal(size=(len(crystal.numbers) + 3, 3))
    moves, strain = symmetry.averaged_vectors(random[3:]), symmetry.averaged_tensor(random[:3])
    shear = strain + strain.T - 2 * np.trace(strain) / 3 * np.eye(3)
    return bool(max(np.abs(moves - moves.mean(axis=0)).max(), np.abs(shear).max()) > 1e-6)


class RelaxedShape:
    """The relaxations of a job at the volume ratio 1, and at any `ends`. Methods are collective.

    Attributes:
        steps: the SCF steps that they have taken.
    """

    def __init__(self, context: Context, ends: tuple[float, ...]) -> None:
        job = context.job
        options = job.options.model_copy(update={"cell": True, "fmax": _FMAX})
        self._context, self._ratios, self.steps = context, (1.0, *ends), 0
        self._relaxation = Relaxation(replace(context, job=replace(job, options=options)), True)
        # The given volume's geometry and spin, and each volume's dE with dE/d(ratio).
        self._known: dict[str, Any] = {"spin": {}, "gains": []}

    def run(self) -> Outcome | None:
        """Do the relaxations that no checkpoint has; return the outcome of one that fails."""
        checkpoints, relaxation, guess = self._context.checkpoints, self._relaxation, None
        known = self._known = checkpoints.progress("shape", self._known)
        relaxation.spin = known["spin"]
        for ratio in self._ratios[len(known["gains"]) :]:
            start = self._atoms(ratio)
            text = f"{start.get_volume():.5f} angstrom^3, {ratio:.0%}: its shape and sites relax"
            self._context.observe(Note(f"\nVolume      {text}", fresh=True))
            path = relaxation.optimised(start, guess)
            self.steps += path.steps
            if path.failure is not None:
                failure = f"In the relaxation at {ratio:.0%} of the volume: {path.failure}"
                outcome = relaxation.outcome_of(path.state).adding(iterations=self.steps)
                return replace(outcome, failure=failure)
            gain, guess = [0.0, 0.0], guess or path.state.guess
            if known["gains"]:
                jump = _BASIS_STEP * self._context.job.options.precision * len(start)
                gain = on_root(self._context.comm, partial(_gain, path.frames, jump))
                gain[1] /= ratio
            else:
                known["cell"] = path.atoms.cell[:].tolist()
                known["positions"] = path.atoms.positions.tolist()
                known["spin"] = relaxation.spin
            known["gains"].append(gain)
        return None

    def _atoms(self, ratio: float) -> Atoms:
        """Return the given volume's atoms, relaxed once they are, scaled to a ratio of it."""
        atoms = self._relaxation.start.copy()
        atoms.cell = ratio ** (1 / 3) * np.array(self._known.get("cell", atoms.cell))
        atoms.positions = ratio ** (1 / 3) * np.array(self._known.get("positions", atoms.positions))
        return atoms

    @property
    def job(self) -> Job:
        """The job with the structure that is relaxed at the given volume, and with its spin."""
        return self._context.job.changed(self._known["spin"]).moved(self._atoms(1.0))

    def corrections(self, ratios: Array) -> Array:
        """Return the hartree that relaxing adds to `job`'s structure, scaled to these ratios."""
        order = np.argsort(self._ratios)
        gains = np.array(self._known["gains"])[order]
        return KroghInterpolator(np.array(self._ratios)[order].repeat(2), gains.ravel())(ratios)


def _gain(frames: list[Frame], jump: float) -> list[float]:
    """Return the hartree that a relaxation adds to the energy, and to its derivative by ln(volume).

    The first is the work of the forces and the stress, which no change of the basis disturbs. In
    a long step that rule is too rough, and the energies correct it to within a `jump`.
    """
    volume, energy = frames[0].atoms.get_volume() / Bohr**3, 0.0
    for first, second in pairwise(frames):
        assert first.stress is not None and second.stress is not None
        cells = first.atoms.cell.array / Bohr, second.atoms.cell.array / Bohr
        sites = [frame.atoms.get_scaled_positions(wrap=False) for frame in (first, second)]
        stretch = np.linalg.solve(*cells)
        work = (
            volume * np.vdot(first.stress + second.stress, logm(stretch.T @ stretch).real / 2) / 2
        )
        work -= np.vdot(first.forces + second.forces, (sites[1] - sites[0]) @ sum(cells) / 2) / 2
        change = second.energy - first.energy
        energy += float(np.clip(work, change - jump, change + jump))
    assert frames[0].stress is not None and frames[-1].stress is not None
    return [energy, float(volume * np.trace(frames[-1].stress - frames[0].stress) / 3)]
