"""A crystal's solution as the ground state of the given cell, which may repeat the solved one."""

from dataclasses import replace
from functools import partial
from math import ceil
from typing import Any

import numpy as np

from parks.methods.band_structure import BandStructure
from parks.methods.crystal.bands import FixedBands
from parks.methods.crystal.converged import ConvergedCrystal
from parks.methods.crystal.criteria import TYPICAL_SPACING
from parks.methods.crystal.solver import CrystalSolution, CrystalSolver
from parks.methods.ground_state import GroundState, relativity_key
from parks.muffintin.geometry.kpoints import KPointMesh
from parks.numerics import Array
from parks.parallel.messages import merged
from parks.physics.spins import NON_COLLINEAR, magnetisation
from parks.runtime.context import Context


def ground_state(context: Context, solver: CrystalSolver, solution: CrystalSolution) -> GroundState:
    """Return what is known whether or not the `solution` has converged. Collective."""
    plan, scf, energies = solver.plan, solution.state, solution.potential.energies
    solved, crystal = plan.sampling.solved, solver.cell.crystal
    terms = {name: energy for name, energy in energies.items() if name != "core"}
    terms["entropy"] = scf.occupations.entropy_term
    terms = {"kinetic": scf.energy - sum(terms.values())} | terms
    relativity = relativity_key("koelling-harmon", "point", plan.settings.species)
    keys: dict[str, Any] = {
        "energy_terms": {name: solved.copies * energy for name, energy in terms.items()},
        "scf_residual": scf.residual,
        "smearing": context.job.options.smearing,
        "space_group": plan.space_group,
        "primitive_cell": None if solved.is_given else crystal.cell,
        "relativity": relativity if plan.settings.alpha2 else None,
        "stoner_product": solution.stoner and solution.stoner.product,
    }
    if solution.orbital_moments is not None:
        relativity |= {name: True for name in relativity if name.startswith("spin_orbit")}
        keys["orbital_moments"] = solution.orbital_moments[solved.sources]
    if crystal.moments is not None:
        keys["magnetic_moment"], keys["magnetic_moments"] = sphere_moments(solver, solution)
    if crystal.slab_axis is not None and (layers := (coulomb := solver.builder.coulomb).layers):
        charge = solution.potential.density.sum(axis=0)
        smooth, field = coulomb.smoothed(charge, nuclei=True), coulomb.solve(charge, nuclei=True)
        both = layers.vacuum_levels(smooth, field.waves) - scf.occupations.fermi_level
        keys |= {"work_functions": both, "work_function": float(both[1])}
    state = GroundState(
        energy=solved.copies * scf.energy,
        eigenvalues=(),
        hamiltonian=ConvergedCrystal(context, solver, solution),
        bands=band_structure(solver, solution, solver.bands(solution.potential)),
        keys=keys,
        failure=solution.failure,
        iterations=solver.driver.steps,
        unknowns=solution.unknowns,
        basis=plan.description() | {"linearization": _linearization(solver, solution)},
    )
    if solution.forces_and_stress is not None:
        forces, stress = solution.forces_and_stress
        volume = solved.copies * crystal.volume
        stress = stress * volume / (crystal.stated_volume or volume)
        state = replace(state, forces=forces[solved.sources], stress=stress)
    return with_eigenvalues(state, solver, solution, plan.capacity)


def with_eigenvalues(
    state: GroundState, solver: CrystalSolver, solution: CrystalSolution, capacity: int
) -> GroundState:
    """Return the state with a solution's bands, folded into the given cell. Not collective."""
    points, weights, eigenvalues, fillings = _folded(
        solution, solver.plan.sampling.solved.supercell
    )
    return replace(state, eigenvalues=eigenvalues, occupations=fillings * capacity).adding(
        kpoints=points, kpoint_weights=weights, fermi_level=solution.state.occupations.fermi_level
    )


def band_structure(
    solver: CrystalSolver, solution: CrystalSolution, fixed: FixedBands
) -> BandStructure:
    """Return a solution's bands, and the way to more of the `fixed` ones. Not collective."""
    solved, job = solver.plan.sampling.solved, fixed.context.job
    own, given = np.eye(3, dtype=int), solved.supercell
    shown, supercell = (given, own) if job.options.folded else (own, given)
    _, weights, eigenvalues, fillings = _folded(solution, shown)
    groups = fixed.projections.groups[solved.sources]
    return BandStructure(
        shown @ solver.cell.crystal.cell,
        supercell,
        eigenvalues,
        solution.state.occupations.fermi_level,
        fillings.transpose(0, 2, 1) @ weights,
        partial(_states_at, fixed, shown),
        partial(_dense_mesh, fixed, shown),
        partial(solver.stored, solution.mesh, solution.potential.mixed, None, 0),
        capacity=fixed.capacity,
        groups=[np.flatnonzero(groups == group).tolist() for group in range(groups.max() + 1)],
    )


def _folded(solution: CrystalSolution, supercell: Array) -> tuple[Array, Array, Array, Array]:
    """Return a supercell's k-points and weights, and the eigenvalues and fillings known."""
    points, weights, members = solution.mesh.folded(supercell)
    shape = len(solution.eigenvalues), len(points), -1
    eigenvalues = solution.eigenvalues[:, members]
    fillings = solution.fillings[:, members].reshape(shape)
    top, eigenvalues = eigenvalues[..., -1].min(axis=2, keepdims=True), eigenvalues.reshape(shape)
    count = max(np.sum(eigenvalues <= top, axis=2).min(), np.sum(fillings > 1e-9, axis=2).max() + 1)
    order = eigenvalues.argsort(axis=2, kind="stable")[..., :count]
    eigenvalues, fillings = (np.take_along_axis(x, order, axis=2) for x in (eigenvalues, fillings))
    return points, weights, eigenvalues, fillings


def _states_at(bands: FixedBands, supercell: Array, kpoints: Array, count: int) -> Array:
    """Return a supercell's lowest states at its own `kpoints`, as `FixedBands` does."""
    shifts = KPointMesh(supercell, np.eye(3, dtype=int)[None]).all_points
    unfolded = (kpoints @ np.linalg.inv(supercell.T))[:, None] + shifts
    each = min(ceil(1.3 * count / len(shifts)) + 4, count)
    with bands.context.stopwatch.phase("eigensolver"):
        states = bands.states_at(unfolded.reshape(-1, 3), each)
    states = states.reshape(len(states), len(kpoints), -1, states.shape[-1])
    return np.take_along_axis(
        states, states[..., :1].argsort(axis=2, kind="stable")[:, :, :count], axis=2
    )


def _dense_mesh(bands: FixedBands, supercell: Array) -> tuple[Array, Array]:
    """Return a supercell's points and weights of a given mesh doubled, or else of a dense one."""
    sampling, options = bands.plan.sampling, bands.context.job.options
    lattice = 2 * sampling.mesh.lattice
    if not (options.kpts or options.kspacing):
        lattice = sampling.at_spacing(TYPICAL_SPACING / 2, np.diag(sampling.mesh.lattice))
    return bands.mesh_of(lattice).folded(supercell)[:2]


def _linearization(solver: CrystalSolver, solution: CrystalSolution) -> dict[str, list[float]]:
    """Return the linearisation energies by l, of each element's first atom and the first spin."""
    cell, recipes = solver.cell, solution.potential.spins[0].recipes
    local = {atom: [round(r.energy, 4) for r in by_l[:5]] for atom, by_l in recipes.items()}
    found = reversed(merged(cell.comm, local).items())
    return dict(sorted({cell.crystal.symbols[atom]: values for atom, values in found}.items()))


def sphere_moments(solver: CrystalSolver, solution: CrystalSolution) -> tuple[float, Array]:
    """Return the given cell's Bohr magnetons, and those within each atom's sphere. Collective.

    If they are not collinear, the first is a size, and the others are vectors.
    """
    cell, solved, rows = solver.cell, solver.plan.sampling.solved, solution.potential.density
    spin, moments = magnetisation(rows), np.zeros((len(cell.radii), 3))
    for atom, field in cell.split(spin)[1].items():
        moments[cell.members[atom]] = cell.spheres[atom].electrons(field)
    moments = cell.comm.allreduce(moments)[solved.sources]
    if len(rows) == NON_COLLINEAR:
        return solved.copies * float(np.linalg.norm([*map(cell.electrons, spin)])), moments
    if solver.plan.has_spinors:
        return solved.copies * cell.electrons(spin[2]), moments[:, 2]
    filled = solved.copies * solution.fillings.sum(axis=2) @ solution.mesh.weights
    return float(filled[0] - filled[-1]), moments[:, 2]
