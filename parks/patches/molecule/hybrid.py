"""Hartree-Fock and hybrid functionals for a molecule on spline patches."""

import numpy as np
from scipy.linalg import eigh

from parks.linalg.operators import Pencil
from parks.numerics import Array
from parks.parallel.messages import total
from parks.parallel.stopwatch import Stopwatch
from parks.patches.molecule.exchange import FockPotential, PairPotentials, natural_orbitals
from parks.patches.molecule.kohn_sham import KohnShamPatches
from parks.physics.potential import Potential

OCCUPIED = 1e-8
"""Electrons; a level with fewer takes no part in exchange."""

_ORBITAL_COST = 0.5  # hartree for a change of unit norm
_PAIR_TOLERANCE = 3.0  # over the Hartree potential's; each acts on two orbitals, not on all


class HybridPatches:
    """A discretisation, as `KohnShamPatches`, whose potential includes exact exchange.

    What the SCF loop mixes as a density is one vector: the density's fields, and for each spin a
    factor X of the density matrix X^T X. The rows of X are the orbitals times the roots of their
    occupations, rotated to lie nearest to a fixed `reference`, so that X depends on the density
    matrix alone (after Hu, Lin and Yang, J. Chem. Theory Comput. 13, 5458). Methods are collective.

    Args:
        reference: orbitals by spin, as many as the loop carries.
    """

    def __init__(
        self,
        local: KohnShamPatches,
        pairs: list[PairPotentials],
        reference: list[Array],
        stopwatch: Stopwatch,
    ) -> None:
        self.comm, self._local, self._pairs = local.comm, local, pairs
        self.reference, self._stopwatch = reference, stopwatch
        self._fields = len(reference) * local.grid.layout.size

    def split(self, density: Array) -> tuple[Array, list[Array]]:
        """Views of the fields (spins, local points), and of the factors by spin."""
        cuts = np.cumsum([self._fields, *(block.size for block in self.reference)])[:-1]
        fields, *factors = np.split(density, cuts)
        pairs = zip(factors, self.reference, strict=True)
        return fields.reshape(len(factors), -1), [x.reshape(block.shape) for x, block in pairs]

    def join(self, fields: Array, factors: list[Array]) -> Array:
        """The inverse of `split`."""
        return np.concatenate([part.ravel() for part in (fields, *factors)])

    def density(self, orbitals: list[Array], occupations: list[Array]) -> Array:
        """The fields and the factors."""
        factors = []
        for block, numbers, reference in zip(orbitals, occupations, self.reference, strict=True):
            roots = np.sqrt(numbers)
            overlaps = total(self.comm, reference @ block.T) * roots
            left, _, right = self.comm.bcast(
                np.linalg.svd(overlaps) if self.comm.rank == 0 else None
            )
            factors.append(left @ right * roots @ block)
        return self.join(self._local.density(orbitals, occupations), factors)

    def potential(
        self, density: Array, tolerance: float, last: float | None = None
    ) -> FockPotential:
        """The local potential of the fields, and the exchange of the factors.

        If no step follows that could improve the pair potentials, `last` is their tolerance.
        """
        fields, factors = self.split(density)
        local, grid, sampler = (
            self._local.potential(fields, tolerance),
            self._local.grid,
            self._local.sampler,
        )
        with self._stopwatch.phase("exact exchange"):
            exchange = [
                pairs.solve(
                    grid,
                    sampler,
                    *natural_orbitals(self.comm, factor, OCCUPIED),
                    last or _PAIR_TOLERANCE * tolerance,
                    roughly=last is None,
                )
                for pairs, factor in zip(self._pairs, factors, strict=True)
            ]
        energies = local.energies | {"exact_exchange": sum(spin.energy for spin in exchange)}
        return FockPotential(local.values, energies, exchange)

    def pencil(self, potential: Potential, channel: int) -> Pencil:
        """With the compressed exchange operator."""
        return self._local.pencil(potential, channel)

    def integral(self, potential: Potential, density: Array) -> float:
        """For the potential's own density."""
        assert isinstance(potential, FockPotential)
        exchange = sum(spin.expectation for spin in potential.exchange)
        return self._local.integral(potential, self.split(density)[0]) + exchange

    def inner_products(self, changes: list[Array], change: Array) -> Array:
        """Those of the fields, plus those of the factors in L2."""
        fields = [self.split(other)[0] for other in changes]
        factors = np.array([other[self._fields :] @ change[self._fields :] for other in changes])
        products = self._local.inner_products(fields, self.split(change)[0])
        return products + _ORBITAL_COST * total(self.comm, factors)

    def precondition(self, residual: Array) -> Array:
        """A molecule screens too little to need it."""
        return residual

    def channel_sum(self, local: Array) -> Array:
        """Every rank works on every channel."""
        return local


def one_determinant(problem: KohnShamPatches, block: Array, numbers: Array, filled: int) -> Array:
    """The `filled` fullest orbitals. Of equally full ones, those along the axes. Collective.

    Any choice among degenerate orbitals breaks a symmetry; this one keeps those of the mesh, and
    does not depend on how the eigensolver happened to rotate them.
    """
    order = np.argsort(-numbers.round(6), kind="stable")
    block, numbers = block[order], numbers[order]
    if 0 < filled < len(block) and numbers[filled - 1] - numbers[filled] < 1e-2:
        equal = np.abs(numbers - numbers[filled - 1]) < 1e-2
        shape = problem.grid.sample(lambda x, y, z: x**2 + 2 * y**2 + 4 * z**2)
        products = np.zeros_like(block[equal])
        problem.sampler.add_product(problem.grid.weights * shape, block[equal], products)
        comm, matrix = problem.comm, total(problem.comm, products @ block[equal].T)
        block[equal] = comm.bcast(eigh(matrix)[1] if comm.rank == 0 else None).T @ block[equal]
    return block[:filled]
