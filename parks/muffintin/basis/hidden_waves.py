"""The combinations of plane waves that hide in a sphere, and make an APW basis nearly dependent.

Such a combination has little weight in the interstitial and on the surface, so augmentation all
but removes it. For one sphere in free space they follow from a small radial problem for each l:
A z = mu D z, among functions of |q| up to the cutoff. D is the waves' own q^2 / 2 + shift, and A is
the same energy with the sphere's inside replaced by the least that the matching conditions allow.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.linalg import eigh

from parks.muffintin.geometry.waves import bessels
from parks.numerics import Array, gauss_rule

SHIFT = 0.5
"""The least hartree that a preconditioner adds to a wave's kinetic energy."""

_HIDDEN, _ROUNDING = 0.4, 1e-12  # the range of mu


@dataclass(frozen=True, eq=False)
class HiddenWaves:
    """The radial functions z(|q|) of a sphere, with z D z = 1.

    Attributes:
        degrees: the l of each.
        gains: 1 / mu - 1, so that A^-1 is about D^-1 + z gain z.
        norms: z z.
        coefficients: (functions, polynomials), for `at`.
    """

    degrees: Array
    gains: Array
    norms: Array
    coefficients: Array
    polynomials: Callable[[Array], Array]

    def at(self, lengths: Array) -> Array:
        """Return the functions at these |q|, scaled like a j_l(q r) that is projected on them."""
        return self.coefficients @ self.polynomials(lengths).T


@lru_cache(maxsize=16)
def hidden_waves(
    radius: float, cutoff: float, conditions: tuple[int, ...], barrier: Callable[[Array], Array]
) -> HiddenWaves:
    """Find them for a sphere that matches so many `conditions` in each l. Not collective.

    `barrier` gives any hartree that are added to the waves, from their lengths.
    """
    degree, lmax = round(0.6 * radius * cutoff) + 10, len(conditions) - 1

    def polynomials(lengths: Array) -> Array:
        return legvander(2 * lengths / cutoff - 1, degree) / (1 + barrier(lengths))[:, None]

    q, weights = gauss_rule(np.linspace(0, cutoff, 9), degree)
    r, shells = gauss_rule(np.array([0, radius]), 2 * degree)
    shapes, shells = polynomials(q), shells * r**2
    dual = shapes * (2 / np.pi * weights * q**2)[:, None]
    free = dual.T * (q**2 / 2 + SHIFT + barrier(q)) @ shapes
    x = np.outer(np.append(r, radius), q)
    values, derivatives = bessels(lmax, x) @ dual, q * bessels(lmax, x, 1) @ dual
    degrees, parts = [], []
    for ell, (value, derivative) in enumerate(zip(values, derivatives, strict=True)):
        well = shells * (SHIFT + ell * (ell + 1) / (2 * r**2))
        inside = value[:-1].T * well @ value[:-1] + derivative[:-1].T * shells / 2 @ derivative[:-1]
        powers = ell + 2 * np.arange(conditions[ell])
        edge = np.array([value[-1], derivative[-1]])[: len(powers)]
        matched = np.linalg.solve(np.array([powers**0, powers / radius])[: len(powers)], edge)
        filling = (r[:, None] / radius) ** powers
        rising = (filling * powers / r[:, None]) @ matched
        filling = filling @ matched
        inside -= filling.T * well @ filling + rising.T * shells / 2 @ rising
        mu, modes = eigh(free - inside, free)
        degrees += [ell] * (count := int(np.sum(mu < _HIDDEN)))
        parts.append((1 / np.maximum(mu[:count], _ROUNDING) - 1, modes[:, :count].T))
    gains, coefficients = (np.concatenate(part) for part in zip(*parts, strict=True))
    norms = np.einsum("ij,jk,ik->i", coefficients, dual.T @ shapes, coefficients)
    return HiddenWaves(np.array(degrees, dtype=int), gains, norms, coefficients, polynomials)
