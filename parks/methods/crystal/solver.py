"""The self-consistent state of a crystal at one volume: on a coarse mesh, then on the final one."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from parks.methods.crystal import criteria
from parks.methods.crystal.bands import FixedBands
from parks.methods.crystal.planning.plan import CrystalPlan
from parks.methods.crystal.sample import BandSample
from parks.muffintin.basis.kept_bands import KeptBands
from parks.muffintin.cell import MuffinTinCell
from parks.muffintin.density.portable import PortableDensity
from parks.muffintin.density.superposition import superposed_atoms
from parks.muffintin.effective_potential import EffectivePotential, PotentialBuilder
from parks.muffintin.geometry.kpoints import KPointMesh, diagonal_of, keeps, shape_at, size_of
from parks.muffintin.kohn_sham import KohnShamCrystal
from parks.muffintin.stoner import StonerTest
from parks.muffintin.terms.reference import AtomicReference
from parks.numerics import Array
from parks.physics.xc.functional import Functional
from parks.results.hdf5.store import Stored
from parks.results.hdf5.waves import read_into, stored_density
from parks.runtime.context import Context
from parks.runtime.events import KPointsChosen
from parks.runtime.scf_driver import Reader, Resumable, ScfDriver, Verdict
from parks.scf.loop import ScfHistory, ScfStart, ScfState, lent
from parks.scf.occupations import FermiOccupations

_ADVICE = "or try more smearing or more k-points"


@dataclass(frozen=True)
class CrystalSolution:
    """The last SCF step. `eigenvalues` and `fillings`, up to 1, are (spins, k-points, bands).

    `proposal` is the density that a further step would have started from. `forces_and_stress` are
    those of `KohnShamCrystal`, if they were asked for, as is `stoner`. `response` is the loop's
    history, and `bands` has this rank's if other volumes will follow. The error estimate starts
    from the `sample`. `orbital_moments` are there if the energy has spin-orbit coupling.
    """

    mesh: KPointMesh
    state: ScfState
    failure: str | None
    potential: EffectivePotential
    eigenvalues: Array
    fillings: Array
    unknowns: int
    proposal: Array
    sample: BandSample
    forces_and_stress: tuple[Array, Array] | None = None
    response: ScfHistory | None = None
    bands: Sequence[KeptBands] = ()
    stoner: StonerTest | None = None
    orbital_moments: Array | None = None


@dataclass(frozen=True)
class Progress:
    """Where an SCF loop starts, or goes on; `good_steps` have met the tolerance in a row.

    Attributes:
        lattice: that of the loop's mesh, unless it is the planned one.
        residual: about what the first step will find. Its orbitals are solved accordingly.
        response: the history of a loop on another mesh or at another volume, in the same basis.
        bands: this rank's at another volume, on the planned mesh.
    """

    density: Array
    lattice: Array | None = None
    history: ScfHistory | None = None
    good_steps: int = 0
    residual: float = criteria.FAR
    response: ScfHistory | None = None
    bands: Sequence[KeptBands] = ()


@dataclass(frozen=True)
class _Aim:
    """When an SCF loop ends, and what follows it; see `CrystalSolver.solve`."""

    tolerance: float
    limit: int
    polish: bool = False
    forces: bool = False
    stoner: bool = False
    aside: bool = False


class CrystalSolver:
    """Solves a planned crystal at a ratio of its volume. Every method is collective.

    Densities are laid out alike at all volumes up to the ratio `largest`. The `plan` may be
    replaced by one that differs in its mesh alone.
    """

    def __init__(
        self, context: Context, plan: CrystalPlan, ratio: float = 1.0, largest: float = 1.0
    ) -> None:
        self._context, self.plan, self._options = context, plan, context.job.options
        self._states, self.driver, self.ratio = plan.states, ScfDriver(context), ratio
        self._largest = largest
        with context.stopwatch.phase("set-up"):
            self.cell = MuffinTinCell(
                context.comm,
                plan.symmetry.scaled(ratio),
                plan.settings,
                (largest / ratio) ** (1 / 3),
                plan.sites,
            )
            options, added = self._options, self._options.terms("crystal")
            functional = Functional(options.xc)
            if options.relativity == "auto" and functional.becke_johnson is None:
                added.append(AtomicReference(options.xc))
            roughly = self.precision >= criteria.TABULATED
            self.builder = PotentialBuilder(
                self.cell, functional, context.stopwatch, added, roughly
            )

    def with_plan(self, plan: CrystalPlan) -> "CrystalSolver":
        """Return a solver for another basis of the same crystal, which counts the steps on."""
        other = CrystalSolver(self._context, plan, self.ratio, self._largest)
        other.driver.steps = self.driver.steps
        return other

    @property
    def precision(self) -> float:
        """The hartree per atom for which the basis is chosen."""
        return self.plan.precision or self._options.precision

    def taken_from(self, other: "CrystalSolver", density: Array) -> Array:
        """Convert the densities by spin of a solver for another basis at this volume."""
        return np.array([self.cell.padded(other.cell, spin) for spin in density])

    @cached_property
    def atoms(self) -> Array:
        """The superposed free atoms' densities, by spin."""
        with self._context.stopwatch.phase("set-up"):
            return superposed_atoms(self.cell, self.builder.coulomb)

    def bands(self, potential: EffectivePotential, small: bool = False) -> FixedBands:
        """Return the bands in a fixed potential, in the planned basis or in a `small` one."""
        return FixedBands.of(self._context, self.plan, self.builder, potential, small)

    def start(self, bonding: Array | None = None, coarsely: bool = False) -> Progress:
        """Return any checkpoint's state; else the free atoms, plus any `bonding` density.

        A start `coarsely` is on a coarse mesh, whatever the planned one.
        """
        if resumed := self.driver.resumed(self._restored):
            return resumed
        sampling = self.plan.sampling
        coarse = np.diag(shape_at(self.cell.crystal, criteria.COARSE_SPACING))
        if coarsely:
            first = sampling.at_spacing(criteria.FIRST_SPACING)
            first = min(sampling.mesh.lattice, first, key=size_of) if sampling.settled else first
            return Progress(self.bonded(bonding), first)
        worthwhile = (
            bonding is None
            and 6 * size_of(coarse) < sampling.mesh.size
            and keeps(sampling.mesh.rotations, coarse).all()
            and self._options.max_iterations > 10
        )
        return Progress(self.bonded(bonding), coarse if worthwhile else None)

    def rough(self, progress: Progress) -> CrystalSolution:
        """Iterate on the coarse mesh. Only a run that must end has a failure then."""
        assert progress.lattice is not None
        mesh, limit = self.plan.sampling.mesh_of(progress.lattice), self._options.max_iterations
        rough = self._converge(mesh, progress, _Aim(criteria.COARSE_TOLERANCE, max(limit // 2, 1)))
        if not self.driver.must_end:
            return replace(rough, failure=None)
        return replace(rough, failure=rough.failure or self.driver.failure(rough.state, _ADVICE))

    def aside(self, progress: Progress) -> CrystalSolution:
        """Iterate on a coarse mesh for an estimate: with no log, no checkpoint and no check."""
        assert progress.lattice is not None
        tolerance, steps = min(criteria.COARSE_TOLERANCE, self.precision / 100), self.driver.steps
        aim = _Aim(tolerance, steps + max(self._options.max_iterations // 2, 1), aside=True)
        solution = self._converge(self.plan.sampling.mesh_of(progress.lattice), progress, aim)
        self.driver.steps = steps
        return solution

    def quietly(self, density: Array) -> CrystalSolution:
        """Iterate on the planned mesh from a `density` nearby, with no log and no checkpoint."""
        aim = _Aim(criteria.POLISHED * 10, self._options.max_iterations, aside=True)
        return self._converge(self.plan.mesh, Progress(density, residual=criteria.NEAR), aim)

    def solve(
        self,
        progress: Progress,
        polish: bool = True,
        energy_only: bool = False,
        forces: bool = False,
        stoner: bool = False,
    ) -> CrystalSolution:
        """Iterate to self-consistency on the planned mesh, after any coarse one.

        With `polish`, up to two more steps follow convergence. A GGA's energy errs in first order
        by about 1e-3 of the residual, and they keep that from telling eigensolvers apart.
        With `energy_only`, the density and the eigenvalues may stay rougher. With `stoner`, a state
        without spin gets Stoner's test.
        """
        options, mesh = self._options, self.plan.mesh
        if progress.lattice is not None and not np.array_equal(progress.lattice, mesh.lattice):
            if (rough := self.rough(progress)).failure is not None:
                return rough
            progress = Progress(rough.proposal, residual=criteria.NEAR, response=rough.response)
        loosest = criteria.EOS_TOLERANCE if self.plan.precision else criteria.ENERGY_TOLERANCE
        tolerance = min(1e-3 * self.precision, loosest if energy_only else criteria.TOLERANCE)
        if not polish:  # a soft crystal's curve would show that error
            tolerance = min(tolerance, max(10 * self.precision**2, criteria.POLISHED))
        if options.scf_tolerance:
            tolerance = options.scf_tolerance / len(self.plan.sampling.solved.sources)
            polish = False
        polish &= (
            len(self.cell.radii) <= criteria.MOST_POLISHED or self.precision < criteria.TABULATED
        )
        stoner &= self.cell.crystal.moments is None
        aim = _Aim(tolerance, options.max_iterations, polish, forces, stoner)
        return self._converge(mesh, progress, aim)

    def bonded(self, bonding: Array | None) -> Array:
        """Return the free atoms' densities plus any `bonding` one, with the right charge."""
        return self.atoms if bonding is None else self.atoms + self._as_change(bonding)

    def _as_change(self, change: Array) -> Array:
        """Make a change of the densities at another volume fit this one, and hold no charge."""
        cell, coulomb = self.cell, self.builder.coulomb
        fitted = np.array([coulomb.joined(*cell.split(row)) for row in change])
        for first, matrices in cell.matrices(fitted).items():
            matrices[:] = cell.matrices(change)[first]
        rho = cell.with_tau(fitted)[0]
        added = rho.sum(axis=0)
        rho += (cell.with_electron_count(added, 0.0) - added) / len(rho)
        return fitted

    def adopted(self, response: ScfHistory | None) -> ScfHistory | None:
        """Convert the history of a loop at another volume, of which only differences count."""
        return response and replace(
            response, densities=list(map(self._as_change, response.densities))
        )

    def stored(
        self, mesh: KPointMesh, density: Array, history: ScfHistory | None, good_steps: int
    ) -> Stored:
        """Return a checkpoint's part. It needs no orbitals: each step solves for them afresh."""
        earlier = history.densities if history else []
        densities = PortableDensity.of(self.cell, np.concatenate([density, *earlier]))
        header, rows = stored_density(self._context.comm, "densities", densities)
        shape = diagonal_of(mesh.lattice) or mesh.lattice.tolist()
        header["scf"] = {"mesh": shape, "states": self._states, "good_steps": good_steps}
        header["scf"]["history"] = history and history.numbers
        return header | {"kept": asdict(self.plan.kept)}, rows

    def _restored(self, entries: dict[str, Any], read: Reader) -> Progress:
        """Return where the loop that was `stored` goes on."""
        header, densities = entries["scf"], read(partial(read_into, self.cell, name="densities"))
        self._states = header["states"]
        rows = self.cell.crystal.spin_rows * (1 + self.plan.settings.tau)
        density, *earlier = np.split(densities, len(densities) // rows)
        history = header["history"] and ScfHistory(earlier, header["history"])
        lattice = (
            np.diag(header["mesh"]) if np.ndim(header["mesh"]) == 1 else np.array(header["mesh"])
        )
        return Progress(density, lattice, history, header["good_steps"])

    def _converge(self, mesh: KPointMesh, progress: Progress, aim: _Aim) -> CrystalSolution:
        context, spins = self._context, self.plan.spins
        tolerance, limit = aim.tolerance, aim.limit
        with self.plan.teams(context.comm, len(mesh.points), self._options) as teams:
            if not aim.aside:
                context.observe(KPointsChosen(mesh, self._states, teams.count))
            problem = KohnShamCrystal(self.builder, mesh.points, teams, context.stopwatch)
            weights = np.tile(mesh.weights, spins) * self.plan.capacity
            fill = FermiOccupations(self.plan.electrons, self._options.smearing, weights, teams)
            start = ScfStart(
                progress.density,
                [np.empty((self._states, 0)) for _ in teams.mine],
                [np.full(self._states, weights[task]) for task in teams.mine],
                residual=progress.residual,
                history=progress.history or lent(progress.response, progress.residual),
            )
            start = problem.start_from(start, progress.bands)
            good_steps, fillings, history = progress.good_steps, np.empty(0), None

            def judge(state: ScfState, _potential: object) -> Verdict:
                nonlocal good_steps, fillings, history
                history = state.following.history if state.following else None
                good_steps = good_steps + 1 if state.residual**2 < tolerance else 0
                fillings = np.array(teams.gather(state.occupations.numbers)) / weights[:, None]
                return Verdict.DONE if good_steps > 2 or _lacks_bands(fillings) else Verdict.GO_ON

            ahead = criteria.STEPS_TO_MOVE_ON * len(self.plan.mesh.points) / len(mesh.points)
            resumable = Resumable(
                lambda start: self.stored(mesh, start.density, start.history, good_steps), ahead
            )
            sharpest = criteria.POLISHED if aim.polish else tolerance
            stored = None if aim.aside else resumable
            end = self.driver.run(
                problem, fill, start, sharpest, judge, resumable=stored, limit=limit
            )
            eigenvalues, forces, stoner = np.array(teams.gather(end.state.eigenvalues)), None, None
            shape = spins, len(mesh.points), -1
            sample = BandSample.of(mesh.weights, fillings.reshape(shape), teams, end.state.orbitals)
            followed = self._largest > 1 and mesh is self.plan.mesh
            bands = problem.kept_bands(end.state) if followed else ()
            too_few, stopped = _lacks_bands(fillings), self.driver.stopped
            failed = too_few or stopped or not good_steps
            if aim.forces and not failed:
                with context.stopwatch.phase("forces"):
                    forces = problem.forces_and_stress(end.state, end.potential)
            if aim.stoner and not (too_few or stopped):
                with context.stopwatch.phase("Stoner test"):
                    stoner = problem.stoner_test(end.state, end.potential, fillings, mesh.weights)
        if too_few and self.driver.steps < limit and not stopped:
            self._states += 3 + self._states // 4
            return self._converge(mesh, Progress(end.potential.mixed), aim)
        operator = end.potential.spins[0].operator
        return CrystalSolution(
            mesh,
            replace(end.state, orbitals=[]),
            self.driver.failure(end.state, _ADVICE) if failed else None,
            end.potential,
            eigenvalues.reshape(shape),
            fillings.reshape(shape),
            problem.basis.size(mesh.points[0], operator),
            end.next_density,
            sample,
            forces,
            history,
            bands,
            stoner,
            problem.orbital_moments,
        )


def _lacks_bands(fillings: Array) -> bool:
    """Return whether the highest band of any eigenproblem holds electrons."""
    return bool(fillings[:, -1].max() > criteria.EMPTY)
