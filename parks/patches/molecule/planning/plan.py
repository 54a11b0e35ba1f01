"""The meshes of a molecule at one resolution, their division over ranks, and their cost."""

from dataclasses import replace
from math import ceil, prod

import numpy as np
from mpi4py import MPI
from scipy.spatial import cKDTree

from parks.errors import InputError
from parks.numerics import Array
from parks.parallel.partition import Partition
from parks.patches.integration.grid import grid_shapes
from parks.patches.integration.quadrature import resolving
from parks.patches.mesh.auxiliary import coarse_patch, free_space
from parks.patches.mesh.design import Domain, MeshDesign, MeshOverrides
from parks.patches.mesh.knots import moved_knots
from parks.patches.mesh.molecular import Mesher
from parks.patches.mesh.patch_mesh import DEFAULT_PENALTY, Patch, PatchMesh
from parks.patches.mesh.singularity import Singularity
from parks.patches.mesh.tiling import cut_cells
from parks.patches.molecule.planning.costs import PatchSeconds
from parks.patches.molecule.planning.resolution import (
    HP_SIGMA,
    HP_SLOPE,
    Resolution,
    on_gauss_points,
)
from parks.patches.splines.contraction import Factors
from parks.patches.splines.modes import spline_on
from parks.physics.systems.nuclei import box_around
from parks.physics.xc.functional import Functional

# Among more patches than this, each has so many neighbours that messages outweigh a small share.
_FEW_PATCHES = 8
_SHARING = 0.04  # seconds for the messages to each further rank that a second team brings
_LEAST_SLAB = 20_000  # coefficients; with fewer on each rank, a team divides only the points
# A patch's local functions grow with the electrons on the atoms within so many bohr.
_NEAR, _FUNCTIONS_PER_ELECTRON, _FEWEST_FUNCTIONS = 9.0, 0.5, 4
_TYPICAL_FUNCTIONS = 40
_SWEEP_BASES, _SWEEP_VECTORS = 2.5, 20  # what a sweep adds: copies of a basis, and whole vectors
_SOLVER_BLOCKS = 20  # copies of the orbitals' coefficients that the eigensolver holds
_ESTIMATE_VECTORS = 60  # a dozen of the richer space, which is about five times as large
_MIXING_FIELDS = 18  # densities that the mixer holds
_EXCHANGE_FIELDS, _EXCHANGE_VECTORS = 1.5, 4  # for each localised orbital that reaches a patch
_STRESS_FIELDS, _TAU_FIELDS = 10, 8
_OPERATORS = 350_000  # numbers in a patch's one-dimensional matrices, of all spaces and faces
_RESPONSE_FUNCTIONS, _LOADS, _RESPONSE_FIELDS = 500, 2.5, 3  # with copies; the last two are single
_LEAST_UNKNOWNS = 1000  # of a patch
_CONTRACTED = 0.7  # about the contracted functions along an axis, for each point of the loop
_NO_OVERRIDES = MeshOverrides("dg-iga", DEFAULT_PENALTY)


class MoleculePlan:
    """A molecule's meshes and partition, made before any large array exists.

    The meshes do not depend on `ranks`; only the partition does. Construction is collective over
    `comm`, whose ranks share the placing of the knots.

    Attributes:
        atoms: the atom of each patch, if there is one patch for each.
        numbers, positions: of the nuclei, in bohr.
        mesh, hartree_mesh: those of the orbitals' B-splines, and of the Hartree potential's.
        points: of the SCF loop on each patch. Contracted functions may ask for more.
        partition, space_partition: of the points and of the coefficients, with the same teams.
        has_followed: whether the knots were placed for other positions, and have moved here.
    """

    def __init__(
        self,
        numbers: Array,
        positions: Array,
        resolution: Resolution,
        vacuum: float,
        ranks: int,
        overrides: MeshOverrides = _NO_OVERRIDES,
        comm: MPI.Comm = MPI.COMM_SELF,
    ) -> None:
        self.vacuum, self.atoms = vacuum, list[int]()
        self.numbers, self.positions = numbers, positions
        far, grid_mesh = max(resolution.hartree_vacuum, 2 * vacuum), None
        if overrides.fixes_mesh or overrides.method == "hp-dg":
            self.mesh = _designed_mesh(numbers, positions, resolution, vacuum, overrides)
            self.coarse = coarse_patch(self.mesh)
            self.hartree_mesh, self.hartree_coarse = free_space(self.mesh, far)
            resolution = on_gauss_points(resolution)
        elif overrides.patches is not None:
            raise InputError("A molecule's own patches need their 'elements'. Give those too.")
        else:
            grading = replace(
                resolution.orbitals, degree=overrides.degree or resolution.orbitals.degree
            )
            orbitals = Mesher(numbers, positions, grading, vacuum, resolution.gains)
            hartree = Mesher(numbers, positions, resolution.hartree, far)
            self.coarse = orbitals.coarse_patch(resolution.coarse_spacing)
            self.hartree_coarse = hartree.coarse_patch(resolution.coarse_spacing)
            if overrides.method == "iga":
                self.mesh, self.hartree_mesh = orbitals.single_patch(), hartree.single_patch()
            else:
                cells = cut_cells(positions)
                self.atoms = [cell.atom for cell in cells]
                self.mesh = orbitals.mesh(comm, cells, overrides.penalty)
                self.hartree_mesh = hartree.mesh(comm, cells)
                if resolution.grid is not None:
                    grid = Mesher(numbers, positions, resolution.grid, vacuum, resolution.gains)
                    grid_mesh = grid.mesh(comm, cells)
        self.resolution, self._grid_mesh = resolution, grid_mesh or self.mesh
        self.has_followed = False
        shapes = grid_shapes(self._grid_mesh, resolution.loop.quadrature)
        self.points = [prod(shape) for shape in shapes]
        self._shapes = np.array([self.mesh.shape(patch) for patch in range(len(shapes))])
        self._shapes = _CONTRACTED * np.array(shapes) if resolution.dropped else self._shapes
        self.partition, self.space_partition = self.partitions(ranks)

    def partitions(self, ranks: int) -> tuple[Partition, Partition]:
        """Return the division of the points, and that of the coefficients, over so many `ranks`."""
        points, widths = np.array(self.points), self._shapes.mean(axis=1)
        states = -(-int(self.numbers.sum()) // 2)
        seconds = PatchSeconds.of(points, widths, self.local_functions(states), states)
        if len(self.atoms) <= _FEW_PATCHES:
            divided = seconds.pointwise + seconds.transforms
            return (partition := Partition(divided.tolist(), ranks)), partition
        partition = Partition(
            np.sum(seconds, 0).tolist(), ranks, _SHARING * min(ranks - 1, _FEW_PATCHES)
        )
        most = np.ceil(self._shapes.prod(axis=1) / _LEAST_SLAB).astype(int)
        return partition, partition.narrowed(most.tolist())

    def follow(self, old: Array, new: Array) -> bool:
        """Move the knots with the nuclei, from positions `old` to `new`; return whether it worked.

        The energy then changes smoothly, where a new plan could have other patches or more knots.
        If a nucleus has moved too far, the plan is left as it was.
        """
        centres, shifts = old[self.atoms], (new - old)[self.atoms]
        meshes = []
        for mesh in self.mesh, self.hartree_mesh, self._grid_mesh:
            if (patches := moved_knots(mesh.patches, centres, shifts)) is None:
                return False
            meshes.append(PatchMesh(patches, mesh.penalty))
        self.mesh, self.hartree_mesh, self._grid_mesh = meshes
        self.positions, self.has_followed = new, True
        return True

    def one_hartree_patch(self) -> Patch:
        """Return one patch over the Hartree potential's box, which is as fine as its mesh."""
        if len(self.hartree_mesh.patches) == 1:
            return self.hartree_mesh.patches[0]
        far = max(self.resolution.hartree_vacuum, 2 * self.vacuum)
        mesher = Mesher(self.numbers, self.positions, self.resolution.hartree, far)
        return mesher.single_patch().patches[0]

    def grid_patch(self, patch: int, factors: Factors) -> Patch:
        """Return the knots of a contracted patch's quadrature, which resolves its `factors`."""
        functions = map(spline_on, self.mesh.patches[patch], factors)
        axes = zip(
            self._grid_mesh.patches[patch],
            functions,
            self.positions[self.atoms[patch]],
            strict=True,
        )
        return [resolving(*axis, self.resolution.oversampling) for axis in axes]

    def dropped(self, patch: int) -> float:
        """Return the hartree that contraction may drop on each axis of a patch."""
        # Factors come one at a time, so this aims a little beyond the gain.
        return self.resolution.dropped / self.resolution.gains.get(self.atoms[patch], 1.0) ** 1.25

    def local_functions(self, states: int) -> Array:
        """Estimate each patch's functions in the local basis of one spin's `states` orbitals."""
        if not self.atoms:
            return np.full(len(self.points), states)
        positions = self.positions[self.atoms]
        near = cKDTree(positions).query_ball_point(positions, _NEAR)
        electrons = np.array([self.numbers[self.atoms][some].sum() for some in near])
        return np.minimum(states, _FUNCTIONS_PER_ELECTRON * electrons + _FEWEST_FUNCTIONS)

    def memory(self, states: list[int], functional: Functional, forces: bool) -> float:
        """Estimate the peak bytes in arrays, over all ranks, for `states` orbitals per spin."""
        unknowns, spins = float(self._shapes.prod(axis=1).sum()), len(states)
        bases = [float(self.local_functions(n) @ self._shapes.prod(axis=1)) for n in states]
        final_points = sum(
            map(prod, grid_shapes(self._grid_mesh, self.resolution.final.quadrature))
        )
        fields, potentials = 10 + spins * (3 + 8 * functional.uses_gradient), 12
        iterating = 2 * sum(bases) + _SWEEP_BASES * max(bases) + _SWEEP_VECTORS * unknowns
        evaluating = sum(bases) + unknowns * _ESTIMATE_VECTORS
        if functional.uses_tau or self.resolution.orbitals.near_growth:
            fields += _TAU_FIELDS * spins
            iterating += sum(self.points) * spins * _MIXING_FIELDS * functional.uses_tau
        if functional.exact_exchange:
            localised = sum(bases) / unknowns  # about as many as there are local functions
            fields += ceil(_EXCHANGE_FIELDS * localised)
            iterating += unknowns * localised * (_MIXING_FIELDS + _EXCHANGE_VECTORS)
            evaluating += unknowns * localised * _EXCHANGE_VECTORS
        iterating += sum(self.points) * (fields + spins * _MIXING_FIELDS)
        iterating += _small_problem(len(self.numbers), states)
        evaluating += final_points * (fields + _STRESS_FIELDS * forces)
        lasting = potentials * self.hartree_mesh.unknowns + _OPERATORS * len(self.atoms)
        return 8.0 * (max(iterating, evaluating) + lasting)

    def response_memory(self, states: int, responses: int, functional: Functional) -> float:
        """Estimate the bytes that so many `responses` of `states` orbitals add, over all ranks."""
        carriers = (
            np.full(len(self.points), states)
            if functional.exact_exchange
            else self.local_functions(states)
        )
        parts = 2 if functional.exact_exchange else 1
        numbers = (_RESPONSE_FUNCTIONS + _LOADS * parts * responses * carriers) @ self._shapes.prod(
            axis=1
        )
        return 8.0 * float(numbers + _RESPONSE_FIELDS * parts * carriers @ self.points)


def _small_problem(atoms: int, states: list[int]) -> float:
    """Estimate the numbers that the eigensolver holds in the local basis."""
    return _SOLVER_BLOCKS * max(states) * atoms * min(max(states), _TYPICAL_FUNCTIONS)


def _designed_mesh(
    numbers: Array,
    positions: Array,
    resolution: Resolution,
    vacuum: float,
    overrides: MeshOverrides,
) -> PatchMesh:
    """Build the mesh that the overrides fix, or else the resolution's hp-DG mesh."""
    cusps = [Singularity(x, 1.0, 1.0 / z) for z, x in zip(numbers, positions, strict=True)]
    domain = Domain(box_around(positions, vacuum), cusps)
    if overrides.fixes_mesh:
        return MeshDesign(domain, overrides).fixed_mesh()
    overrides = replace(
        overrides,
        sigma=overrides.sigma or HP_SIGMA,
        slope=HP_SLOPE if overrides.slope is None else overrides.slope,
    )
    return MeshDesign(domain, overrides).capped(resolution.hp_degree, vacuum)


def least_memory(atoms: int, states: list[int]) -> float:
    """Return a lower bound on `MoleculePlan.memory`, at once where a plan would take minutes."""
    return 8.0 * (_LEAST_UNKNOWNS * atoms * _ESTIMATE_VECTORS + _small_problem(atoms, states))
