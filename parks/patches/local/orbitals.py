"""Orbitals as short vectors of coefficients, over a few functions on each subdomain."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.linalg import block_diag, cholesky, solve_triangular

from parks.errors import ParksError
from parks.numerics import Array
from parks.parallel import work
from parks.parallel.messages import total, total_of
from parks.patches.local.basis import combined, energy_grams, orthonormal, products, truncation
from parks.patches.local.subdomains import Blocks, Subdomains
from parks.patches.splines.layout import ByPatch


@dataclass(frozen=True, eq=False)
class LocalOrbitals:
    """Orbitals u_i = the sum over subdomains s and their functions a of C_s[i, a] U_s[a].

    Like the rows of an array, they can be counted, indexed and multiplied by a matrix from the
    left. That acts on the coefficients alone, and is not collective.

    Attributes:
        functions: this rank's part of the L2-orthonormal U_s, (functions, local size on s).
        coefficients: the C_s, (orbitals, functions). Every rank of a team has a copy.
        dropped: the hartree that the last truncation has cost at most, over all subdomains.
    """

    subdomains: Subdomains
    functions: Blocks
    coefficients: Blocks
    dropped: float = 0.0

    __array_ufunc__ = None  # so that NumPy leaves `matrix @ orbitals` to this class

    @classmethod
    def of(cls, subdomains: Subdomains, functions: Blocks, coefficients: Blocks) -> "LocalOrbitals":
        """Return the orbitals with `coefficients` in `functions` of any overlap. Collective."""
        basis, expansions = orthonormal(subdomains, functions)
        return cls(subdomains, basis, {s: c @ expansions[s] for s, c in coefficients.items()})

    @classmethod
    def joined(cls, sets: Sequence["LocalOrbitals"]) -> "LocalOrbitals":
        """Return the orbitals of all `sets`, in a basis that spans all of theirs. Collective."""
        subdomains = sets[0].subdomains
        return cls.of(
            subdomains,
            {s: np.concatenate([each.functions[s] for each in sets]) for s in subdomains.spans},
            {s: block_diag(*(each.coefficients[s] for each in sets)) for s in subdomains.spans},
        )

    def __len__(self) -> int:
        return len(next(iter(self.coefficients.values())))

    def __getitem__(self, index: Any) -> "LocalOrbitals":
        return replace(self, coefficients={s: c[index] for s, c in self.coefficients.items()})

    def __setitem__(self, index: Any, others: "LocalOrbitals") -> None:
        assert others.functions is self.functions
        for s, c in self.coefficients.items():
            c[index] = others.coefficients[s]

    def __rmatmul__(self, matrix: Array) -> "LocalOrbitals":
        return replace(self, coefficients={s: matrix @ c for s, c in self.coefficients.items()})

    def sizes(self) -> Array:
        """Return the number of functions on every subdomain. Collective."""
        own, led = np.zeros(len(self.subdomains)), self.subdomains.led
        own[led] = [len(self.functions[s]) for s in led]
        return total(self.subdomains.comm, own).astype(int)

    def rows(self) -> Array:
        """Return the coefficients on the subdomains that this rank leads, side by side."""
        return np.hstack(
            [np.empty((len(self), 0)), *(self.coefficients[s] for s in self.subdomains.led)]
        )

    def with_rows(self, rows: Array) -> "LocalOrbitals":
        """Return the orbitals in the same functions whose `rows` these are. Collective."""
        led = self.subdomains.led
        blocks = np.hsplit(rows, np.cumsum([len(self.functions[s]) for s in led], dtype=int))
        coefficients = self.subdomains.shared(dict(zip(led, blocks[:-1], strict=True)))
        return replace(self, coefficients=coefficients)

    def expanded(self) -> Array:
        """Return the spline coefficients, (orbitals, local size). Not collective."""
        block = np.empty((len(self), self.subdomains.layout.size))
        for s, part in self.subdomains.split(block).items():
            combined(self.coefficients[s], self.functions[s], part)
        return block

    def overlaps(self, others: "LocalOrbitals") -> Array:
        """Return the (u_i, v_j) with `others` v, in any basis of the same space. Collective."""
        local = np.zeros((len(self), len(others)))
        for s, c in self.coefficients.items():
            local += c @ products(self.functions[s], others.functions[s]) @ others.coefficients[s].T
        return total(self.subdomains.comm, local)

    def natural(self, weights: Array) -> ByPatch:
        """Return the fewest functions v on each patch with sum of v v = sum of weight_i u_i u_i.

        That holds for any two points in one patch, and so for a density. Collective.
        """
        used, roots = weights > 0, np.sqrt(weights[weights > 0])[:, None]
        factors = {s: roots * self.coefficients[s][used] for s in self.subdomains.led}
        for s, factor in factors.items():
            if len(factor) > factor.shape[1] > 0:
                factors[s] = np.linalg.qr(factor, mode="r")
            elif not factor.size:
                factors[s] = factor[:0]
        factors = self.subdomains.shared(factors)
        return self.subdomains.by_patch(
            {s: combined(factors[s], u) for s, u in self.functions.items()}
        )

    def metrics(self, metric: Blocks) -> Blocks:
        """Return this rank's parts of U D U^T, for the diagonal `metric` D. Not collective."""
        return energy_grams(self.functions, metric)

    def truncated(self, weights: Array, metrics: Blocks, least: float) -> "LocalOrbitals":
        """Drop the directions in which the orbitals have less than `least` hartree. Collective.

        Each orbital counts with one of the `weights`, and `metrics` is what that method returns.
        To spare memory the functions are replaced in place, so these orbitals are then void.
        """
        chosen = self.subdomains.agreed(
            metrics, lambda s, metric: truncation(self.coefficients[s], weights, metric, least)
        )
        for s, (rotation, *_) in chosen.items():
            self.functions[s] = combined(rotation, self.functions[s])
        return LocalOrbitals(
            self.subdomains,
            self.functions,
            {s: chosen[s][1] for s in self.functions},
            total_of(self.subdomains.comm, sum(chosen[s][2] for s in self.subdomains.led)),
        )

    def orthonormalised(self) -> "LocalOrbitals":
        """Return the orbitals made orthonormal in turn, so that none takes up a later one's error.

        This is Gram and Schmidt's method, by a Cholesky factor of the overlap matrix. Collective.
        """
        if not len(self):
            return self
        rows = self.rows()
        work.count(3 * len(rows) * rows.size)
        try:
            factor = cholesky(total(self.subdomains.comm, rows @ rows.T), lower=True)
        except np.linalg.LinAlgError:
            raise ParksError(
                "The orbitals have become linearly dependent. Ask for a tighter precision."
            ) from None
        return self.with_rows(solve_triangular(factor, rows, lower=True) if rows.size else rows)
