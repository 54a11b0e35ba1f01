"""A closed shell's orbitals and Fock operator, and what a change of them does to that operator."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.linalg import polar

from parks.numerics import Array
from parks.parallel.messages import from_root
from parks.patches.integration.sampling import Sampler
from parks.patches.local.basis import combined
from parks.patches.local.fock import LocalFock
from parks.patches.local.orbitals import LocalOrbitals
from parks.patches.local.subdomains import Blocks
from parks.patches.molecule.exchange.operator import ExchangeOperator
from parks.patches.molecule.generalised import local_exchange
from parks.patches.molecule.kohn_sham import KohnShamPatches
from parks.patches.response.exchange import ExchangeResponse
from parks.patches.splines.layout import ByPatch
from parks.physics.energy.density import Density
from parks.physics.energy.term import Oscillation
from parks.physics.energy.total import KohnShamPotential
from parks.physics.xc.libxc import ExchangeKernel

REAL, IMAGINARY = 1, -1
"""The parts X + Y and X - Y of a response, by the sign of B in their matrix."""

_LOOSER = 30.0  # a change of exchange is small beside the whole, and so gets coarser splines

Coupling = Callable[[LocalOrbitals, float], Blocks]
"""Maps a change (parts x orbitals) and a tolerance to the loads (M - M_0) z, (parts, ...)."""


class ClosedShell:
    """The occupied `orbitals` u_i, which diagonalise a local operator H. All is collective.

    H is the Fock operator, with the LDA's potential in place of any exact exchange; the difference
    is part of the `coupling`. On a subdomain, u_i is the sum of C[i, a] U_a over the few functions
    U_a of `carriers`. So an operator's products with all u_i are its products with these. Such
    loads are blocks (..., carriers, local size) of integrals with the splines.

    Attributes:
        potential, operator: H.
        eigenvalues: of the `orbitals` under H, ascending, in hartree.
        true_eigenvalues: their expectation values under the Fock operator.
        carriers: the orbitals in their own local basis, or in localised orbitals for a hybrid.
    """

    def __init__(
        self,
        equations: KohnShamPatches,
        potential: KohnShamPotential,
        orbitals: LocalOrbitals,
        exchange: ExchangeKernel,
        precision: float,
    ) -> None:
        self._precision = precision
        self.equations, self.subdomains, self._kernel = equations, orbitals.subdomains, exchange
        self.rho = equations.density([orbitals], [np.full(len(orbitals), 2.0)])
        self._stand_in = local_exchange(exchange, self.rho)[0] if potential.exchange else 0.0
        self.potential = replace(potential, values=potential.values + self._stand_in, exchange=[])
        self.operator = equations.fock_operator(self.potential, 0)
        hamiltonian = LocalFock(
            self.operator, orbitals.functions, equations.stopwatch
        ).hamiltonian()
        self.eigenvalues, rows = hamiltonian.ritz_pairs(orbitals.rows())
        self.orbitals = self.carriers = orbitals.with_rows(rows)
        self.true_eigenvalues = self.eigenvalues
        self._exchange: ExchangeOperator | None = None
        for operator in potential.exchange:
            assert isinstance(operator, ExchangeOperator)
            self._localise(operator)

    def _localise(self, exchange: ExchangeOperator) -> None:
        """Take the exchange's own orbitals as carriers, and find H - F among them."""
        subdomains, comm, self._exchange = self.subdomains, self.subdomains.comm, exchange
        seen = exchange.orbitals.functions.in_basis(subdomains, self.orbitals.functions)
        rotation = from_root(comm, polar(seen.overlaps(self.orbitals))[0])
        functions = subdomains.split((rotation @ self.orbitals).expanded())
        functions = {s: np.ascontiguousarray(u) for s, u in functions.items()}
        self.carriers = LocalOrbitals(subdomains, functions, dict.fromkeys(functions, rotation.T))
        stand_in = self.projections(self.potential_loads(self._stand_in), self.orbitals)
        self._excess: Array = rotation @ stand_in @ rotation.T - exchange.matrix
        self.true_eigenvalues = self.eigenvalues - np.diag(rotation.T @ self._excess @ rotation)
        self._energies = from_root(comm, rotation**2 @ self.eigenvalues)

    @cached_property
    def values(self) -> ByPatch:
        """The carriers at this rank's points, (carriers, points) in single precision."""
        return self.sampled(self.carriers.functions)

    def sampled(self, functions: Blocks, sampler: Sampler | None = None) -> ByPatch:
        """Return each subdomain's `functions` at the points, or as another `sampler` has them."""
        parts = self.subdomains.by_patch(functions)
        return (sampler or self.equations.sampler).patch_fields(parts, np.float32)

    def carried(self, changes: LocalOrbitals) -> Blocks:
        """Return the Z_a = sum of C[i, a] z_i, part after part, so that u_i z_i sums to U_a Z_a."""
        found = {}
        for s, weights in self.carriers.coefficients.items():
            parts = np.vsplit(changes.coefficients[s], len(changes) // len(weights))
            found[s] = combined(np.vstack([weights.T @ x for x in parts]), changes.functions[s])
        return found

    def moments(self, weighted: ByPatch) -> Blocks:
        """Return the loads whose fields, times the quadrature's weights, are given by patch."""
        counts = {self.subdomains.of_patch(p): len(fields) for p, fields in weighted.items()}
        loads: Blocks = {
            s: np.zeros((counts[s], u.shape[1]), np.float32)
            for s, u in self.carriers.functions.items()
        }
        sampler, sums = self.equations.sampler, self.subdomains.by_patch(loads)
        sampler.add_moments(lambda slab: iter(weighted[slab.patch]), sums)
        return loads

    def weighted(self, field: Array | float, values: ByPatch) -> ByPatch:
        """Return a `field` times the quadrature's weights times each patch's `values`."""
        grid = self.equations.grid
        factor = (grid.weights * field).astype(np.float32)
        return {slab.patch: factor[slab.span] * values[slab.patch] for slab in grid.layout.slabs}

    def potential_loads(self, field: Array | float) -> Blocks:
        """Return the loads of a local potential."""
        return self.moments(self.weighted(field, self.values))

    def coupling(self, signs: Sequence[int], oscillation: Oscillation) -> Coupling | None:
        """Return the coupling for parts of these `signs`, a real one first; None if it is zero."""
        equations, grid, kernel, exchange = self.equations, self.equations.grid, None, None
        if REAL in signs:
            kernel = equations.energy.kernel(equations, Density(self.rho), oscillation)
        if self._exchange is not None:
            own = self._exchange.orbitals.functions
            values = equations.sampler.patch_fields(own.parts, np.float32)
            groups = equations.exchange_solvers[0].own_groups(
                grid, values, _LOOSER * self._precision
            )
            given = groups, own, self._energies, signs
            exchange = ExchangeResponse(grid, self._kernel, *given)
        parts = len(signs) if exchange else 1

        def coupled(changes: LocalOrbitals, tolerance: float) -> Blocks:
            carried = self.carried(changes[: parts * len(self.orbitals)])
            values = self.sampled(carried)
            if kernel:
                pairs = (
                    np.einsum("ap,ap->p", u, values[p][: len(u)]) for p, u in self.values.items()
                )
                change = 4 * grid.layout.flatten(list(pairs)).astype(float)
                local = self.weighted(kernel(change, tolerance), self.values)
            if not exchange:
                return {s: load[None] for s, load in self.moments(local).items()}
            fields = exchange(self.values, values)
            for patch, stand_in in self.weighted(self._stand_in, values).items():
                fields[patch] -= stand_in
                if kernel:
                    fields[patch][: len(local[patch])] += local[patch]
            loads, shape = {}, (parts, len(self.orbitals))
            for s, load in self.moments(fields).items():
                loads[s] = load.reshape(*shape, load.shape[1])
                loads[s] += self._excess @ carried[s].reshape(loads[s].shape)
            return loads

        return coupled if kernel or exchange else None

    def projections(self, loads: Blocks, onto: LocalOrbitals) -> Array:
        """Return the integrals of one load for each orbital with functions, (orbitals, onto)."""
        return replace(self.carriers, functions=loads).overlaps(onto)
