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
from parks.physics.energy.total import KohnShamPotential
from parks.physics.xc.libxc import ExchangeKernel
from parks.scf.components import Component
from parks.scf.eigenproblem import Search

_ORBITAL_COST = 0.5  # hartree for a change of unit norm


class GeneralisedPatches:
    """The SCF loop's `Discretisation` for a `KohnShamPatches` whose energy needs orbitals.

    Its `components` are the density, a meta-GGA's Pauli kinetic energy density, and with exact
    exchange each spin's factor X of the density matrix X^T X. The rows of X are the orbitals times
    the roots of their occupations, rotated to lie nearest to a fixed `reference`, so that X depends
    on the density matrix alone (after Hu, Lin and Yang, J. Chem. Theory Comput. 13, 5458). Methods
    are collective.

    Args:
        reference: the spline coefficients of orbitals by spin, as many as the loop carries; none
            without exact exchange.
    """

    def __init__(self, local: KohnShamPatches, spins: int, reference: list[Array]) -> None:
        self.comm, self._local, self.reference = local.comm, local, reference
        self._factors = [f"orbitals {spin}" for spin in range(len(reference))]
        self.components = local.components(spins)
        for name, block in zip(self._factors, reference, strict=True):
            self.components[name] = Component(block.shape, self._overlaps, on_grid=False)
        self.inner_products = self.components.inner_products

    def _overlaps(self, changes: list[Array], change: Array) -> Array:
        return _ORBITAL_COST * total(self.comm, np.array([np.vdot(x, change) for x in changes]))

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
        parts = dict(zip(self._factors, factors, strict=True))
        if "pauli" not in self.components:
            parts["density"] = self._local.density(orbitals, occupations)
        else:
            full = self._local.full_density(orbitals, occupations)
            parts |= {"density": full.rho, "pauli": np.asarray(full.pauli)}
        return self.components.join(parts)

    def _rho(self, density: Array) -> Array:
        return self.components.split(density)["density"]

    def potential(self, density: Array, tolerance: float) -> KohnShamPotential:
        """Return the potential of a mixed vector, with its non-local parts."""
        parts = self.components.split(density)
        factors = [parts[name] for name in self._factors]
        full = Density(parts["density"], None, factors, parts.get("pauli"))
        return self._local.evaluate(full, tolerance)

    def eigenpairs(
        self, potential: KohnShamPotential, channel: int, search: Search[LocalOrbitals]
    ) -> Eigenpairs[LocalOrbitals]:
        """Return one spin's lowest eigenvalues and orbitals, with its exchange compressed."""
        return self._local.eigenpairs(potential, channel, search)

    def integral(self, potential: KohnShamPotential, density: Array) -> float:
        """Return the expectation of the whole potential in its own density."""
        return self._local.integral(potential, self._rho(density)) + potential.nonlocal_expectation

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

    def potential(self, density: Array, tolerance: float) -> KohnShamPotential:
        potential, local = super().potential(density, tolerance), self._local
        near, far, omega = self._kernel
        slater = np.cbrt(3 * len(self.reference) / np.pi * np.maximum(self._rho(density), 1e-30))
        # The long-range part of the potential tends to omega / sqrt(pi) at high densities.
        stand_in = -slater * (near + (far - near) * omega / (omega + np.sqrt(np.pi) * slater))
        couplings = []
        for exchange, pairs, v in zip(potential.exchange, local.pairs, stand_in, strict=True):
            rows, excess = pairs.orbitals.rows, exchange.compressed(local.sampler)[0].copy()
            for row, product in zip(rows, excess, strict=True):
                product -= local.sampler.moments(local.grid.weights * v * local.sampler.values(row))
            duals = np.linalg.solve(total(self.comm, rows @ rows.T), rows)
            excess -= total(self.comm, excess @ rows.T) @ duals
            couplings.append(_Couplings(np.vstack([excess, duals]), exchange.energy))
        return replace(potential, values=potential.values + stand_in, exchange=couplings)
