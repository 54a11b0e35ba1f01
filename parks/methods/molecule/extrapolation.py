"""The orbitals of a molecule's next geometry, from those of the last few."""

from dataclasses import dataclass, replace

import numpy as np

from parks.methods.molecule import criteria
from parks.numerics import Array
from parks.patches.local.kinetic import LocalKinetic
from parks.patches.local.orbitals import LocalOrbitals
from parks.patches.local.transfer import local_orbitals
from parks.patches.mesh.knots import moved_knots
from parks.patches.splines.portable import SplineFunctions
from parks.scf.loop import ScfStart


@dataclass(frozen=True)
class Geometry:
    """The `orbitals` by spin, for nuclei at these `positions`; `owners` has each patch's atom."""

    positions: Array
    owners: list[int]
    orbitals: list[SplineFunctions]

    def moved_to(self, positions: Array) -> list[SplineFunctions] | None:
        """Return the orbitals with their knots moved along, unless that is too far."""
        shifts = (positions - self.positions)[self.owners]
        patches = moved_knots(self.orbitals[0].patches, self.positions[self.owners], shifts)
        return None if patches is None else [replace(u, patches=patches) for u in self.orbitals]


def combination(known: list[Array], positions: Array) -> tuple[Array, float]:
    """Return weights with the sum 1 that combine `known` geometries to about these `positions`.

    They are found by least squares (Alfe, Comput. Phys. Commun. 118, 31). The second result is the
    farthest that a nucleus is missed, in bohr.
    """
    step, back = (positions - known[0]).ravel(), np.array([(x - known[0]).ravel() for x in known])
    # The orbitals' own errors, which large weights would magnify, count as a small shift.
    gram = back[1:] @ back[1:].T + criteria.NOISE_AS_SHIFT**2 * np.eye(len(known) - 1)
    weights = np.linalg.solve(gram, back[1:] @ step)
    return np.append(1 - weights.sum(), weights), float(np.abs(step - weights @ back[1:]).max())


def extrapolated(
    kinetic: LocalKinetic, known: list[Geometry], occupations: list[Array], positions: Array
) -> ScfStart[LocalOrbitals]:
    """Return a start, with no density yet, from `known` geometries, the last first. Collective.

    Their orbitals have been moved along to these `positions`. What is combined is the density
    matrices, applied to the last orbitals, so only filled orbitals of one count can take part.
    """
    filled = all(np.ptp(f) < 1e-6 for f in occupations if len(f))
    counts, comm = [len(f) for f in occupations], kinetic.subdomains.comm
    known = known[:1] + [x for x in known[1:] if filled and counts == [u.count for u in x.orbitals]]
    weights, missed = comm.bcast(combination([each.positions for each in known], positions))
    residual = 2 * missed + 2 * np.abs(positions - known[0].positions).max() ** 2
    residual, orbitals = float(np.clip(residual, 1e-4, 0.3)), []
    for spin, f in enumerate(occupations):
        sets = [local_orbitals(kinetic, each.orbitals[spin]).orthonormalised() for each in known]
        if len(sets) > 1 and len(f):
            mixing = np.hstack(
                [w * sets[0].overlaps(u) for w, u in zip(weights, sets, strict=True)]
            )
            mixed = mixing @ LocalOrbitals.joined(sets)
            least = (0.05 * residual) ** 2 / len(kinetic.subdomains)
            sets[0] = mixed.truncated(f, mixed.metrics(kinetic.metric), least).orthonormalised()
        orbitals.append(sets[0])
    return ScfStart(np.empty(0), orbitals, occupations, residual)
