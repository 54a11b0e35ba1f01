"""A crystal's eigenvalues with spin-orbit coupling, in the potential converged without it."""

from dataclasses import dataclass, replace
from math import ceil

import numpy as np

from parks.methods.crystal.bands import FixedBands, packed
from parks.methods.crystal.solver import CrystalSolution, CrystalSolver
from parks.muffintin.basis.apw import ApwBasis
from parks.muffintin.basis.conversion import in_complex_basis
from parks.muffintin.basis.k_point import KPointBasis
from parks.muffintin.basis.spin_orbit import COUPLED_LMAX, coupled_channel
from parks.muffintin.effective_potential import EffectivePotential
from parks.muffintin.eigensolver import lowest_states, padded
from parks.muffintin.geometry.kpoints import KPointMesh
from parks.muffintin.geometry.symmetry import kept_by_spins
from parks.muffintin.second_variation import Couplings, SecondVariation
from parks.numerics import Array
from parks.parallel.messages import merged
from parks.scf.occupations import fermi_dirac

_ENRICHED_FROM = {1: 19, 2: 37, 3: 58}  # by l, the atomic number from which local orbitals join
_BANDS_PER_SPINOR, _MORE_BANDS = 0.75, 12
_SHARPER = 30  # the orbitals' errors enter the coupling in first order
_DEGENERATE = 1e-5  # hartree


@dataclass(frozen=True)
class SpinorBands(FixedBands):
    """Spinor bands, as one channel. Any magnetisation lies along z. Methods are collective.

    The `basis` is complex. The scalar bands are cheaper in the `scalar` one, which may be real.
    """

    couplings: Couplings
    scalar: ApwBasis

    @classmethod
    def in_potential(
        cls, solver: CrystalSolver, potential: EffectivePotential, small: bool = False
    ) -> "SpinorBands":
        """Take a potential's own basis, or a `small` one."""
        scalar, cell = solver.bands(potential, small), solver.cell
        settings = scalar.plan.settings
        spins, couplings = solver.builder.valence_in(settings, potential), {}
        for first, sphere in cell.spheres.items():
            couplings[first] = [
                coupled_channel(
                    [replace(own.equations[first], ell=ell) for own in spins],
                    [own.augmentations[first].channels[ell] for own in spins],
                    spins[0].recipes[first][ell],
                    sphere.charge >= _ENRICHED_FROM[ell],
                )
                for ell in range(1, min(COUPLED_LMAX, settings.lmax) + 1)
            ]
        basis = scalar.basis.as_complex()
        operators = [operator for operator, *_ in spins]
        couplings = merged(cell.comm, couplings)
        return cls(scalar.context, scalar.plan, basis, operators, couplings, scalar.basis)

    @property
    def channels(self) -> int:
        return 1

    @property
    def capacity(self) -> int:
        return 1

    def mesh_of(self, lattice: Array) -> KPointMesh:
        """Return a mesh. In a magnet, an operation that reverses z needs time reversal too."""
        whole = self.plan.symmetry
        whole = replace(whole, crystal=replace(whole.crystal, spin_axis=np.eye(3)[2]))
        return whole.keeping(kept_by_spins(whole)).mesh(lattice)

    def _eigenvalues(self, bases: list[KPointBasis], tolerances: Array) -> Array:
        return padded(
            self._coupled(bases, tolerances).eigenvalues(len(tolerances)), len(tolerances)
        )

    def _states(self, bases: list[KPointBasis], tolerances: Array) -> Array:
        states = self._coupled(bases, tolerances).states(len(tolerances), self.projections)
        return packed(*states, len(tolerances))

    def _scalar_states(self, basis: KPointBasis, tolerances: Array) -> tuple[Array, Array]:
        if not self.scalar.is_centred or basis.team.size > 1:
            return lowest_states(basis, tolerances)
        eigenvalues, orbitals = lowest_states(real := basis.in_basis(self.scalar), tolerances)
        return eigenvalues, in_complex_basis(orbitals, real, basis)

    def _coupled(self, bases: list[KPointBasis], tolerances: Array) -> SecondVariation:
        count = len(tolerances)
        sharper = np.full(ceil(_BANDS_PER_SPINOR * count) + _MORE_BANDS, tolerances[0] / _SHARPER)
        scalar = []
        for basis in bases:
            eigenvalues, orbitals = self._scalar_states(basis, sharper)
            # Half of a degenerate set would break the symmetry.
            gaps = np.flatnonzero(np.diff(eigenvalues) > _DEGENERATE)
            whole = basis.team.bcast(gaps.max(initial=len(eigenvalues) // 2) + 1)
            scalar.append((eigenvalues[:whole], orbitals[:whole]))
        both = [bases[0], bases[-1]], [scalar[0], scalar[-1]]
        return SecondVariation(*both, self.couplings)

    def filled(self, solution: CrystalSolution) -> CrystalSolution:
        """Return a solution with these eigenvalues on its mesh, and their own Fermi level."""
        mesh, scf = self.mesh_of(solution.mesh.lattice), solution.state
        eigenvalues = self.eigenvalues_at(mesh.points, 2 * solution.eigenvalues.shape[2])
        smearing = self.context.job.options.smearing
        fillings, _, fermi = fermi_dirac(
            eigenvalues[0], mesh.weights, self.plan.electrons, smearing
        )
        scf = replace(scf, occupations=replace(scf.occupations, fermi_level=fermi))
        return replace(
            solution, mesh=mesh, state=scf, eigenvalues=eigenvalues, fillings=fillings[None]
        )
