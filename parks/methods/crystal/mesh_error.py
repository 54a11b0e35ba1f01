"""The error of a k-point mesh, and the mesh that a precision needs.

To first order that error is the change of the bands' free energy in a fixed potential. It hardly
depends on the basis, so a small one serves.
"""

from dataclasses import dataclass

import numpy as np

from parks.methods.crystal import criteria
from parks.methods.crystal.estimate import allowed_error, basis_error
from parks.methods.crystal.solver import CrystalSolution, CrystalSolver
from parks.muffintin.geometry.kpoints import diagonal_of, keeps, size_of
from parks.numerics import Array
from parks.runtime.context import Context
from parks.runtime.events import Note
from parks.scf.occupations import fermi_dirac


@dataclass(frozen=True)
class MeshError:
    """A mesh's error in hartree per solved cell.

    Attributes:
        excess: its energy above that of the finer meshes.
        doubt: how well their own limit is known.
        is_steady: whether the error falls steadily with the mesh. In a metal it swings.
    """

    excess: float
    doubt: float
    is_steady: bool

    @property
    def size(self) -> float:
        """The estimate of the error's size."""
        return abs(self.excess) + self.doubt


class MeshErrors:
    """Compares meshes in the potential of a `solution`. Every method is collective.

    Attributes:
        basis: the basis's error in hartree per solved cell, once it is known.
    """

    def __init__(
        self,
        context: Context,
        solver: CrystalSolver,
        solution: CrystalSolution,
        basis: float | None = None,
    ) -> None:
        self._context, self._plan, self._sampling = context, solver.plan, solver.plan.sampling
        self._allowed = allowed_error(context, solver.cell.crystal)
        with context.stopwatch.phase("k mesh"):
            self._bands = solver.bands(solution.potential, small=True)
        self._solver, self._solution, self.basis = solver, solution, basis
        self._count = solution.eigenvalues.shape[2]
        self._known: dict[bytes, tuple[float, bool]] = {}

    @property
    def _budget(self) -> float:
        """The hartree that the basis leaves of the precision. This estimates its error, once."""
        if self.basis is None:
            self.basis = basis_error(self._context, self._solver, self._solution)
        left = self._allowed - (self.basis or 0.0)
        return float(np.clip(left, *np.multiply(criteria.MESH_SHARES, self._allowed)))

    def _solved(self, lattice: Array) -> tuple[float, bool]:
        """Return the bands' free energy on a mesh, and whether they have a clear gap."""
        if (key := lattice.tobytes()) not in self._known:
            mesh, plan = self._sampling.mesh_of(lattice), self._plan
            with self._context.stopwatch.phase("k mesh"):
                eigenvalues = np.vstack(list(self._bands.eigenvalues_at(mesh.points, self._count)))
                weights = np.tile(mesh.weights, plan.spins) * plan.capacity
                smearing = self._context.job.options.smearing
                filled, entropy, fermi = fermi_dirac(eigenvalues, weights, plan.electrons, smearing)
            energy = float(weights @ (filled * eigenvalues).sum(axis=1)) + entropy
            steady = all(
                _has_gap(own - fermi, smearing) for own in np.split(eigenvalues, plan.spins)
            )
            self._known[key] = self._context.comm.bcast((energy, steady))
        return self._known[key]

    def energy(self, lattice: Array) -> float:
        """Return the bands' free energy on a mesh in hartree, of which only differences tell."""
        return self._solved(lattice)[0]

    def of(self, lattice: Array, quick: bool = False) -> MeshError:
        """Return a mesh's error from one finer mesh; in a metal from two, unless it is `quick`."""
        finer = self._sampling.finer(lattice)
        (own, steady), (next_energy, still) = self._solved(lattice), self._solved(finer)
        if quick or (steady and still):
            return MeshError(criteria.REMAINDER * (own - next_energy), 0.0, steady and still)
        last = self._solved(self._sampling.finer(finer))[0]
        doubt = (next_energy - last) / 4
        return MeshError(own - last - doubt, abs(doubt), False)

    def choose(self, beyond: int = 0, for_forces: bool = False) -> tuple[Array, MeshError]:
        """Return the first mesh of over `beyond` points that meets the precision, or the largest.

        In a metal the next mesh must meet it too, since one may do so by chance. Nor may its error
        cancel much of the basis's, which lies above the limit: the error bar would then say little.
        `for_forces`, a metal's must be smaller still.
        """
        ladder, enough = self._sampling.ladder(), np.inf
        for lattice in (x for x in ladder if size_of(x) > beyond or self.is_largest(x)):
            error = self.of(lattice)
            atoms = len(self._plan.symmetry.crystal.numbers)
            errs = f"errs by about {error.size / atoms:.1e} Ha per atom"
            self._context.observe(Note(f"  The mesh {self._sampling.mesh_of(lattice)}, {errs}."))
            share = max(error.size, 4 * error.doubt) / self._budget
            basis = max(self.basis or 0.0, criteria.LEAST_BASIS_ERROR * self._allowed)
            good = share < 1 and (error.excess > 0 or error.size < basis / 4)
            if good and for_forces and not error.is_steady:
                enough = min(enough, criteria.MOST_FOR_FORCES * size_of(lattice))
                good = share < criteria.FOR_FORCES or size_of(lattice) >= enough
            if good or self.is_largest(lattice):
                break
        return lattice, error

    def across_vacuum(self) -> float:
        """Return the energy of the orbitals' overlap with their images beyond a vacuum.

        A second k-point across it cancels that, to first order.
        """
        lattice, periodic = self._sampling.mesh.lattice, self._sampling.symmetry.crystal.periodic
        if not (diagonal_of(lattice) and lattice.diagonal()[~periodic].max() == 1):
            return 0.0
        coarse = min(lattice, self._sampling.at_spacing(criteria.VACUUM_SPACING), key=size_of)
        coarse = coarse if keeps(self._sampling.mesh.rotations, coarse).all() else lattice
        doubled = coarse * np.where(periodic, 1, 2)
        return criteria.REMAINDER * abs(self._solved(coarse)[0] - self._solved(doubled)[0])

    def is_too_coarse(self, lattice: Array, error: MeshError) -> bool:
        """Return whether a mesh's `error` spoils the precision, and a finer one would mend that."""
        spoils = error.size > self._budget and error.size + (self.basis or 0.0) > self._allowed
        return spoils and not self.is_largest(lattice)

    def is_largest(self, lattice: Array) -> bool:
        """Return whether no finer mesh may be chosen."""
        return size_of(self._sampling.finer(lattice)) > criteria.LARGEST_MESH


def _has_gap(eigenvalues: Array, smearing: float) -> bool:
    """Return whether one spin's energies from the Fermi level, (k-points, bands), have a gap."""
    count = int(np.sum(eigenvalues[0] < 0))
    top = eigenvalues[:, :count].max(1, initial=-np.inf)
    bottom = eigenvalues[:, count:].min(1, initial=np.inf)
    clear = min(-top.max(), bottom.min()) > max(criteria.INDIRECT_GAP / 2, smearing)
    return bool(clear and (bottom - top).min() > criteria.DIRECT_GAP)
