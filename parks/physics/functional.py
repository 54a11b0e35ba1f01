"""Exchange-correlation functionals by name, and their values at points."""

import math
from dataclasses import dataclass

import numpy as np

from parks.errors import InputError
from parks.numerics import Array
from parks.physics import libxc

_ALIASES = {
    "lda": "lda_x+lda_c_vwn",
    "pz": "lda_x+lda_c_pz",
    "pw92": "lda_x+lda_c_pw",
    "pbe": "gga_x_pbe+gga_c_pbe",
}
_NEED_EXACT_EXCHANGE = ("hf", "pbe0", "b3lyp")
_CHOICES = (
    f"Use {', '.join(_ALIASES)}, xalpha:0.7, or libxc's LDA and GGA names joined by '+', "
    "such as gga_x_b88+gga_c_lyp."
)
# Less density than this, in bohr^-3, holds under 1e-10 Ha in any box that parks builds.
_DENSITY_THRESHOLD = 1e-12
_POINTS_PER_CALL = 8192


@dataclass(frozen=True)
class PointValues:
    """The integrand f of E_xc = integral of f(rho, grad rho), and its derivatives.

    Attributes:
        energy: f, (points,).
        potential: df/d(rho), (spins, points).
        flux: df/d(grad rho), (spins, dimensions, points); None for an LDA.
    """

    energy: Array
    potential: Array
    flux: Array | None


class Functional:
    """A sum of libxc's LDA and GGA functionals, named as for the option `xc`."""

    def __init__(self, name: str) -> None:
        self.name = name.strip().lower()
        self.parts = _parse(self.name)
        numbers = [(_number(part), factor) for part, factor in self.parts]
        self._kernels = {
            spins: [(libxc.Kernel(n, spins, _DENSITY_THRESHOLD), factor) for n, factor in numbers]
            for spins in (1, 2)
        }
        for (part, _), (kernel, _) in zip(self.parts, self._kernels[1], strict=True):
            if not kernel.is_semilocal or "hyb_" in part:
                raise InputError(
                    f"The functional '{part}' is not supported: it is not a three-dimensional "
                    f"LDA or GGA with an exchange-correlation energy. {_CHOICES}"
                )
        self.uses_gradient = any(kernel.uses_gradient for kernel, _ in self._kernels[1])

    def evaluate(self, density: Array, gradient: Array | None = None) -> PointValues:
        """Values for `density` (spins, points) and, for a GGA, `gradient` (spins, dimensions, points).

        With one spin channel these are of the total density. Negative densities count as zero.
        """
        values = PointValues(
            np.zeros(density.shape[1]),
            np.zeros_like(density),
            None if gradient is None else np.zeros_like(gradient),
        )
        for start in range(0, density.shape[1], _POINTS_PER_CALL):
            self._add(values, density, gradient, slice(start, start + _POINTS_PER_CALL))
        return values

    def _add(self, values: PointValues, density: Array, gradient: Array | None, at: slice) -> None:
        spins = len(density)
        rho = np.maximum(density[:, at], 0.0)
        pairs = [(a, b) for a in range(spins) for b in range(a, spins)]
        sigma = None
        if gradient is not None:
            products = [(gradient[a, :, at] * gradient[b, :, at]).sum(axis=0) for a, b in pairs]
            sigma = np.stack(products, axis=1)
        for kernel, factor in self._kernels[spins]:
            energy, by_rho, by_sigma = kernel.evaluate(np.ascontiguousarray(rho.T), sigma)
            values.energy[at] += factor * energy * rho.sum(axis=0)
            values.potential[:, at] += factor * by_rho.T
            if by_sigma is not None:
                assert gradient is not None and values.flux is not None
                for (a, b), slope in zip(pairs, factor * by_sigma.T, strict=True):
                    values.flux[a, :, at] += slope * gradient[b, :, at]
                    values.flux[b, :, at] += slope * gradient[a, :, at]


def _parse(name: str) -> list[tuple[str, float]]:
    """The libxc names that `name` stands for, each with its factor."""
    if name in _NEED_EXACT_EXCHANGE:
        raise InputError(
            f"The functional '{name}' needs exact exchange, which parks lacks. {_CHOICES}"
        )
    if name.partition(":")[0] == "xalpha":
        try:
            alpha = float(name.partition(":")[2])
        except ValueError:
            alpha = math.nan
        if not 0 < alpha <= 2:
            raise InputError(f"'{name}' needs an alpha between 0 and 2, as in xalpha:0.7.")
        return [("lda_x", 1.5 * alpha)]  # Slater exchange is alpha = 2/3
    return [(part.strip(), 1.0) for part in _ALIASES.get(name, name).split("+")]


def _number(name: str) -> int:
    number = libxc.number_of(name)
    if number is None:
        raise InputError(f"Unknown functional '{name}'. {_CHOICES}")
    return number
