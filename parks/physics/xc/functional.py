"""Exchange-correlation functionals by name, and their values at points."""

from functools import cached_property

import numpy as np

from parks.numerics import Array
from parks.parallel import work
from parks.physics.xc import libxc
from parks.physics.xc.dispersion import ChaiDispersion, Dispersion
from parks.physics.xc.names import (
    CHAI,
    EXACT_EXCHANGE,
    becke_johnson,
    names_for_dispersion,
    parts_of,
    refitted,
    split_dispersion,
    unsupported,
)
from parks.physics.xc.tabulated import TabulatedGga, TabulatedLda
from parks.physics.xc.values import XcValues

# Less density than this, in bohr^-3, holds under 1e-10 Ha in any box that parks builds.
_DENSITY_THRESHOLD = 1e-12
_POINTS_PER_CALL = 8192
_TAU_DERIVATIVES, _TAU_FAINT = (-0.5, 5.0), 1e-6
_FLOPS = 200, 600, 1500  # taken as the work of an LDA, a GGA and a meta-GGA at a point


def tau_factor(by_pauli: Array, rho: Array, faint: float = 0.0) -> Array:
    """Return w / rho^2, for the factor w = df/dt on the kinetic energy as a Fock matrix has it.

    It diverges where the density dies out, and multiplies noise there. So it is kept within
    bounds, and faded out at `faint` densities. The energy has it whole.
    """
    return np.clip(by_pauli, *_TAU_DERIVATIVES) * (rho > 0) / (rho**2 + max(faint, _TAU_FAINT) ** 2)


class Functional:
    """An exchange-correlation functional: a sum of libxc's, named as for the option `xc`.

    Attributes:
        parts: the libxc names, each with its factor.
        exchange: the part of Fock's exchange that must be added to what `evaluate` gives.
        dispersion: any correction that must be added too.
        becke_johnson: for Tran and Blaha's potential its c, or 0 to take that from the density;
            else None. It must be added to the `parts`, which are then the correlation alone.
    """

    def __init__(self, name: str) -> None:
        self.name = name.strip().lower()
        base, models = split_dispersion(self.name)
        own = refitted(base, models[0]) if models else None
        self.becke_johnson = becke_johnson(self.name)
        local = base if self.becke_johnson is None else "lda_c_pw"
        parts = [(own, 1.0)] if own else parts_of(local)
        self.parts = [(part, factor) for part, factor in parts if part != EXACT_EXCHANGE]
        self._kernels = {
            spins: [(_kernel(part, spins, self.name), x) for part, x in self.parts]
            for spins in (1, 2)
        }
        self.uses_gradient = any(kernel.uses_gradient for kernel, _ in self._kernels[1])
        self.uses_tau = any(kernel.uses_tau for kernel, _ in self._kernels[1])
        # A correction that was fitted in place of VV10 makes the functional whole.
        self.vv10 = None if own else next((k.vv10 for k, _ in self._kernels[1] if k.vv10), None)
        if self.vv10 and models:
            raise unsupported(self.name, "it has VV10, and would count dispersion twice")
        whole = len(parts) - len(self.parts)
        shares = [libxc.ExchangeKernel(whole, whole), *(k.exchange for k, _ in self._kernels[1])]
        if len({share.omega for share in shares} - {0.0}) > 1:
            raise unsupported(self.name, "its parts separate the range at different lengths")
        short_range, long_range, _ = map(float, np.sum(shares, axis=0))
        if min(short_range, long_range) < 0:  # the compressed operator must be definite
            raise unsupported(self.name, "it has a negative fraction of exact exchange")
        self.exchange = libxc.ExchangeKernel(short_range, long_range, max(s.omega for s in shares))
        self.dispersion: Dispersion | ChaiDispersion | None = None
        if models == [CHAI]:
            self.dispersion = ChaiDispersion()
        elif models:
            self.dispersion = Dispersion(models, names_for_dispersion(base, models[0]))

    @property
    def exact_exchange(self) -> float:
        """The largest fraction of Fock's exchange at any range; zero unless this is a hybrid."""
        return max(self.exchange.short_range, self.exchange.long_range)

    @property
    def needs_tau(self) -> bool:
        """Whether the potential depends on the kinetic energy density."""
        return self.uses_tau or self.becke_johnson is not None

    @property
    def needs_orbitals(self) -> bool:
        """Whether the density does not suffice, as for hybrids and meta-GGAs."""
        return bool(self.exact_exchange) or self.uses_tau

    def evaluate(
        self,
        density: Array,
        gradient: Array | None = None,
        faint: float = 0.0,
        pauli: Array | None = None,
        roughly: bool = False,
    ) -> XcValues:
        """Evaluate the functional's integrand and its derivatives at points.

        `density` is (spins, points), and a GGA's `gradient` is (spins, dimensions, points). A
        meta-GGA's `pauli` is shaped like the density. With one spin channel they are of both spins
        together. Negative densities count as zero.

        Args:
            faint: a density below which discretisation noise may outweigh the gradient, and
                would give a GGA's potential wells and spikes. If it is not zero, each gradient is
                damped by rho^2 / (rho^2 + faint^2), with half of it for one spin, and each spin
                lends this part of its density to the other. The derivatives are those of the
                functional so changed.
            roughly: an unpolarised LDA or GGA may come from a table. That is for an SCF
                loop, whose errors enter squared.
        """
        if roughly and len(density) == 1 and not self.uses_tau:
            return self._tabulated(density, gradient, faint)
        values = XcValues(
            np.zeros(density.shape[1]),
            np.zeros_like(density),
            None if gradient is None else np.zeros_like(gradient),
            np.zeros_like(density) if self.uses_tau else None,
        )
        for start in range(0, density.shape[1], _POINTS_PER_CALL):
            at = slice(start, start + _POINTS_PER_CALL)
            rho = np.maximum(density[:, at], 0.0)
            t = None if pauli is None else np.maximum(pauli[:, at], 0.0)
            if gradient is None:
                part = self._exact(rho, None)
            elif faint:
                part = self._damped(rho, gradient[..., at], t, faint)
            else:
                part = self._exact(rho, gradient[..., at], t)
            values.energy[at], values.potential[:, at] = part.energy, part.potential
            if values.flux is not None:
                values.flux[..., at] = part.flux
            if values.by_pauli is not None:
                values.by_pauli[:, at] = part.by_pauli
        return values

    @cached_property
    def _tabulated(self) -> TabulatedGga | TabulatedLda:
        return (TabulatedGga if self.uses_gradient else TabulatedLda)(self._exact)

    def _damped(self, rho: Array, gradient: Array, pauli: Array | None, faint: float) -> XcValues:
        """Evaluate a GGA with the damping at `faint` densities that `evaluate` describes."""
        own = faint / len(rho)  # so that two equal spins have the energy of their sum
        inverse = 1 / (rho**2 + own**2)
        damping = (rho**2 * inverse)[:, None]
        exact = self._exact(rho + faint * (rho[::-1] - rho), damping * gradient, pauli)
        assert exact.flux is not None
        potential = exact.potential + faint * (exact.potential[::-1] - exact.potential)
        potential += 2 * rho * (own * inverse) ** 2 * (exact.flux * gradient).sum(axis=1)
        return XcValues(exact.energy, potential, damping * exact.flux, exact.by_pauli)

    def energy(self, density: Array, gradient: Array | None, pauli: Array | None = None) -> Array:
        """Return the integrand f of `evaluate` alone, which takes about half as long."""
        rho, t = np.maximum(density, 0.0), None if pauli is None else np.maximum(pauli, 0.0)
        given, energy = self._variables(rho, gradient, t), np.zeros(rho.shape[1])
        for kernel, factor in self._kernels[len(rho)]:
            energy += factor * kernel.evaluate(*given, derivatives=False)[0]
            work.count(rho.size * _FLOPS[kernel.uses_gradient + kernel.uses_tau] / 2)
        return energy * rho.sum(axis=0)

    def _variables(
        self, rho: Array, gradient: Array | None, pauli: Array | None
    ) -> tuple[Array, Array | None, Array | None]:
        """Return libxc's rho, sigma and tau, with the points along the first axis."""
        sigma = tau = None
        if gradient is not None:
            products = [(gradient[a] * gradient[b]).sum(axis=0) for a, b in _spin_pairs(len(rho))]
            if len(rho) == 2:  # libxc 7 gives NaN where the two gradients cancel exactly
                least = -(0.5 - 1e-13) * (products[0] + products[2])
                products[1] = np.maximum(products[1], least)
            sigma = np.stack(products, axis=1)
        if sigma is not None and pauli is not None and self.uses_tau:
            weizsaecker = sigma[:, ::2].T / np.maximum(rho, _DENSITY_THRESHOLD) / 8
            tau = np.ascontiguousarray(np.add(pauli, weizsaecker).T)
        return np.ascontiguousarray(rho.T), sigma, tau

    def _exact(self, rho: Array, gradient: Array | None, pauli: Array | None = None) -> XcValues:
        """Evaluate the functional through libxc, with no damping and no table."""
        pairs, given = _spin_pairs(len(rho)), self._variables(rho, gradient, pauli)
        energy, potential = np.zeros(rho.shape[1]), np.zeros_like(rho)
        by_sigma = np.zeros((len(pairs), rho.shape[1]))
        by_tau = np.zeros_like(rho) if self.uses_tau else None
        for kernel, factor in self._kernels[len(rho)]:
            results = kernel.evaluate(*given)
            work.count(rho.size * _FLOPS[len(results) - 2])
            for sums, result in zip((energy, potential, by_sigma, by_tau), results, strict=False):
                assert sums is not None
                sums += factor * result.T
        if by_tau is not None and (sigma := given[1]) is not None:
            inverse = 1 / np.maximum(rho, _DENSITY_THRESHOLD)
            potential -= by_tau * sigma[:, ::2].T * inverse**2 / 8
            by_sigma[::2] += by_tau * inverse / 8
        flux = None
        if gradient is not None:
            flux = np.zeros_like(gradient)
            for (a, b), derivative in zip(pairs, by_sigma, strict=True):
                flux[a] += derivative * gradient[b]
                flux[b] += derivative * gradient[a]
        return XcValues(energy * rho.sum(axis=0), potential, flux, by_tau)


def _spin_pairs(spins: int) -> list[tuple[int, int]]:
    return [(a, b) for a in range(spins) for b in range(a, spins)]


def _kernel(part: str, spins: int, name: str) -> libxc.Kernel:
    """Load one `part` of the functional `name`, or raise an InputError if it cannot be used."""
    number = libxc.number_of(part)
    assert number is not None
    kernel = libxc.Kernel(number, spins, _DENSITY_THRESHOLD)
    if kernel.objection is not None:
        raise unsupported(name, f"it is {kernel.objection}")
    return kernel
