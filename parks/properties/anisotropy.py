"""A collinear magnet's anisotropy: its self-consistent energies by the moments' axis."""

from dataclasses import replace
from typing import Any

import numpy as np

from parks.methods.crystal.converged import ConvergedCrystal
from parks.methods.crystal.criteria import NO_MOMENT
from parks.methods.crystal.mesh_error import MeshErrors
from parks.methods.ground_state import GroundState
from parks.muffintin.geometry.symmetry import Symmetry, find_symmetry, kept_by_spins, no_symmetry
from parks.numerics import Array
from parks.parallel.failure import on_root
from parks.properties.findings import Findings
from parks.runtime.context import Context
from parks.runtime.events import Note


def magnetic_anisotropy(context: Context, state: GroundState) -> Findings:
    """Find the energy for the job's axis, and for those of x, y and z that differ. Collective.

    All have one basis and one mesh. The error is the most by which finer meshes change a difference
    of the bands' energies.
    """
    converged, comm = ConvergedCrystal.of(state), context.comm
    plan, lattice = converged.solver.plan, converged.solution.mesh.lattice
    if np.abs(state.keys.get("magnetic_moments", 0.0)).max() < NO_MOMENT:
        return Findings(
            {}, failure="The crystal has no moments, and so no anisotropy. Drop --anisotropy."
        )
    scalar = replace(plan.symmetry.crystal, spin_axis=None)
    whole = on_root(comm, lambda: find_symmetry(scalar, lattice))
    axes, steps = on_root(comm, lambda: _distinct_axes(whole, plan.symmetry.crystal.spin_axis)), 0
    known: dict[str, Any] = context.checkpoints.progress("anisotropy", {"found": []})
    for axis in axes[len(known["found"]) :]:
        if converged.must_stop():
            return Findings({}, failure=context.checkpoints.why_stopped(), iterations=steps)
        context.observe(Note(f"Moments     along {' '.join(f'{x:.3g}' for x in axis)}"))
        solver, solution = converged.solver, converged.solution
        if known["found"]:
            turned = replace(whole, crystal=replace(whole.crystal, spin_axis=axis))
            turned = turned.keeping(comm.bcast(kept_by_spins(turned)))
            if not context.job.options.symmetry:
                turned = no_symmetry(turned.crystal)
            solver, density = converged.variant(turned, lattice)
            solution = solver.quietly(density)
            steps += solver.driver.steps
            if solution.failure is not None:
                return Findings(
                    {}, failure=f"For another axis: {solution.failure}", iterations=steps
                )
        meshes, finer = MeshErrors(context, solver, solution), plan.sampling.finer(lattice)
        shifts = [
            meshes.energy(x) - meshes.energy(lattice) for x in (finer, plan.sampling.finer(finer))
        ]
        known["found"].append(comm.bcast([solution.state.energy, *shifts]))
    energies, *shifts = plan.sampling.solved.copies * np.transpose(known["found"])
    error, easy = float(np.ptp(shifts, axis=1).max()), int(energies.argmin())
    keys = {"axes": axes.tolist(), "energies": (energies - energies[easy]).tolist(), "error": error}
    doubt = "The k mesh may change the anisotropy by over half. Give a finer one with --kspacing."
    keys |= {"easy_axis": axes[easy].tolist(), "energy": float(np.ptp(energies))}
    return Findings({"anisotropy": keys}, [doubt] * bool(2 * error > np.ptp(energies)), None, steps)


def _distinct_axes(whole: Symmetry, first: Array | None) -> Array:
    """Return the `first` axis, and those of x, y and z that no symmetry relates to an earlier one.

    In a cube, where those are all alike, the diagonals follow.
    """
    assert first is not None
    axes, rotations = [first], whole.cartesian()
    cubic = np.allclose(whole.averaged_tensor(np.diag([1.0, 0, 0])), np.eye(3) / 3)
    for axis in np.vstack([np.eye(3)[::-1], (1, 1, 1), (1, 1, 0)])[: 5 if cubic else 3]:
        axis /= np.linalg.norm(axis)
        if np.abs(axes @ rotations @ axis).max() < 1 - 1e-9:
            axes.append(axis)
    return np.array(axes)
