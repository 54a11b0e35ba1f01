"""The electrons' susceptibility, from their dipole in a weak field E along one direction.

In first order only the part of r that leads from the full bands to the empty ones acts. That is
i times the bands' derivative by k, which comes from the orbitals at k-points on either side
(Baroni et al., Rev. Mod. Phys. 73, 515). With that operator fixed, the SCF loop finds the local
fields, whatever the terms of the energy.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from parks.linalg.criteria import LOOSE
from parks.linalg.low_rank import LowRank, products
from parks.methods.crystal import criteria
from parks.methods.crystal.converged import ConvergedCrystal
from parks.muffintin.basis.apw import ApwBasis, CrystalHamiltonian
from parks.muffintin.basis.k_point import KPointBasis
from parks.muffintin.basis.spinors import AnyBasis, pencil_of, with_rows
from parks.muffintin.cell import MuffinTinCell
from parks.muffintin.effective_potential import EffectivePotential
from parks.muffintin.eigensolver import eigenpairs, for_teams, lowest_states
from parks.muffintin.kohn_sham import KohnShamCrystal
from parks.muffintin.overlaps import BlochOverlaps
from parks.muffintin.valence import Valence
from parks.numerics import Array
from parks.parallel.deadline import stop_if_overdue
from parks.parallel.failure import agreed_failure
from parks.parallel.messages import total_of
from parks.parallel.teams import Teams
from parks.physics.tensors import keeping
from parks.runtime.scf_driver import ScfDriver
from parks.scf.loop import ScfStart
from parks.scf.occupations import Occupations

_STEP = 3e-3  # 1/bohr, to either side of a k-point
_SHARP = 1e-6  # the orbitals' residual, which the difference divides by the step
_SPARE = 4  # bands
_MIXING = 0.02  # of an empty band into a full one, at most; the error is about its square
_TOLERANCE = 3e-10  # hartree per atom, of the SCF loop


@dataclass(frozen=True)
class _Bands:
    """The Hamiltonians of one potential's rows in a complex `basis`, as a team needs them."""

    basis: ApwBasis
    teams: Teams
    operators: Sequence[CrystalHamiltonian]

    @classmethod
    def of(cls, cell: MuffinTinCell, teams: Teams, rows: Sequence[Valence]) -> "_Bands":
        basis = cell.basis().as_complex()
        return cls(basis, teams, [for_teams(row.operator, basis, teams) for row in rows])

    def at(self, spin: int, kpoint: Array, shift: Array | None = None) -> AnyBasis:
        basis = self.basis if shift is None else self.basis.shifted(shift)
        return with_rows(
            KPointBasis(basis, self.teams, kpoint, self.operators[spin]), self.operators
        )


class FieldResponse:
    """The response of a `converged` insulator along a unit `direction`. Methods are collective.

    Attributes:
        steps: of the last `self_consistent`'s SCF loops.
    """

    def __init__(self, converged: ConvergedCrystal, direction: Array, gap: float) -> None:
        self._context, self._direction, self._full = (
            converged.context,
            direction,
            converged.full_bands,
        )
        whole, lattice = converged.solver.plan.symmetry, converged.solution.mesh.lattice
        self._symmetry = whole.keeping(keeping(whole.cartesian(), direction))
        self._solver, density = converged.variant(self._symmetry, lattice)
        self._rest = self._solver.builder(density)
        # By the sum rule, no matrix element of r is over 1 / sqrt(2 gap) for each electron.
        self._field, self.steps = _MIXING * gap**1.5, 0
        self._in_field: list[EffectivePotential] = []
        self._reverses = (direction @ whole.cartesian() @ direction < -1 + 1e-9).any()

    def _teams(self, lattice: Array) -> tuple[Teams, Array, Array]:
        """Return the teams of a mesh, its points, and the electrons in a full band of each task."""
        plan, mesh = self._solver.plan, self._symmetry.mesh(lattice)
        teams = plan.teams(self._context.comm, len(mesh.points), self._context.job.options)
        return teams, mesh.points, plan.capacity * np.tile(mesh.weights, plan.spins)

    def _tolerances(self, spin: int) -> Array:
        return np.repeat(
            [_SHARP, LOOSE], [self._full[spin], max(self._full) + _SPARE - self._full[spin]]
        )

    def _positions(
        self, cell: MuffinTinCell, rows: Sequence[Valence], teams: Teams, points: Array
    ) -> Iterator[tuple[Array, LowRank]]:
        """Yield for each of the team's tasks the orbitals, and the part of r that acts on them."""
        bands, shift = _Bands.of(cell, teams, rows), _STEP * self._direction
        overlaps = [
            BlochOverlaps(cell, row.augmentations, _STEP) for row in rows[: len(self._full)]
        ]

        def of_task(spin: int, kpoint: Array) -> tuple[Array, LowRank]:
            basis, tolerances, full = (
                bands.at(spin, kpoint),
                self._tolerances(spin),
                self._full[spin],
            )
            orbitals, pencil = lowest_states(basis, tolerances)[1], pencil_of(basis, full)
            duals, slope = pencil.times(orbitals[:full])[1], 0j * orbitals[:full]
            for sign in (1, -1) if full else ():
                near = bands.at(spin, kpoint, sign * shift)
                theirs = eigenpairs(near, orbitals, tolerances, self._context.stopwatch).vectors[
                    :full
                ]
                seen = pencil.times(theirs)[1] + overlaps[spin].changes_inside(
                    basis, near, theirs, sign * shift
                )
                # In the gauge in which they differ from these by empty bands alone
                seen = np.linalg.solve(products(teams.team, orbitals[:full], seen).T, seen)
                slope += sign * seen / (2 * _STEP)
            return orbitals, LowRank(1j * slope, duals)

        for task in teams.mine:
            stop_if_overdue(teams.team)
            yield of_task(task // len(points), points[task % len(points)])

    def _moment(self, teams: Teams, position: LowRank, orbitals: Array) -> float:
        """Return this rank's part of the sum of r over the full bands of `orbitals`, in bohr."""
        full = orbitals[: len(position.left)]
        return float(np.vdot(full, position.times(teams.team, full)).real)

    def self_consistent(self, lattice: Array) -> float | None:
        """Return 4 pi times the susceptibility on a mesh; None if the SCF loop fails."""
        teams, points, weights = self._teams(lattice)
        solver, context, dipoles, self.steps = self._solver, self._context, [], 0
        with teams:
            with agreed_failure(context.comm), context.stopwatch.phase("eigensolver"):
                found = [*self._positions(solver.cell, self._rest.spins, teams, points)]
            numbers = [
                weights[task] * (self._tolerances(task // len(points)) < LOOSE)
                for task in teams.mine
            ]
            # The second-order dipole cancels between opposite fields, or by symmetry.
            for field in [self._field, -self._field][: 2 - self._reverses]:
                problem = KohnShamCrystal(solver.builder, points, teams, context.stopwatch)
                problem.basis = problem.basis.as_complex()
                problem.added = {
                    i: LowRank(field * r.left, r.right) for i, (_, r) in enumerate(found)
                }
                start = ScfStart(
                    self._rest.mixed, [u for u, _ in found], numbers, criteria.VERY_NEAR
                )
                problem.has_orbitals()
                end = (driver := ScfDriver(context)).run(
                    problem, lambda *_: Occupations(numbers, 0.0), start, _TOLERANCE
                )
                self.steps += driver.steps
                if not end.state.converged:
                    return None
                self._in_field = self._in_field or [end.potential]
                each = zip(teams.mine, found, end.state.orbitals, strict=True)
                moment = sum(weights[task] * self._moment(teams, r, u) for task, (_, r), u in each)
                dipoles.append(-total_of(context.comm, moment) / field)
        return 4 * np.pi * float(np.mean(dipoles)) / solver.cell.crystal.volume

    def in_fixed_potential(self, lattice: Array, richer: bool = False) -> float:
        """Return the same in the first field's potential, perhaps in a `richer` basis.

        Only its differences tell.
        """
        cell, builder, context = self._solver.cell, self._solver.builder, self._context
        potentials, moment = (self._rest, self._in_field[0]), 0.0
        rest, in_field = (each.spins for each in potentials)
        if richer:
            settings = replace(cell.settings.richer(), potential_cutoff=cell.cutoffs.potential)
            cell = MuffinTinCell(context.comm, cell.symmetry, settings)
            rest, in_field = (builder.valence_on(cell, each) for each in potentials)
        teams, points, weights = self._teams(lattice)
        with teams, agreed_failure(context.comm), context.stopwatch.phase("eigensolver"):
            bands, positions = (
                _Bands.of(cell, teams, in_field),
                self._positions(cell, rest, teams, points),
            )
            for (orbitals, r), task in zip(positions, teams.mine, strict=True):
                spin, point = divmod(task, len(points))
                given = orbitals, self._tolerances(spin), context.stopwatch
                added = LowRank(self._field * r.left, r.right)
                moved = eigenpairs(bands.at(spin, points[point]), *given, added).vectors
                moment += weights[task] * self._moment(teams, r, moved)
        return -4 * np.pi * total_of(context.comm, moment) / self._field / cell.crystal.volume
