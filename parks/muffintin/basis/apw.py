"""The builder of every crystal basis: augmented plane waves (APW), and local orbitals.

In a sphere at t, exp(i q . r) / sqrt(volume) is replaced by the sum over l and m of

    4 pi / sqrt(volume) i^l exp(i q . t) Y_lm(q) Y_lm(r - t) f_l(|r - t|),

where q = k + G, and f_l combines the sphere's matched radial functions so that it joins j_l(q r) at
the muffin-tin radius. With no spheres this is the plain plane-wave basis. The factor exp(i k . t)
is common to a whole sphere, and is left out.

A sphere's coefficients are taken in the frame of the first atom that is equivalent to it, so that
equivalent atoms share one matrix. With a centre of inversion at the origin, the coefficients of
opposite atoms are conjugate. Their real and imaginary parts then take their place, and the
Hamiltonian and the overlap matrix are real. Without one they are real where -k is equivalent to k,
in `StandingWaves`.
"""

from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass, field
from functools import cached_property
from math import isqrt
from typing import Any

import numpy as np

from parks.muffintin.basis.augmentation import SphereBasis
from parks.muffintin.basis.plane_waves import PlaneWaves, StandingWaves
from parks.muffintin.geometry.harmonics import of_degree, rotation_of_harmonics
from parks.muffintin.geometry.symmetry import Symmetry
from parks.muffintin.geometry.waves import index_box, reach
from parks.numerics import Array

_BARRIER = 0.1  # hartree, half way through the part of the cutoff that fades


@dataclass(frozen=True)
class SpinorTerms:
    """What a spinor's Hamiltonian has beside its rows'. Spheres go by their representatives.

    Attributes:
        frame: the `spinor_frame`.
        spin_orbit: the `DiracChanges.pencils` by l.
        hubbard: the projector on a shell among the radial functions of its l, and the imaginary
            part of each row's Hubbard potential, (rows, m, m).
        known: each atom's matrices, as the k-points have found them, to share.
    """

    frame: Array
    spin_orbit: Mapping[int, Mapping[int, Array]]
    hubbard: Mapping[int, tuple[Array, Array]]
    known: dict[int, dict[int, Array]] = field(default_factory=dict, compare=False)

    def degrees(self, first: int) -> list[int]:
        """Return the l in which a sphere has any such terms."""
        shell = [self.hubbard[first][1].shape[1] // 2] if first in self.hubbard else []
        return sorted({*self.spin_orbit[first], *shell})


@dataclass(frozen=True)
class CrystalHamiltonian:
    """The parts of one spin's Hamiltonian and overlap matrix that serve every k-point.

    Attributes:
        step, potential: the Fourier coefficients of the step function, and of the effective
            potential times it, as tables (see `Interstitial`).
        spheres: each sphere's functions, by the first atom of each set of equivalent ones.
        matrices: the Hamiltonians in those functions that this rank holds, hartree.
        alpha2: 1 / c^2, or zero without relativity.
        by_tau: a meta-GGA's df/d(tau) times the step function, as a table; or zero.
        spinors: what joins this row's Hamiltonian with the others, if the spins are coupled.
        on_grids: what the k-points have found of the tables' fields on FFT grids, to share.
    """

    step: Array
    potential: Array
    spheres: Mapping[int, SphereBasis]
    matrices: Mapping[int, Array]
    alpha2: float = 0.0
    by_tau: Array | float = 0.0
    spinors: SpinorTerms | None = None
    on_grids: dict[Any, Array] = field(default_factory=dict, compare=False)

    @cached_property
    def kinetic(self) -> Array:
        """The table of the factor on the interstitial's |grad u|^2 / 2."""
        return self.step + self.alpha2 / 2 * self.potential + self.by_tau

    @property
    def floor(self) -> float:
        """The mean potential in the interstitial, hartree."""
        return float((self.potential[len(self.step) // 2] / self.step[len(self.step) // 2]).real)


class SiteFrames:
    """The rotations of Y_lm coefficients between the crystal's frame and each atom's local one.

    In its local frame an atom looks like its representative, the first atom that is equivalent to
    it. Not collective.

    Attributes:
        reversed: whether the operation that leads to each atom also reverses time.
    """

    def __init__(self, symmetry: Symmetry, lmax: int) -> None:
        self.representatives = symmetry.representatives
        self.reversed = np.zeros(len(self.representatives), bool)
        rotations: dict[bytes, Array] = {}
        self._rotations: list[Array | None] = []
        for atom, representative in enumerate(self.representatives):
            operation = symmetry.taking(representative, atom)[0]
            rotation = symmetry.rotations[operation]
            self.reversed[atom] = symmetry.reversals[operation]
            if (key := rotation.tobytes()) not in rotations and (rotation != np.eye(3)).any():
                rotations[key] = rotation_of_harmonics(lmax, symmetry.cartesian(operation))
            self._rotations.append(rotations.get(key))

    def to_local(self, atom: int, coefficients: Array) -> Array:
        """Rotate Y_lm coefficients, on the first axis, from the crystal's frame to the atom's."""
        rotation = self._rotations[atom]
        return coefficients if rotation is None else _rotated(rotation, coefficients)

    def to_crystal(self, atom: int, coefficients: Array) -> Array:
        """Rotate Y_lm coefficients, on the first axis, from the atom's frame to the crystal's."""
        rotation = self._rotations[atom]
        return coefficients if rotation is None else _rotated(rotation.T, coefficients)

    def of_degree(self, atom: int, ell: int) -> Array:
        """Return the matrix of `to_local` for the Y_lm of one l."""
        rotation, block = self._rotations[atom], of_degree(ell)
        return np.eye(2 * ell + 1) if rotation is None else rotation[block, block]


def _rotated(rotation: Array, coefficients: Array) -> Array:
    blocks = map(of_degree, range(isqrt(len(coefficients))))
    return np.concatenate([rotation[block, block] @ coefficients[block] for block in blocks])


@dataclass(frozen=True)
class Site:
    """The sphere at an `atom`, whose representative is `first`.

    With a centre of inversion two of these stand for a pair of opposite atoms: each takes the real
    part of the waves' coefficients times its `phase`.
    """

    atom: int
    first: int
    phase: complex


class ApwBasis:
    """The APW basis at any k-point, with |k + G| <= `cutoff` in 1/bohr. Not collective.

    The functions are the augmented plane waves, and then the local orbitals of one of the `sites`
    after another. Tables of Fourier coefficients hold the G with indices up to `reaches`.

    In a small basis a band would jump wherever a wave crosses the cutoff. So the last part of the
    cutoff may be `fading`, as in Cances, Hassan and Vidal, Math. Comp. 93, 1203.
    """

    def __init__(
        self,
        symmetry: Symmetry,
        frames: SiteFrames,
        cutoff: float,
        lmax: int,
        reaches: Array,
        fading: float = 0.0,
    ) -> None:
        self.crystal, self.frames = symmetry.crystal, frames
        self.cutoff, self.lmax, self.reaches, self.fading = cutoff, lmax, reaches, fading
        self.partners, self.is_centred = symmetry.partners, symmetry.partners is not None
        self._stands, self._shift = not self.is_centred, np.zeros(3)
        self._candidates = index_box(reach(self.crystal, cutoff) + 1)
        self._reciprocal = self.crystal.reciprocal
        widths = 2 * reaches + 1
        self._strides = np.array([widths[1] * widths[2], widths[2], 1])
        self._centre = int(widths.prod()) // 2
        self.sites = [
            Site(atom, int(first), phase)
            for atom, first in enumerate(frames.representatives)
            for phase in _phases(symmetry.partners, atom)
        ]
        if self.crystal.has_spinors:
            vars(self).update(vars(self.as_complex()))

    def as_complex(self) -> "ApwBasis":
        """Return the same basis in complex waves throughout, with one site for each atom."""
        other = copy(self)
        other.is_centred = other._stands = False
        other.sites = [Site(atom, int(i), 1) for atom, i in enumerate(self.frames.representatives)]
        return other

    def shifted(self, shift: Array) -> "ApwBasis":
        """Return the complex basis in which each k-point keeps its G, but moves by a `shift`."""
        other = self.as_complex()
        other._shift = shift
        return other

    def waves(self, kpoint: Array) -> PlaneWaves:
        """Return the plane waves within the cutoff."""
        kpoint = kpoint - np.rint(kpoint)
        paired = (self._stands or self.is_centred) and bool(is_own_opposite(kpoint))
        if paired:  # exactly, so that the cutoff cannot part q from -q
            kpoint = np.rint(2 * kpoint) / 2
        vectors = (self._candidates + kpoint) @ self._reciprocal
        inside = np.flatnonzero(np.einsum("ij,ij->i", vectors, vectors) <= self.cutoff**2)
        if paired:  # in the order of a table, the last is opposite to the first
            inside = np.stack([inside[::-1], inside], axis=1).ravel()[: len(inside)]
        indices = self._candidates[inside]
        given = vectors[inside] + self._shift, indices @ self._reciprocal, indices @ self._strides
        waves = PlaneWaves(*given, self._centre, self.is_centred, indices, paired)
        standing = paired and self._stands
        return StandingWaves.of(waves, round(2 * kpoint @ self._strides)) if standing else waves

    def size(self, kpoint: Array, operator: CrystalHamiltonian) -> int:
        """Return the number of basis functions at a k-point, local orbitals included."""
        spheres = [operator.spheres[site.first] for site in self.sites if operator.spheres]
        count = len(self.waves(kpoint)) + sum(s.local_orbital_count for s in spheres)
        return count * (2 if operator.spinors else 1)

    def barrier(self, lengths: Array) -> Array:
        """Return the hartree that fading adds to waves of these `lengths`: no end at the cutoff."""
        if not self.fading:
            return np.zeros_like(lengths)
        left = ((1 - lengths / self.cutoff) / self.fading).clip(0.01, 1)
        return _BARRIER * (1 / left - 1) ** 3


def is_own_opposite(kpoints: Array) -> Array:
    """Return whether -k is equivalent to k, for k-points (..., 3) in reciprocal lattice units."""
    return np.abs(2 * kpoints - np.rint(2 * kpoints)).max(axis=-1) < 1e-12


def _phases(partners: Array | None, atom: int) -> list[complex]:
    """Return the `phase` of each of an atom's sites."""
    if partners is None:
        return [1]
    if partners[atom] == atom:  # even l are real, odd l imaginary, and apart
        return [1 - 1j]
    return [2**0.5, -1j * 2**0.5] * int(partners[atom] > atom)
