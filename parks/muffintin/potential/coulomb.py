"""The periodic Coulomb potential by pseudo-charges (Weinert, J. Math. Phys. 22, 2433).

Outside a sphere only its multipoles matter, so its charge may be replaced by a smooth one with the
same multipoles, for which plane waves solve Poisson's equation. That gives the potential in the
interstitial and on the surfaces; within each sphere a Dirichlet problem is left.

The pseudo-charges are r^l I_0(b sqrt(1 - r^2 / R^2)), with b = Gmax R: Kaiser's window in place of
Weinert's polynomial. Their transforms fall by about exp(-b) up to Gmax, the potential's cutoff.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import hyp0f1

from parks.muffintin.cell import MuffinTinCell, spherical
from parks.muffintin.geometry.harmonics import Y00, harmonics, of_degree
from parks.muffintin.geometry.waves import bessels
from parks.muffintin.potential.dipole import DipoleLayers
from parks.numerics import Array
from parks.parallel.messages import merged, total


@dataclass(frozen=True)
class Electrostatics:
    """This rank's part of a Coulomb potential and of its electrostatic energy, in hartree.

    The potential's mean over the interstitial is zero.

    Attributes:
        waves, fields: the potential in the interstitial and in the spheres.
        dual: the whole potential's dual, as `MuffinTinCell` defines it.
    """

    waves: Array
    fields: dict[int, Array]
    dual: Array
    energy: float


class Coulomb:
    """The solver of Poisson's equation in a muffin-tin cell. Every method is collective.

    Attributes:
        layers: the dipole correction across any vacuum.
    """

    def __init__(self, cell: MuffinTinCell) -> None:
        corrected = cell.crystal.open_axes and cell.crystal.dipole_correction
        self.layers = DipoleLayers(cell) if corrected else None
        self._cell, self._lmax = cell, cell.settings.density_lmax
        interstitial = cell.interstitial
        size = interstitial.potential_size
        self._lengths = interstitial.lengths[:size]
        self._angular = harmonics(self._lmax, interstitial.vectors[:size])
        self._phases = cell.phases(np.arange(len(cell.radii)), size)
        self._weights = 4 * np.pi * interstitial.weights[:size] / cell.crystal.volume
        ell = np.arange(self._lmax + 1)[:, None]
        distinct, where = np.unique(self._lengths.round(11), return_inverse=True)
        self._on_surface, self._in_ball, self._pseudo = {}, {}, {}
        for radius in np.unique(cell.radii):
            x, edge = distinct * radius, cell.cutoffs.potential * radius
            waves = bessels(self._lmax + 2, x)
            self._on_surface[radius] = waves[:-2, where]
            # j_(l+1)(x) / x, by the recurrence
            self._in_ball[radius] = (radius**3 * (waves[:-2] + waves[2:]) / (2 * ell + 3))[:, where]
            window = hyp0f1(ell + 2.5, (edge**2 - x**2) / 4) / hyp0f1(ell + 2.5, edge**2 / 4)
            self._pseudo[radius] = (x**ell / np.cumprod(2.0 * ell + 1, axis=0) * window)[:, where]

    def _moments(self, waves: Array, radial: dict[float, Array]) -> dict[int, Array]:
        """Return 4 pi i^l sum over G of wave exp(i G . t) Y_lm(G) radial_l(G), for each sphere."""
        cell, size = self._cell, len(waves)
        moments = np.empty((len(cell.members), len(self._angular)))
        for row, first in zip(moments, cell.members, strict=True):
            shifted = waves * self._weights[:size] * self._phases[first, :size]
            for ell, factor in enumerate(radial[cell.radii[first]][:, :size]):
                part = (1j**ell * shifted).real * factor
                row[of_degree(ell)] = self._angular[of_degree(ell), :size] @ part
        return dict(zip(cell.members, total(cell.comm, moments), strict=True))

    def _continued(self, waves: Array) -> dict[int, Array]:
        """Return the harmonic function that joins the plane waves, in this rank's spheres."""
        surfaces = self._moments(waves, self._on_surface)
        return {first: s.continued(surfaces[first]) for first, s in self._cell.spheres.items()}

    def joined(self, waves: Array, fields: dict[int, Array] | None = None) -> Array:
        """Pack plane waves and spheres' fields into a density that has no jump at the surfaces.

        A harmonic function is added in each sphere to close the jump. One would change a GGA's
        energy in first order, so no trial density may have one.
        """
        inside = self._continued(waves)
        for first, field in (fields or {}).items():
            inside[first] += self._cell.spheres[first].without_surface(field)
        return self._cell.join(waves, inside)

    def embedded(self, waves: Array) -> Array:
        """Return a density that joins smooth plane waves, with their multipoles in the spheres."""
        inside, moments = self._continued(waves), self._moments(waves, self._in_ball)
        for first, sphere in self._cell.spheres.items():
            inside[first] += sphere.with_multipoles(
                moments[first] - sphere.multipoles(inside[first])
            )
        return self._cell.join(waves, inside)

    def smoothed(self, density: Array, nuclei: bool = False) -> Array:
        """Return the plane-wave coefficients of the pseudo-charge of a density.

        It is smooth, and has the same potential in the interstitial. With `nuclei` they count too.
        """
        cell = self._cell
        waves, fields = cell.split(density)
        lacking = {}
        smooth_moments = self._moments(waves, self._in_ball)
        for first, sphere in cell.spheres.items():
            lacking[first] = sphere.multipoles(fields[first]) - smooth_moments[first]
            lacking[first][0] -= nuclei * sphere.charge * Y00
        smooth = np.zeros(len(self._lengths), dtype=complex)
        for first, moments in merged(cell.comm, lacking).items():
            atoms = cell.members[first]
            rotated = np.array([cell.frames.to_crystal(atom, moments) for atom in atoms])
            shapes = np.zeros((2, len(atoms), len(smooth)))  # of even and of odd l
            for ell, factor in enumerate(self._pseudo[cell.radii[first]]):
                angular = rotated[:, of_degree(ell)] @ self._angular[of_degree(ell)]
                shapes[ell % 2] += (-1) ** (ell // 2) * factor * angular
            smooth += ((shapes[0] - 1j * shapes[1]) * self._phases[atoms].conj()).sum(axis=0)
        smooth *= 4 * np.pi / cell.crystal.volume
        smooth[: len(waves)] += waves
        return smooth

    def strain_gradient(self, density: Array) -> Array:
        """Return this rank's part of Maxwell's stress over the cell, (3, 3), in hartree.

        That is the derivative by strain of the Coulomb energy of the pseudo-charge, with nuclei.
        """
        interstitial, size = self._cell.interstitial, len(self._lengths)
        squares = np.where(self._lengths == 0, np.inf, self._lengths**2)
        charge = self.smoothed(density, nuclei=True)
        energies = 2 * np.pi * interstitial.weights[:size] * np.abs(charge) ** 2 / squares
        vectors = interstitial.vectors[:size]
        gradient = vectors.T * (2 * energies / squares) @ vectors - energies.sum() * np.eye(3)
        return gradient + self.layers.strain_gradient(charge) if self.layers else gradient

    def solve(self, density: Array, nuclei: bool = False) -> Electrostatics:
        """Solve for an electron's Coulomb potential in a density, with or without the nuclei.

        A uniform background makes the cell neutral.
        """
        cell, interstitial = self._cell, self._cell.interstitial
        constant, smooth = self._lengths == 0, self.smoothed(density, nuclei)
        waves = 4 * np.pi * smooth / np.where(constant, np.inf, self._lengths**2)
        if self.layers:
            waves += self.layers.potential(smooth)
        waves -= constant * interstitial.integral(waves) / interstitial.volume
        fields, inside = self._continued(waves), cell.split(density)[1]
        on_nuclei = 0.0
        for first, sphere in cell.spheres.items():
            at_surface = fields[first][0, 0] * Y00
            fields[first] += sphere.hartree(inside[first])
            if nuclei:
                fields[first] += spherical(sphere, sphere.nuclear)
                charge, radius = sphere.charge, sphere.grid.radius
                own = float(sphere.electrons(inside[first] * sphere.nuclear))
                on_nuclei += len(cell.members[first]) * (
                    own - charge * (at_surface + charge / radius)
                )
        dual = cell.dual(interstitial.cut_out(waves), fields)
        return Electrostatics(waves, fields, dual, float(dual @ density + on_nuclei) / 2)
