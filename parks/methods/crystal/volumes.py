"""The basis and the k mesh that a series of volumes needs, from three rough solutions.

A soft crystal turns the same error of the energy into a larger one of V0. Its stiffness and those
errors are found on a coarse mesh, so that the fine one is solved only once.
"""

from dataclasses import asdict, astuple, dataclass, replace
from typing import Any

import numpy as np

from parks.methods.crystal import criteria
from parks.methods.crystal.estimate import basis_error
from parks.methods.crystal.guess import VolumeGuess
from parks.methods.crystal.mesh_error import MeshError, MeshErrors
from parks.methods.crystal.planning.plan import CrystalPlan
from parks.methods.crystal.refinement import richer
from parks.methods.crystal.solver import CrystalSolution, CrystalSolver, Progress
from parks.numerics import Array
from parks.physics.equation_of_state import bias, mesh_bias, stiffness_of
from parks.physics.systems.crystal import Crystal
from parks.runtime.context import Context
from parks.runtime.events import Note

Errors = tuple[float | None, MeshError | None]
"""Those of the basis and of the mesh in hartree per solved cell, as far as they are known."""

_CHOICES = "choices"


@dataclass
class Choices:
    """What has been chosen for all volumes so far. Checkpoints store these attributes by name.

    Attributes:
        crystal: the cell and the moments for which that holds.
        kept: the plan's `Kept`.
        lattice, rounds: the mesh that is being tried, and the basis's refinements that are left.
        errors: once all is chosen, a ratio of the volume with its `Errors` in each row.
    """

    crystal: list[float]
    kept: dict[str, Any]
    lattice: list[list[int]] | None = None
    rounds: int = criteria.EOS_REFINEMENTS
    errors: list[list[Any]] | None = None

    @classmethod
    def restored(cls, context: Context, crystal: Crystal) -> "Choices | None":
        """Return those of a resumed checkpoint, if it has any for this crystal. Not collective."""
        stored = context.checkpoints.restored(_CHOICES)
        if stored is None or len(stored["crystal"]) != len(own := _described(crystal)):
            return None
        if not np.allclose(stored["crystal"], own, rtol=0, atol=1e-9):
            return None
        return cls(**context.checkpoints.keep(_CHOICES, stored))

    @classmethod
    def of(cls, crystal: Crystal, plan: CrystalPlan, **more: Any) -> "Choices":
        """Return the choices of a `plan`. Not collective."""
        return cls(_described(crystal), asdict(plan.kept), **more)

    def write(self, context: Context, solver: CrystalSolver, rough: CrystalSolution) -> None:
        """Write a checkpoint with the `rough` state of the given volume. Collective."""
        context.checkpoints.keep(_CHOICES, asdict(self))
        context.checkpoints.write(lambda: solver.stored(rough.mesh, rough.proposal, None, 0))

    def errors_at(self, ratio: float) -> Errors:
        """Return what is known at a ratio of the volume. Not collective."""
        for at, basis, mesh in self.errors or ():
            if abs(at - ratio) < 1e-12:
                return basis, mesh and MeshError(*mesh)
        return None, None


def _described(crystal: Crystal) -> list[float]:
    return [
        *crystal.cell.ravel().tolist(),
        *([] if crystal.moments is None else crystal.moments.ravel().tolist()),
    ]


@dataclass(frozen=True)
class Foresight:
    """A `plan` for all volumes, a `guess` for them, and the `choices` that checkpoints have."""

    plan: CrystalPlan
    guess: VolumeGuess
    choices: Choices


class _Volume:
    """A rough solution at one volume. Every method is collective."""

    def __init__(self, context: Context, solver: CrystalSolver, rough: CrystalSolution) -> None:
        self._context, self.solver, self.rough = context, solver, rough
        self.meshes = MeshErrors(context, solver, rough)
        self._from_rough = self.meshes.energy(rough.mesh.lattice)

    def energy(self, lattice: Array) -> float:
        """Return the hartree on the mesh of a lattice, to first order in the density's change."""
        return self.rough.state.energy + self.meshes.energy(lattice) - self._from_rough

    def basis_error(self) -> float | None:
        """Estimate the basis's error, in hartree."""
        return basis_error(self._context, self.solver, self.rough)

    def solve_in(self, plan: CrystalPlan) -> None:
        """Solve again in another basis. The meshes' differences hardly change, and are kept."""
        last, self.solver = self.solver, self.solver.with_plan(plan)
        density = self.solver.taken_from(last, self.rough.proposal)
        self.rough = self.solver.aside(Progress(density, self.rough.mesh.lattice))


def _mesh_errors(volumes: list[_Volume], lattice: Array) -> list[MeshError]:
    """Return a mesh's error at three volumes. What a second finer mesh adds is the middle one's."""
    quick = [volume.meshes.of(lattice, quick=True) for volume in volumes]
    whole = volumes[1].meshes.of(lattice)
    added = whole.excess - quick[1].excess
    return [replace(error, excess=error.excess + added, doubt=whole.doubt) for error in quick]


def foresee(
    context: Context,
    solver: CrystalSolver,
    rough: CrystalSolution,
    ends: tuple[float, float],
    given_error: float | None,
    choices: Choices,
) -> Foresight:
    """Plan for the ratios of the volume between two `ends`, from the given one's `rough` state.

    The precision is tightened, and a mesh that is not settled is chosen. Collective.

    Args:
        given_error: the basis's at the given volume, if it is known.
        choices: those that an earlier run has made. A checkpoint follows each further one.
    """
    plan, bonding, volumes = solver.plan, rough.proposal - solver.atoms, []
    for ratio in ends:
        other = CrystalSolver(context, plan, ratio, ends[1])
        start = Progress(
            other.bonded(bonding), rough.mesh.lattice, response=other.adopted(rough.response)
        )
        volumes.append(_Volume(context, other, other.aside(start)))
    volumes.insert(1, given := _Volume(context, solver, rough))
    ratios, atoms = np.array([ends[0], 1.0, ends[1]]), len(solver.cell.radii)
    basis = [(given_error if each is given else None) or each.basis_error() for each in volumes]
    free = not plan.sampling.settled
    given.meshes.basis = basis[1]
    lattice, precision = plan.mesh.lattice, solver.precision
    if free:
        lattice = np.array(choices.lattice) if choices.lattice else given.meshes.choose()[0]

    def note(**chosen: Any) -> Choices:
        given.solver.plan = plan
        noted = replace(choices, kept=asdict(plan.kept), lattice=lattice.tolist(), **chosen)
        noted.write(context, given.solver, given.rough)
        return noted

    for rounds_left in range(choices.rounds, -1, -1):
        stiffness = abs(stiffness_of(ratios, np.array([each.energy(lattice) for each in volumes])))
        shift = bias(ratios, [error or 0.0 for error in basis], precision * atoms, stiffness)
        share = context.comm.bcast((shift / criteria.EOS_AIM).max())
        if (
            share <= criteria.EOS_BASIS_SHARE
            or precision <= criteria.EOS_TIGHTEST
            or not rounds_left
        ):
            break
        tighter = max(
            float(f"{precision * criteria.EOS_LEAST_SHARE / share:.0e}"), criteria.EOS_TIGHTEST
        )
        if (following := richer(context, plan, tighter)) is None:  # the error bars will tell
            break
        plan, precision = following, tighter
        context.observe(_trying(f"the precision {precision:g}", "basis", shift))
        context.observe(plan.announcement())
        for volume in volumes:
            volume.solve_in(plan)
        basis = [volume.basis_error() for volume in volumes]
        note(rounds=rounds_left - 1)
    meshes: list[MeshError | None] = [None] * len(volumes)
    while free:
        meshes[:] = found = _mesh_errors(volumes, lattice)
        metal = not all(error.is_steady for error in found)
        shift = mesh_bias(ratios, [error.excess for error in found], metal, stiffness)
        enough = context.comm.bcast(
            (
                shift
                <= np.clip(1 - share, criteria.EOS_LEAST_SHARE, criteria.EOS_MESH_SHARE)
                * criteria.EOS_AIM
            ).all()
        )
        if enough or given.meshes.is_largest(lattice):
            break
        lattice = plan.sampling.finer(lattice)
        context.observe(_trying(str(plan.sampling.mesh_of(lattice)), "mesh", shift))
        note(rounds=0)
    plan = plan.settled(lattice, precision)
    roughly = {each.solver.ratio: each.rough.proposal - each.solver.atoms for each in volumes}
    errors = zip(volumes, basis, meshes, strict=True)
    known = [[v.solver.ratio, a, b and astuple(b)] for v, a, b in errors if v.rough.failure is None]
    guess = VolumeGuess(plan, rough=roughly, response=given.rough.response)
    return Foresight(plan, guess, note(errors=known))


def _trying(remedy: str, source: str, shift: Array) -> Note:
    errors = f"V0 could err by {shift[0]:.2%} and B0 by {shift[1]:.1%}"
    return Note(f"  From the {source} {errors}. Trying {remedy}.")
