"""The generalised Kohn-Sham equations of hybrids and meta-GGAs, on spline patches."""

from dataclasses import dataclass, replace

import numpy as np

from parks.linalg.eigen import Eigenpairs
from parks.numerics import Array
from parks.parallel.messages import total
from parks.patches.integration.sampling import Sampler
from parks.patches.local.orbitals import LocalOrbitals
from parks.patches.molecule.kohn_sham import KohnShamPatches
from parks.patches.molecule.orbital_pairs import OCCUPIED
from parks.physics.energy.density import Density
from parks.physics.energy.total import MolecularPotential
from parks.physics.xc.libxc import ExchangeKernel
from parks.scf.eigenproblem import Search

_ORBITAL_COST = 0.5  # hartree for a change of unit norm


class GeneralisedPatches:
    """The SCF loop's `Discretisation` for a `KohnShamPatches` whose energy needs orbitals.

    What the SCF loop mixes as a density is one vector. It has the fields of each spin's rho, and
    then those of a meta-GGA's Pauli kinetic energy density. With exact exchange, each spin adds a
    factor X of the density matrix X^T X. The rows of X are the orbitals times the roots of their
    occupations, rotated to lie nearest to a fixed `reference`, so that X depends on the density
    matrix alone (after Hu, Lin and Yang, J. Chem. Theory Comput. 13, 5458). Methods are collective.

    Args:
        reference: the spline coefficients of orbitals by spin, as many as the loop carries; none
            without exact exchange.
    """

    def __init__(self, local: KohnShamPatches, spins: int, reference: list[Array]) -> None:
        self.comm, self._local, self.reference = local.comm, local, reference
        self._spins, self._rows = spins, spins * (1 + local.energy.uses_tau)
        self._fields = self._rows * local.grid.layout.size

    def split(self, density: Array) -> tuple[Array, list[Array]]:
        """Return views of a mixed vector's fields (rows, local points) and its factors by spin."""
        cuts = np.cumsum([self._fields, *(block.size for block in self.reference)])[:-1]
        fields, *factors = np.split(density, cuts)
        pairs = zip(factors, self.reference, strict=True)
        return fields.reshape(self._rows, -1), [x.reshape(block.shape) for x, block in pairs]

    def join(self, fields: Array, factors: list[Array]) -> Array:
        """Return the mixed vector of these fields and factors."""
        return np.concatenate([part.ravel() for part in (fields, *factors)])

    def density(
        self, orbitals: list[LocalOrbitals], occupations: list[Array], potential: object = None
    ) -> Array:
        """Return the mixed vector of these orbitals: their density, and their factors."""
        factors = []
        for local, numbers, reference in zip(orbitals, occupations, self.reference, strict=False):
            block, roots = local.expanded(), np.sqrt(numbers)
            overlaps = total(self.comm, reference @ block.T) * roots
            left, _, right = self.comm.bcast(
                np.linalg.svd(overlaps) if self.comm.rank == 0 else None
            )
            factors.append(left @ right * roots @ block)
        if not self._local.energy.uses_tau:
            return self.join(self._local.density(orbitals, occupations), factors)
        full = self._local.full_density(orbitals, occupations)
        assert full.pauli is not None
        return self.join(full.rho, [full.pauli, *factors])

    def _rho(self, density: Array) -> Array:
        return self.split(density)[0][: self._spins]

    def potential(self, density: Array, tolerance: float) -> MolecularPotential:
        """Return the potential of a mixed vector, with its non-local parts."""
        fields, factors = self.split(density)
        pauli = fields[self._spins :] if self._local.energy.uses_tau else None
        return self._local.evaluate(Density(self._rho(density), None, factors, pauli), tolerance)

    def eigenpairs(
        self, potential: MolecularPotential, channel: int, search: Search[LocalOrbitals]
    ) -> Eigenpairs[LocalOrbitals]:
        """Return one spin's lowest levels and orbitals, with its exchange compressed."""
        return self._local.eigenpairs(potential, channel, search)

    def integral(self, potential: MolecularPotential, density: Array) -> float:
        """Return the expectation of the whole potential in its own density."""
        return self._local.integral(potential, self._rho(density)) + potential.nonlocal_expectation

    def inner_products(self, changes: list[Array], change: Array) -> Array:
        """Return the products of the changes' rho, plus those of their factors in L2."""
        fields = [self._rho(other) for other in changes]
        factors = np.array([other[self._fields :] @ change[self._fields :] for other in changes])
        products = self._local.inner_products(fields, self._rho(change))
        return products + _ORBITAL_COST * total(self.comm, factors)

    def precondition(self, residual: Array, density: Array) -> Array:
        """Return the residual preconditioned as it is for an LDA."""
        return self._local.precondition(residual, density)

    def channel_sum(self, local: Array) -> Array:
        """Return the sum over the spins, as it is for an LDA."""
        return self._local.channel_sum(local)


@dataclass(frozen=True)
class _Couplings:
    """The operator R^T U + U^T R, which only couples occupied orbitals U to the rest.

    It takes the place of one spin's compressed exchange. `rows` has those of R, then those of U.
    """

    rows: Array
    energy: float
    expectation: float = 0.0

    def compressed(self, sampler: Sampler) -> tuple[Array, Array]:
        """Return P and S of the operator as P^T S P."""
        return self.rows, np.kron([[0.0, 1.0], [1.0, 0.0]], np.eye(len(self.rows) // 2))


class WithEmptyOrbitals(GeneralisedPatches):
    """A hybrid's equations with empty orbitals beside the occupied ones, for a stability check.

    Exact exchange K leaves the empty orbitals of a d shell far above the occupied ones, and often
    unbound, though a rotation between the two may cost nothing. But the energy's gradient is only
    the Fock matrix between occupied and empty orbitals. So the LDA's exchange potential v takes
    K's place, and K - v is added in that block alone. The solutions and their energy are the
    hybrid's; the orbital energies are about the LDA's. Occupations must be integers.
    """

    def __init__(
        self, local: KohnShamPatches, reference: list[Array], kernel: ExchangeKernel
    ) -> None:
        super().__init__(local, len(reference), reference)
        self._kernel = kernel

    def density(
        self, orbitals: list[LocalOrbitals], occupations: list[Array], potential: object = None
    ) -> Array:
        filled = [u[f > OCCUPIED] for u, f in zip(orbitals, occupations, strict=True)]
        return super().density(filled, [f[f > OCCUPIED] for f in occupations])

    def potential(self, density: Array, tolerance: float) -> MolecularPotential:
        potential, local = super().potential(density, tolerance), self._local
        near, far, omega = self._kernel
        slater = np.cbrt(3 * self._spins / np.pi * np.maximum(self._rho(density), 1e-30))
        # The long-range part of the potential tends to omega / sqrt(pi) at high densities.
        stand_in = -slater * (near + (far - near) * omega / (omega + np.sqrt(np.pi) * slater))
        couplings = []
        for exchange, pairs, v in zip(potential.exchange, local.pairs, stand_in, strict=True):
            rows, excess = pairs.orbitals.rows, exchange.compressed(local.sampler)[0].copy()
            for row, image in zip(rows, excess, strict=True):
                image -= local.sampler.moments(local.grid.weights * v * local.sampler.values(row))
            duals = np.linalg.solve(total(self.comm, rows @ rows.T), rows)
            excess -= total(self.comm, excess @ rows.T) @ duals
            couplings.append(_Couplings(np.vstack([excess, duals]), exchange.energy))
        return replace(potential, values=potential.values + stand_in, exchange=couplings)
