"""Plane waves between the spheres, joined to a basis in each by symmetric interior penalty.

On each sphere, with [u] the inner value less the outer one, the form of the kinetic energy gains

    the integral of (s [u] [v] - [u] dv/dn - [v] du/dn) / 2.

The normal derivatives are those inside. The least penalty s then follows from the radial functions
alone; the derivatives of plane waves that are cut to the interstitial have no useful bound.

Those waves are nearly dependent, since some of their sums live almost wholly in the spheres. So H
gains `REGULARISATION` times (1 + G^2 / 2) on its diagonal, which lifts such sums out of the way.
"""

from dataclasses import dataclass

import numpy as np
from mpi4py import MPI
from scipy.sparse import csr_matrix

from parks.linalg.shift_invert import lowest_by_shift
from parks.linalg.sparse import Entries, assemble_rows
from parks.muffintin.basis.apw import ApwBasis, SiteFrames
from parks.muffintin.geometry.harmonics import degrees, harmonics
from parks.muffintin.geometry.symmetry import no_symmetry
from parks.muffintin.geometry.waves import bessels, index_box, reach
from parks.muffintin.models.augmented import (
    ModelBasis,
    interstitial_tables,
    lattice_of,
    scaled_wells,
)
from parks.muffintin.models.radial_bases import FreeRadial
from parks.numerics import Array
from parks.parallel.rows import even_cuts
from parks.physics.systems.model import Model

REGULARISATION = 1e-11
"""The hartree that a plane wave of unit amplitude costs, wherever it lives."""

_MOST_OVERLAPS = 8  # of one well's images at a point
_ROUNDING = 1e-14  # added to the waves' overlap matrix, which it keeps positive


@dataclass(frozen=True)
class JoinedEigenvalues:
    """The lowest `eigenvalues`, and the most that `REGULARISATION` has raised one, in hartree."""

    eigenvalues: Array
    raised: float


class JoinedBasis:
    """A model's pencil, in the units of `ModelOperators`. Construction and methods are collective.

    A rank has the rows of a run of the real plane waves, and then those of its spheres.

    Args:
        kind: of the radial functions: polynomial, gaussian or slater.
        penalty: in units of twice the least s for which the form is coercive.

    Attributes:
        size: the number of all basis functions.
    """

    def __init__(
        self, comm: MPI.Comm, model: Model, choice: ModelBasis, kind: str, penalty: float
    ) -> None:
        self._comm, self._model, self._choice = comm, model, choice
        symmetry, wells = no_symmetry(lattice_of(model)), scaled_wells(model)
        self._crystal, self._reaches = symmetry.crystal, reach(symmetry.crystal, 2 * choice.cutoff)
        basis = ApwBasis(symmetry, SiteFrames(symmetry, 0), choice.cutoff, 0, self._reaches)
        self._waves = basis.waves(np.zeros(3))
        self._spheres = {
            atom: [
                FreeRadial.of(kind, choice.degree, ell, wells[atom], choice.radius)
                for ell in range(choice.lmax + 1)
            ]
            for atom in range(comm.rank, len(wells), comm.size)
        }
        channels = [channel for sphere in self._spheres.values() for channel in sphere]
        least = comm.allreduce(max((c.least_penalty for c in channels), default=0.0), MPI.MAX)
        self._penalty = 2 * penalty * max(least, 1 / choice.radius)
        between = sum(float(well(np.array(min(choice.radius, well.range)))) for well in wells)
        floors = [_MOST_OVERLAPS * between, *(channel.floor(self._penalty) for channel in channels)]
        self._floor = comm.allreduce(min(floors), MPI.MIN)
        cuts = np.asarray(even_cuts(len(self._waves.places), comm.size))
        self._mine = slice(*cuts[comm.rank : comm.rank + 2])
        inside = sum(
            len(c.values) * (2 * ell + 1) for s in self._spheres.values() for ell, c in enumerate(s)
        )
        self._count = self._mine.stop - self._mine.start + inside
        starts = np.cumsum([0, *comm.allgather(self._count)])
        self._first, self.size = int(starts[comm.rank]), int(starts[-1])
        self._columns = np.arange(cuts[-1]) + np.repeat(starts[:-1] - cuts[:-1], np.diff(cuts))

    def _between(self) -> tuple[Array, Array]:
        """Return this rank's rows of H and S among the plane waves, without `REGULARISATION`."""
        waves, crystal, radius = self._waves, self._crystal, self._choice.radius
        step, potential = interstitial_tables(self._model, crystal, radius, self._reaches)
        vectors = index_box(self._reaches) @ crystal.reciprocal
        shell = np.sinc(np.linalg.norm(vectors, axis=1) * radius / np.pi) / crystal.volume
        shell = shell * np.exp(-1j * vectors @ crystal.positions.T).sum(axis=1)
        tables = map(
            waves.lookup, (step, potential + 2 * np.pi * radius**2 * self._penalty * shell)
        )
        step, potential = tables
        hamiltonian, overlap = np.zeros((2, self._mine.stop - self._mine.start, len(waves.places)))
        for indices, others in waves.pairs(self._mine):
            hamiltonian += (
                potential[indices] + waves.vectors[self._mine] / 2 @ others.T * step[indices]
            )
            overlap += step[indices]
        norms = waves.norms()
        assert norms is not None
        return hamiltonian * np.outer(norms[self._mine], norms), overlap * np.outer(
            norms[self._mine], norms
        )

    def _on_surface(self, atom: int) -> Array:
        """Return the plane waves' coefficients of Y_lm on a sphere, (harmonics, waves)."""
        waves, lmax = self._waves, self._choice.lmax
        ell = degrees(lmax)
        phases = 1j ** ell[:, None] * waves.at(self._crystal.positions[atom], slice(None))
        radial = bessels(lmax, np.linalg.norm(waves.vectors, axis=1) * self._choice.radius)[ell]
        scale = 4 * np.pi / np.sqrt(self._crystal.volume)
        return scale * phases.real * radial * harmonics(lmax, waves.vectors)

    def _sphere_entries(self, first: int) -> list[Entries]:
        """Return H within this rank's spheres, whose rows start at `first`, and to the waves."""
        entries, area = [], self._choice.radius**2 / 2
        for atom, sphere in self._spheres.items():
            surface = self._on_surface(atom)
            for ell, channel in enumerate(sphere):
                values, derivatives = channel.values, channel.derivatives
                jumps = (
                    self._penalty * np.outer(values, values)
                    - np.outer(values, derivatives)
                    - np.outer(derivatives, values)
                )
                # The waves see one combination of the radial functions. It becomes the first.
                axes, size = np.linalg.qr(
                    (derivatives - self._penalty * values)[:, None], "complete"
                )
                block = axes.T @ (channel.stiffness / 2 + channel.potential + area * jumps) @ axes
                for coupling in area * size[0, 0] * surface[ell**2 : (ell + 1) ** 2]:
                    rows, own = first + np.arange(len(block)), np.full(len(coupling), first)
                    entries += [
                        _block(rows, rows, block),
                        (own, self._columns, coupling),
                        (self._columns, own, coupling),
                    ]
                    first += len(block)
        return entries

    def pencil(self) -> tuple[csr_matrix, csr_matrix, Array]:
        """Return this rank's rows of H and S, and of the diagonal that regularises H."""
        hamiltonian, overlap = self._between()
        rows, own = self._columns[self._mine], self._first + np.arange(self._count)
        ghosts, unit = np.zeros(self._count), np.ones(self._count)
        ghosts[: len(rows)] = REGULARISATION * (
            1 + np.sum(self._waves.vectors[self._mine] ** 2, 1) / 2
        )
        unit[: len(rows)] = _ROUNDING
        entries = [_block(rows, self._columns, hamiltonian), (own, own, ghosts)]
        entries += self._sphere_entries(self._first + len(rows))
        overlaps = [_block(rows, self._columns, overlap), (own, own, unit)]
        return (
            assemble_rows(self._comm, self._count, entries),
            assemble_rows(self._comm, self._count, overlaps),
            ghosts,
        )

    def lowest(self, count: int) -> JoinedEigenvalues:
        """Return the lowest eigenvalues, by SLEPc."""
        hamiltonian, overlap, ghosts = self.pencil()
        eigenvalues, vectors = lowest_by_shift(
            self._comm, hamiltonian, overlap, count, self._floor - 0.1
        )
        return JoinedEigenvalues(
            eigenvalues, float(self._comm.allreduce(vectors**2 @ ghosts).max())
        )


def _block(rows: Array, columns: Array, values: Array) -> Entries:
    return np.repeat(rows, len(columns)), np.tile(columns, len(rows)), values.ravel()
