"""The generalised Kohn-Sham equations of hybrids and meta-GGAs, on spline patches."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.linalg import polar

from parks.linalg.eigen import Eigenpairs
from parks.numerics import Array
from parks.parallel.messages import from_root, largest, total
from parks.patches.integration.sampling import Sampler
from parks.patches.local.orbitals import LocalOrbitals
from parks.patches.local.sparse_orbitals import SparseOrbitals
from parks.patches.molecule.exchange.operator import ExchangeOperator
from parks.patches.molecule.exchange.orbitals import OCCUPIED, ExchangeOrbitals
from parks.patches.molecule.kohn_sham import KohnShamPatches
from parks.physics.energy.density import Density
from parks.physics.energy.total import KohnShamPotential
from parks.physics.xc.libxc import ExchangeKernel
from parks.scf.components import Component
from parks.scf.eigenproblem import Search

_ORBITAL_COST = 0.5  # hartree for a change of unit norm


def local_exchange(kernel: ExchangeKernel, rho: Array) -> Array:
    """Return about the LDA's potential for a `kernel`'s exchange, shaped like `rho` by spin."""
    near, far, omega = kernel
    slater = np.cbrt(3 * len(rho) / np.pi * np.maximum(rho, 1e-30))
    # The long-range part of the potential tends to omega / sqrt(pi) at high densities.
    return -slater * (near + (far - near) * omega / (omega + np.sqrt(np.pi) * slater))


class GeneralisedPatches:
    """The SCF loop's `Discretisation` for a `KohnShamPatches` whose energy needs orbitals.

    Its `components` are the density, a meta-GGA's Pauli kinetic energy density, and with exact
    exchange each spin's factor X of the density matrix X^T X. The rows of X are the orbitals times
    the roots of their occupations, rotated to lie nearest to a fixed `reference`, so that X depends
    on the density matrix alone (after Hu, Lin and Yang, J. Chem. Theory Comput. 13, 5458). Methods
    are collective.

    Args:
        reference: localised orbitals by spin, as many as the loop carries; none without exact
            exchange. The rows of X are kept on their patches.
    """

    def __init__(self, local: KohnShamPatches, spins: int, reference: list[SparseOrbitals]) -> None:
        self.comm, self._local = local.comm, local
        self._factors = [f"orbitals {spin}" for spin in range(len(reference))]
        self.components = local.components(spins)
        self.inner_products = self.components.inner_products
        self.refer_to(reference)

    def refer_to(self, reference: list[SparseOrbitals]) -> None:
        """Take up another `reference`, for which the pairs are chosen too."""
        self.reference, local = reference, self._local
        for name, orbitals, solver in zip(
            self._factors, reference, local.exchange_solvers, strict=True
        ):
            own = ExchangeOrbitals.of(orbitals)
            solver.choose_pairs(
                local.grid, own, local.sampler.patch_fields(own.functions.parts, np.float32)
            )
            depth = int(largest(self.comm, max(map(len, orbitals.members.values()))))
            shape = depth, orbitals.layout.size
            self.components[name] = Component(shape, self._overlaps, on_grid=False)

    def _overlaps(self, changes: list[Array], change: Array) -> Array:
        return _ORBITAL_COST * total(self.comm, np.array([np.vdot(x, change) for x in changes]))

    def density(
        self, orbitals: list[LocalOrbitals], occupations: list[Array], potential: object = None
    ) -> Array:
        """Return the mixed vector of these orbitals: their density, and their factors."""
        parts, spins = {}, zip(self._factors, self.reference, orbitals, occupations, strict=False)
        for name, reference, u, numbers in spins:
            projected, roots = (
                reference.in_basis(u.subdomains, u.functions).rows(),
                np.sqrt(numbers),
            )
            overlaps = total(self.comm, projected @ u.rows().T) * roots
            rotation = from_root(
                self.comm, polar(overlaps)[0] if overlaps.size and not self.comm.rank else overlaps
            )
            parts[name] = reference.like(rotation * roots @ u).padded(
                self.components[name].shape[0]
            )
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
        factors = [
            x.from_padded(parts[n]) for n, x in zip(self._factors, self.reference, strict=True)
        ]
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

    rows: SparseOrbitals
    energy: float
    expectation: float = 0.0

    def compressed(self, sampler: Sampler) -> tuple[SparseOrbitals, Array]:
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
        self, local: KohnShamPatches, reference: list[SparseOrbitals], kernel: ExchangeKernel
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
        stand_in, couplings = local_exchange(self._kernel, self._rho(density)), []
        for exchange, v in zip(potential.exchange, stand_in, strict=True):
            assert isinstance(exchange, ExchangeOperator)
            rows, (projectors, _) = exchange.orbitals.functions, exchange.compressed(local.sampler)
            excess = replace(projectors, parts={p: x.copy() for p, x in projectors.parts.items()})
            kernel_of = partial(local.sampler.kernel, weighted=-local.grid.weights * v)
            local.sampler.add_products(kernel_of, rows.parts, excess.parts)
            duals = rows.mixed(np.linalg.inv(rows.overlaps(rows)))
            for patch, part in duals.mixed(excess.overlaps(rows)).parts.items():
                excess.parts[patch] -= part
            couplings.append(_Couplings(excess.joined(duals), exchange.energy))
        return replace(potential, values=potential.values + stand_in, exchange=couplings)
