"""The error of a molecule's energy, from solves in richer spaces. Every function is collective."""

from dataclasses import dataclass
from math import inf

import numpy as np

from parks.numerics import Array
from parks.parallel.messages import total, total_of
from parks.patches.integration.sampling import Sampler
from parks.patches.local.eigensolver import binding_shifts
from parks.patches.local.orbitals import LocalOrbitals
from parks.patches.local.probes import Probes
from parks.patches.molecule.kohn_sham import KohnShamPatches
from parks.patches.molecule.spaces import MoleculeSpaces
from parks.patches.operators.laplacian import Laplacian
from parks.patches.operators.poisson import solve_poisson
from parks.patches.splines.modes import Modes
from parks.patches.splines.space import Space
from parks.patches.splines.tensor import along
from parks.physics.energy.total import KohnShamPotential

_SAFETY = 1.25  # halved elements keep an eighth of a cusp's error, and the solves are rough
_PROBES = 8  # of the valence orbitals
_ROUGHLY = 0.2  # relative accuracy of the solves; an estimate errs by its square


@dataclass(frozen=True)
class ErrorTerms:
    """The estimated parts of an energy's error, as sizes in hartree.

    Of those whose sign is known, only the Hartree potential's lowers the energy.

    Attributes:
        patches: each patch's part of the orbitals' error, which includes what the SCF loop left.
        truncation: a bound on what the local basis has dropped. The patches' parts see that too.
        distant_pairs: the exact exchange that was left out.
    """

    patches: Array
    hartree: float
    quadrature: float
    box: float
    exchange: float | None = None
    truncation: float = 0.0
    distant_pairs: float = 0.0

    @property
    def terms(self) -> dict[str, float]:
        """The parts of the error by name, with those of the patches summed as "orbitals"."""
        parts = {"hartree": self.hartree, "quadrature": self.quadrature, "box": self.box}
        parts["truncation"] = self.truncation
        if self.exchange is not None:
            parts |= {"exchange": self.exchange, "distant_pairs": self.distant_pairs}
        return {"orbitals": float(self.patches.sum())} | parts

    @property
    def estimate(self) -> float:
        """The estimated size of the whole error: the sum of its parts, times a safety factor."""
        return _SAFETY * sum(self.terms.values())

    @property
    def bias(self) -> float:
        """The energy's excess over its limit, from the parts of the error whose sign is known."""
        exchange = (self.exchange or 0.0) + self.distant_pairs
        return float(self.patches.sum()) + self.box - self.hartree + exchange


def orbital_errors(
    problem: KohnShamPatches,
    spaces: MoleculeSpaces,
    potential: KohnShamPotential,
    orbitals: list[LocalOrbitals],
    eigenvalues: list[Array],
    occupations: list[Array],
) -> Array:
    """Estimate each patch's part of the energy's error from the orbitals' basis, in hartree.

    This is what the two-scale correction would gain in second order: the sum of f r^T A^-1 r, for
    occupations f and residuals r in a richer space. A is the kinetic energy less the eigenvalue,
    which is nearly H less the eigenvalue for so rough an r. A few probes stand for all orbitals.
    """
    space = spaces.orbitals.space
    rich = spaces.richer(space)
    project = rich.space.projection(space)
    gains, penalty = np.zeros(len(space.mesh.patches)), 0.0
    for channel, (u, e, f) in enumerate(zip(orbitals, eigenvalues, occupations, strict=True)):
        probes = Probes.of(u, e, np.where(f > 1e-6, f, 0.0), _PROBES).with_shells_merged(space.comm)
        fock = problem.fock_operator(potential, channel, rich)
        # One at a time, since they are large.
        for mixing, shift in zip(probes.mixing, binding_shifts(probes.eigenvalues), strict=True):
            own = (mixing[None] @ u).expanded()
            row = project(own)
            (residual,) = fock.apply(row, single=True)
            if np.count_nonzero(mixing) > 1:
                residual -= project(((mixing * e)[None] @ u).expanded())[0]
            residual -= total_of(space.comm, row[0] @ residual) / (mixing @ mixing) * row[0]
            penalty += _extra_penalty(spaces.orbitals, own, rich, row) / 2
            del row
            change = _roughly_solved(rich, 2 * residual, shift)
            if fock.corrected:
                fock.corrected(change[None], np.array([shift]))
            for slab in rich.space.layout.slabs:
                gains[slab.patch] += np.vdot(slab.view(residual), slab.view(change))
            del residual, change
    gains = np.abs(total(space.comm, gains))
    return gains * abs(1 - penalty / (gains.sum() or inf))


def _roughly_solved(laplacian: Laplacian, load: Array, shift: float) -> Array:
    """Solve (L + shift) u = load roughly; exactly if there are no faces, since L is diagonal."""
    if not laplacian.space.mesh.faces:
        return load / (laplacian.diagonal + shift)
    return solve_poisson(laplacian, load, 0.0, shift, _ROUGHLY, single=True)


def _extra_penalty(coarse: Laplacian, row: Array, rich: Laplacian, same: Array) -> float:
    """Return how much more one function pays for its jumps on the richer, smaller elements.

    `row` and `same`, each (1, local size), are that function in the coarse and the rich space.
    """
    if not coarse.space.mesh.faces:
        return 0.0
    excess = same[0] @ rich.apply(same)[0] - row[0] @ coarse.apply(row)[0]
    return total_of(coarse.space.comm, excess)


def hartree_error(problem: KohnShamPatches, spaces: MoleculeSpaces, density: Array) -> float:
    """Estimate the hartree that the Hartree energy would gain in a richer space."""
    coarse, rich = spaces.hartree, spaces.richer(spaces.hartree.space)
    sampler, phi = Sampler(rich.space, problem.grid, filtered=True), problem.hartree.coefficients
    rows = rich.space.project(coarse.space, phi[None])
    residual = sampler.moments(problem.hartree.source(density.sum(axis=0))) - rich.apply(rows)[0]
    square: float = total_of(rich.space.comm, residual @ _roughly_solved(rich, residual, 0.0))
    return float(abs(square - _extra_penalty(coarse, phi[None], rich, rows)) / (8 * np.pi))


def boundary_error(
    space: Space[Modes], orbitals: LocalOrbitals, eigenvalues: Array, occupations: Array
) -> float:
    """Estimate the energy, in hartree, that the box's boundary adds to one spin's orbitals.

    As the boundary recedes, an eigenvalue falls at the rate (du/dn)^2 / 2 per area. That rate dies
    out like exp(-2 kappa distance), with kappa = sqrt(-2 eigenvalue).
    """
    kappas = np.sqrt(np.where(eigenvalues < 0, -2 * eigenvalues, inf))
    layout, parts, cost = space.layout, orbitals.natural(occupations / (2 * kappas)), 0.0
    for _, patch, tensor in layout.whole_batches(parts):
        for axis, modes in enumerate(space.axes[patch]):
            for side in {0, 1} - {*modes.open_sides}:
                derivatives = along(modes.trace(modes.splines, side)[1:], tensor, axis - 3)
                cost += float(np.vdot(derivatives, derivatives)) / 2 / len(layout.holders[patch])
    return total_of(space.comm, cost)
