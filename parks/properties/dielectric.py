"""An insulator's dielectric tensor with clamped ions, and its Born charges, with their errors."""

from dataclasses import replace
from typing import Any

import numpy as np

from parks.methods.crystal.converged import ConvergedCrystal
from parks.methods.crystal.response.berry import MovedAtom
from parks.methods.crystal.response.field import FieldResponse
from parks.methods.ground_state import GroundState
from parks.muffintin.geometry.kpoints import size_of
from parks.muffintin.geometry.symmetry import Symmetry
from parks.numerics import Array
from parks.physics.tensors import from_products, from_values, spanning_directions
from parks.properties.findings import Findings
from parks.runtime.context import Context
from parks.runtime.events import Note

LEAST_GAP = 2e-3
"""The hartree below which a crystal counts as a metal here."""

_SPACING = 0.45  # 1/angstrom, the widest of the mesh on which the local fields are found
_AIM = 0.015  # of epsilon, that the last mesh may have changed it
_MOST_MESHES = 6
_UNSCREENED = 0.08  # of epsilon, that finer meshes may add with the local fields held fixed
_LOCAL_FIELDS = 0.15  # their share in what those meshes add, at most
_LIKE_EPSILON = 0.3  # a Born charge's relative error from the basis and the mesh, over epsilon's
_SAFETY = 1.5  # the richer basis has an error of its own


class _Interrupted(Exception):
    """The response cannot go on; `args[0]` says why."""


def is_polar(symmetry: Symmetry) -> bool:
    """Return whether a symmetry and the sum rule allow any Born charge. Not collective."""
    tensors = np.random.default_rng(0).normal(size=(len(symmetry.representatives), 3, 3))
    return bool(np.abs(symmetry.averaged_tensors(tensors - tensors.mean(axis=0))).max() > 1e-6)


def dielectric_response(context: Context, state: GroundState) -> Findings:
    """Find epsilon_ab = 1 + 4 pi dP_a/dE_b, and Z_ab = volume dP_a/du_b for each atom. Collective.

    Epsilon needs a finer mesh than the energy, so it gets one of its own. The Born charges are made
    to sum to zero, and what that takes counts in their error.
    """
    if not context.job.options.dielectric:
        return Findings({})
    assert state.bands is not None
    if (gap := context.comm.bcast(state.bands.gap()) or 0.0) < LEAST_GAP:
        return Findings(
            {}, failure="The crystal has no gap, and so no dielectric tensor. Drop --dielectric."
        )
    response = _Response(ConvergedCrystal.of(state), gap)
    try:
        response.refine_mesh()
        keys = response.dielectric_tensor() | response.born_charges()
    except _Interrupted as cause:
        return Findings({}, failure=str(cause), iterations=response.steps)
    size, error = np.trace(keys["dielectric_tensor"]) / 3, keys["dielectric_tensor_error"]
    doubt = f"The dielectric tensor may err by {error / size:.0%}. Tighten --precision."
    return Findings(keys, [doubt] * bool(error > 3 * _AIM * size), iterations=response.steps)


class _Response:
    """The pieces of the response, each of which a checkpoint keeps once it is solved."""

    def __init__(self, converged: ConvergedCrystal, gap: float) -> None:
        self._converged, self._context, self._gap, self.steps = converged, converged.context, gap, 0
        self._sampling = converged.solver.plan.sampling
        self._given, self._relative = converged, 0.0
        self._known: dict[str, Any] = self._context.checkpoints.progress("dielectric", {})

    def _begin(self, text: str) -> None:
        if self._given.must_stop():
            raise _Interrupted(self._context.checkpoints.why_stopped())
        self._context.observe(Note(text))

    def _directions(self, rotations: Array, squared: bool) -> Array:
        cell = self._sampling.symmetry.crystal.cell
        return np.asarray(self._context.comm.bcast(spanning_directions(rotations, cell, squared)))

    def refine_mesh(self) -> None:
        """Solve the ground state again, if its mesh is coarser than the response's first."""
        lattice, given = self._sampling.at_spacing(_SPACING), self._given
        if size_of(lattice) > given.solution.mesh.size:
            solver, density = given.variant(self._sampling.symmetry, lattice)
            solution, self.steps = solver.quietly(density), solver.driver.steps
            if solution.failure is not None:
                raise _Interrupted(f"On the dielectric tensor's mesh: {solution.failure}")
            self._converged = replace(given, solver=solver, solution=solution)

    def dielectric_tensor(self) -> dict[str, Any]:
        rotations = self._sampling.symmetry.cartesian()
        directions, found = self._directions(rotations, squared=True), []
        for number, direction in enumerate(directions, 1):
            if (name := f"field {number}") not in self._known:
                self._begin(
                    f"\nField       {number} of {len(directions)}, for the dielectric tensor"
                )
                self._known[name] = self._along(direction)
            found.append(self._known[name])
        tensor = from_values(rotations, directions, np.array([x["value"] for x in found]))
        self._shape = np.max([x["shape"] for x in found], axis=0)
        error = max(x["error"] for x in found)
        self._relative = error / (1 + np.trace(tensor) / 3)
        return {
            "dielectric_tensor": (np.eye(3) + tensor).tolist(),
            "dielectric_tensor_error": error,
        }

    def _along(self, direction: Array) -> dict[str, Any]:
        """Return epsilon - 1 along a direction, its error, and the last mesh but one."""
        sampling, comm = self._sampling, self._context.comm
        response = FieldResponse(self._converged, direction, self._gap)

        def self_consistent(lattice: Array) -> float:
            value, self.steps = response.self_consistent(lattice), self.steps + response.steps
            if value is None:
                raise _Interrupted(
                    "The SCF loop in a field has not converged. Tighten --precision."
                )
            return float(comm.bcast(value))

        lattices, coarse = [sampling.at_spacing(_SPACING)], sampling.at_spacing(2 * _SPACING)
        values = [value := self_consistent(lattices[0])]
        richer = response.in_fixed_potential(coarse, True) / response.in_fixed_potential(coarse)
        while len(values) < _MOST_MESHES:
            self._begin(f"  {1 + values[-1]:.4f} on {size_of(lattices[-1]):,} k-points")
            lattices.append(sampling.finer(lattices[-1]))
            values.append(comm.bcast(response.in_fixed_potential(lattices[-1])))
            if abs(values[-1] - values[-2]) < _AIM * (1 + values[-1]):
                break
        added = values[-1] - np.array(values)
        if near := int(np.argmax(np.abs(added) < _UNSCREENED * (1 + values[-1]))):
            value = self_consistent(lattices[near])
        basis, value = (richer - 1) * values[-1], value + added[near]
        error = abs(added[-2]) + _SAFETY * abs(basis) + _LOCAL_FIELDS * abs(added[near])
        shape = sampling.diagonal(lattices[-2]).tolist()
        return comm.bcast({"value": value + basis, "error": error, "shape": shape})

    def born_charges(self) -> dict[str, Any]:
        symmetry, solved = self._sampling.symmetry, self._sampling.solved
        crystal, error = symmetry.crystal, 0.0
        charges = np.zeros((len(crystal.numbers), 3, 3))
        for atom in np.unique(symmetry.representatives) if is_polar(symmetry) else ():
            rotations = symmetry.cartesian(symmetry.taking(atom, atom))
            directions, dipoles = self._directions(rotations, squared=False), []
            for number, direction in enumerate(directions, 1):
                if (name := f"atom {atom} {number}") not in self._known:
                    which = f"{crystal.symbols[atom]}, move {number} of {len(directions)}"
                    self._begin(
                        f"Born charge of atom {solved.sources.tolist().index(atom) + 1}, {which}"
                    )
                    self._known[name] = self._dipole(atom, direction)
                dipoles.append(self._known[name][0])
                error = max(error, self._known[name][1])
            members = np.count_nonzero(symmetry.representatives == atom)
            charges[atom] = members * from_products(rotations, directions, np.array(dipoles))
        charges = symmetry.averaged_tensors(charges)
        excess = charges.mean(axis=0)
        error += 2 * np.abs(excess).max() + _LIKE_EPSILON * self._relative * np.abs(charges).max()
        charges = (charges - excess)[solved.sources]
        return {"born_charges": charges.tolist(), "born_charges_error": float(error)}

    def _dipole(self, atom: int, direction: Array) -> tuple[list[float], float]:
        found = (moved := MovedAtom(self._converged, atom, direction)).dipole(self._shape)
        self.steps += moved.steps
        if found is None:
            raise _Interrupted(
                "The SCF loop with a moved atom has not converged. Tighten --precision."
            )
        return self._context.comm.bcast((found[0].tolist(), found[1]))
