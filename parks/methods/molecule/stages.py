"""The stages of a molecule's SCF loop: their bases, and their starts from what is at hand."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import hypot, prod
from typing import Literal

import numpy as np

from parks.errors import InputError
from parks.methods.mesh_overrides import mesh_overrides
from parks.methods.molecule import criteria
from parks.methods.molecule.response import Response
from parks.numerics import Array
from parks.parallel.failure import map_over_ranks
from parks.patches.local.orbitals import LocalOrbitals
from parks.patches.local.transfer import local_orbitals, portable
from parks.patches.mesh.design import MeshOverrides
from parks.patches.mesh.patch_mesh import DEFAULT_PENALTY
from parks.patches.molecule.exchange.operator import ExactExchangeSolver
from parks.patches.molecule.exchange.orbitals import OCCUPIED
from parks.patches.molecule.generalised import GeneralisedPatches, WithEmptyOrbitals
from parks.patches.molecule.kohn_sham import KohnShamPatches
from parks.patches.molecule.planning.atomic_factors import (
    DIFFUSE_DECAYS,
    AtomicFactors,
    ElementModel,
)
from parks.patches.molecule.planning.plan import MoleculePlan
from parks.patches.molecule.planning.resolution import (
    LOOSEST_PRECISION,
    TAU_PENALTY,
    Integration,
    Resolution,
    decay_within,
    for_exchange,
    for_relativity,
    radial_growth,
)
from parks.patches.molecule.spaces import MoleculeSpaces, Sizes
from parks.patches.molecule.states.alignment import is_linear
from parks.patches.molecule.states.core_hole import CoreHole
from parks.patches.molecule.states.spin import atomic_spin_density
from parks.patches.splines.portable import SplineFunctions
from parks.physics.atom.shells import Shell, has_open_d_or_f_shell
from parks.physics.atom.tables import AtomTables
from parks.physics.energy.terms.relativity import ScalarRelativity
from parks.physics.energy.total import TotalEnergy
from parks.physics.relativity import relativistic_elements
from parks.physics.systems.molecule import Molecule
from parks.physics.systems.nuclei import box_around
from parks.physics.xc.functional import Functional
from parks.physics.xc.libxc import ExchangeKernel
from parks.runtime.context import Context
from parks.runtime.events import StageStarted
from parks.scf.atomic_start import atomic_start, choose_shells, solve_atoms
from parks.scf.components import Components
from parks.scf.criteria import LEAST_GAP
from parks.scf.ensemble import EnsembleOccupations
from parks.scf.integer_occupations import IntegerOccupations
from parks.scf.loop import ScfStart, ScfState
from parks.scf.minimisation import MinimisedOccupations
from parks.scf.mixing import DiisMixer
from parks.scf.occupations import FixedSpinOccupations, FreeSpinOccupations
from parks.scf.protocol import OccupationRule

Rule = Literal["aufbau", "smeared", "ensemble", "integer", "minimised"]


@dataclass(frozen=True)
class Stage:
    """The basis and the rules of one SCF loop. Checkpoints store these attributes by name.

    Attributes:
        final: the basis is that of the options. Otherwise it is a cheap one of the default method.
        exchange: a hybrid's or a meta-GGA's own exchange is on. Until it is, the LDA stands in.
        occupations: by the aufbau principle, shared among degenerate orbitals; smeared, so that a
            free spin finds its own size; an ensemble's, which are relaxed; integer; or integer and
            minimised directly over the soft orbital rotations.
        refinements: how often the estimate has asked for a finer basis.
        anchor: the nuclei's positions when the basis was made, if they may have moved since.
        hole: the atom whose 1s orbital of spin down is kept empty, if any.
    """

    resolution: Resolution
    vacuum: float
    final: bool = False
    exchange: bool = False
    occupations: Rule = "aufbau"
    refinements: int = 0
    anchor: Array | None = None
    hole: int | None = None

    @property
    def basis(self) -> tuple[object, ...]:
        """All that sets the spline spaces."""
        return self.final, self.refinements, self.resolution, self.vacuum

    @property
    def is_integer(self) -> bool:
        """Whether the state is one determinant."""
        return self.occupations in ("integer", "minimised")


@dataclass(frozen=True)
class StageProblem:
    """A stage that is ready for the loop. For an LDA or a GGA, `problem` is `local`."""

    stage: Stage
    local: KohnShamPatches
    problem: KohnShamPatches | GeneralisedPatches
    start: ScfStart[LocalOrbitals]

    @property
    def components(self) -> Components:
        """What its SCF loop mixes."""
        if isinstance(self.problem, GeneralisedPatches):
            return self.problem.components
        return self.local.components(len(self.start.occupations))

    @property
    def mixes_plainly(self) -> bool:
        """Whether the density alone is mixed, so that its response may serve another loop."""
        return self.problem is self.local and self.stage.occupations == "aufbau"

    def result(self, state: ScfState[LocalOrbitals]) -> "StageResult":
        """Return the stage as it has ended in a `state`."""
        local = self.local
        return StageResult(self.stage, local.spaces, state, local.hartree.coefficients)


@dataclass(frozen=True)
class StageResult:
    """The last SCF `state` of a stage, with its Hartree potential's coefficients.

    It has the density's `response`, if a later loop may use that.
    """

    stage: Stage
    spaces: MoleculeSpaces
    state: ScfState[LocalOrbitals]
    hartree: Array
    response: Response | None = None


class Stages:
    """Builds the stages of one molecule. Every method is collective.

    Attributes:
        molecule: about its centre of charge, where the tiny elements keep all their digits. If its
            spin is free, its electrons are those that were adopted last.
        shaping_orbitals: the free atoms' with the functional, from which splines are contracted.
        relativistic: the atomic numbers that are so.
        added_terms: those of the energy that options have added.
        may_be_integer: whether the options allow integer occupations in place of shared ones.
        d_shells: a mask of the atoms that may have an open d or f shell.
    """

    def __init__(self, context: Context, molecule: Molecule) -> None:
        self._context, self._options = context, context.job.options
        # The last digits depend on the origin, and would tip ties between equivalent atoms.
        centred = (molecule.positions - molecule.centre).round(11)
        self.molecule = replace(molecule, positions=centred)
        self.functional = Functional(self._options.xc)
        self.added_terms = self._options.terms("molecule")
        self.relativistic = relativistic_elements(self._options.relativity, molecule.numbers)
        self.added_terms += [ScalarRelativity()] * bool(self.relativistic)
        self.adopt(molecule.electrons)
        self._shells = choose_shells(molecule, max(self.filled))
        self.atoms: dict[int, AtomTables] = {}
        self.shaping_orbitals: dict[int, dict[Shell, Array]] = {}
        options = self._options
        shares = options.unpolarized or options.smearing or options.occupations == "shared"
        self.may_be_integer, self.precision = not shares, options.precision
        self.d_shells = np.array([has_open_d_or_f_shell(number) for number in molecule.numbers])

    def adopt(self, electrons: tuple[int, ...]) -> None:
        """Give the stages from here on these electrons, by channel. Not collective."""
        self.molecule = replace(self.molecule, electrons=electrons)
        self.filling = FixedSpinOccupations(electrons, self._options.smearing)
        self.filled = [self.filling.filled_orbitals(spin) for spin in range(len(electrons))]

    def take_over(self, others: "Stages") -> None:
        """Use the free atoms that `others` of the same molecule have solved. Not collective."""
        self.atoms, self.shaping_orbitals = others.atoms, others.shaping_orbitals
        self._shells = others._shells

    def plan(self, stage: Stage) -> MoleculePlan:
        """Return the meshes of a stage, and their division over the ranks."""
        positions, anchor = self.molecule.positions, stage.anchor
        if anchor is not None and (plan := self._plan_at(anchor, stage)).follow(anchor, positions):
            return plan
        return self._plan_at(positions, stage)

    def _plan_at(self, positions: Array, stage: Stage) -> MoleculePlan:
        options, resolution = self._options, stage.resolution
        vacuum = options.vacuum or stage.vacuum
        if self.relativistic:
            resolution = for_relativity(resolution, min(self.relativistic), stage.final)
        if self.functional.exact_exchange and options.method != "dg-iga":
            resolution = for_exchange(resolution, hypot(*np.ptp(positions, axis=0)) / 2)
        given = self.molecule.numbers, positions, resolution, vacuum, self._context.ranks
        of_tau = self.functional.uses_tau and resolution.dropped
        penalty = DEFAULT_PENALTY * (TAU_PENALTY if of_tau else 1)
        if not stage.final:
            return MoleculePlan(*given, MeshOverrides("dg-iga", penalty), self._context.comm)
        overrides = mesh_overrides(options, box_around(positions, vacuum), penalty)
        if overrides.patches is not None and options.vacuum is None:
            raise InputError("A molecule's own patches need a fixed box. Set 'vacuum'.")
        return MoleculePlan(*given, overrides, self._context.comm)

    def _solved_atoms(self) -> dict[int, AtomTables]:
        given = self._context.comm, self.molecule, self._shells, self.relativistic
        self.atoms = self.atoms or solve_atoms(*given)
        return self.atoms

    def _atomic_factors(self, plan: MoleculePlan) -> AtomicFactors | None:
        if not plan.resolution.dropped:
            return None
        atoms, molecule, comm = self._solved_atoms(), self.molecule, self._context.comm
        growth = radial_growth(self.precision, self.functional.uses_tau)

        def solved(number: int) -> dict[Shell, Array]:
            electrons = min(number, molecule.electrons_on(number))
            return atoms[number].with_functional(number, electrons, self.functional, growth)

        self.shaping_orbitals = self.shaping_orbitals or map_over_ranks(comm, atoms, solved)
        decay = decay_within(plan.vacuum, self.precision)
        # No shell for a spare orbital alone, so that a found spin has a stated one's basis.
        shells = choose_shells(molecule, max(self.filled) - 1)
        orbitals = {
            z: {shell: radial for shell, radial in own.items() if shell in shells[z]}
            for z, own in self.shaping_orbitals.items()
        }
        decays = [decay, *DIFFUSE_DECAYS * plan.resolution.diffuse]
        models = {z: ElementModel(z, atoms[z].radii, orbitals[z], decays) for z in atoms}
        return AtomicFactors(plan.numbers, molecule.positions, models)

    def sizes(self, plan: MoleculePlan) -> tuple[list[tuple[int, ...]], list[int]]:
        """Return each patch's functions along each axis, and its points, and build no space."""
        patches, mesh = range(len(plan.points)), plan.mesh
        if (atomic := self._atomic_factors(plan)) is None:
            return [*map(mesh.shape, patches)], plan.points

        def of(patch: int) -> tuple[tuple[int, ...], int]:
            factors = atomic.of_patch(mesh, patch, plan.dropped(patch))
            points = map(plan.resolution.loop.quadrature.size, plan.grid_patch(patch, factors))
            return tuple(c.shape[1] for c in factors), prod(points)

        found = map_over_ranks(self._context.comm, patches, of).values()
        return [shape for shape, _ in found], [points for _, points in found]

    def spaces(
        self, stage: Stage, like: SplineFunctions | None = None, sizes: Sizes | None = None
    ) -> MoleculeSpaces:
        """Build a stage's spline spaces, and report that the stage has begun.

        They are contracted `like` some functions, if those lie on the same knots. Or they keep the
        last geometry's `sizes`, if the plan has followed the nuclei.
        """
        comm, plan, final = self._context.comm, self.plan(stage), stage.final
        known = like.factors_for(comm, plan.partition) if like and like.lie_on(plan.mesh) else None
        atomic, sizes = self._atomic_factors(plan), sizes if plan.has_followed else None
        spaces = MoleculeSpaces.build(comm, plan, atomic, known, sizes)
        shapes = spaces.orbitals.space.layout.shapes
        self._context.observe(StageStarted(plan, shapes, spaces.points, final))
        return spaces

    def kohn_sham(
        self,
        spaces: MoleculeSpaces,
        integration: Integration,
        hartree: Array | None = None,
        exchange_solvers: Sequence[ExactExchangeSolver] = (),
        stands_in: bool = False,
    ) -> KohnShamPatches:
        """Build the Kohn-Sham equations; with the LDA if that `stands_in` for the functional."""
        functional = Functional("lda") if stands_in else self.functional
        faint = integration.faint_density
        loose = self.precision >= criteria.TABULATED_PRECISION
        tabulated = faint > 0 or (loose and spaces.orbitals.space.is_contracted)
        problem = KohnShamPatches(
            self.molecule,
            TotalEnergy.of_molecule(functional, self.added_terms, faint, tabulated),
            self._solved_atoms(),
            spaces,
            integration,
            self._context.stopwatch,
            hartree,
            exchange_solvers,
        )
        if integration is spaces.plan.resolution.loop:  # what it leaves out enters only squared
            numbers = self.molecule.numbers[spaces.plan.atoms]
            problem.light = {int(patch) for patch in np.flatnonzero(numbers == 1)}
        return problem

    def stands_in(self, stage: Stage) -> bool:
        """Return whether the LDA stands in for the functional in a stage. Not collective."""
        return self.functional.needs_orbitals and not stage.exchange

    def exchange_solvers(
        self, stage: Stage, spaces: MoleculeSpaces, spins: int, in_loop: bool = True
    ) -> list[ExactExchangeSolver]:
        """Return a solver for each spin; none without exact exchange. Not collective."""
        near, far, omega = self.functional.exchange
        kernel = ExchangeKernel(near * spins / 2, far * spins / 2, omega)
        allowed = min(self.precision, LOOSEST_PRECISION) / spins / 10**stage.refinements
        few = len(self.molecule.numbers) <= criteria.FEW_ATOMS
        allowed *= criteria.EXCHANGE_OF_FEW_ATOMS if few else 1.0
        if in_loop:
            allowed *= (
                criteria.EXCHANGE_IN_THE_LOOP if stage.final else criteria.EXCHANGE_AT_THE_START
            )
        rounding = criteria.EXCHANGE_ROUNDING * self.molecule.numbers.max() ** (5 / 3)
        given = spaces, kernel, allowed, allowed > rounding and (in_loop or not few)
        return [ExactExchangeSolver(*given) for _ in range(spins) if near or far]

    def from_atoms(
        self,
        stage: Stage,
        spaces: MoleculeSpaces,
        known: ScfStart[LocalOrbitals] | None = None,
        moments: Array | None = None,
    ) -> StageProblem:
        """Start a stage from the free atoms, helped by any `known` orbitals and occupations.

        Without those, the atoms have these `moments`, or else the molecule's.
        """
        local = self.kohn_sham(spaces, spaces.plan.resolution.loop, stands_in=self.stands_in(stage))
        if moments is None and known is None:
            moments = self.molecule.moments
        spin = None if moments is None else atomic_spin_density(local, moments)
        return StageProblem(stage, local, local, atomic_start(local, self.filling, known, spin))

    def from_orbitals(
        self,
        stage: Stage,
        spaces: MoleculeSpaces,
        known: ScfStart[LocalOrbitals],
        hartree: Array | None = None,
    ) -> StageProblem:
        """Start a stage from `known` orbitals, and any coefficients of the `hartree` potential."""
        spins = len(known.orbitals)
        solvers = self.exchange_solvers(stage, spaces, spins) if stage.exchange else []
        local = self.kohn_sham(
            spaces, spaces.plan.resolution.loop, hartree, solvers, stands_in=self.stands_in(stage)
        )
        problem: KohnShamPatches | GeneralisedPatches = local
        if stage.hole is not None:
            known = CoreHole(local, stage.hole).opened(known)
        if stage.exchange:
            reference = local.exchange_factors(known.orbitals, known.occupations)
            if solvers and stage.occupations == "minimised":
                problem = WithEmptyOrbitals(local, reference, self.functional.exchange)
            else:
                problem = GeneralisedPatches(local, spins, reference)
                known = _occupied(known, stage.hole is not None) if solvers else known
        density = problem.density(known.orbitals, known.occupations)
        return StageProblem(stage, local, problem, replace(known, density=density))

    def after(self, last: StageResult, stage: Stage) -> StageProblem:
        """Start a stage from those orbitals of the `last` one that still matter."""
        known, old, hartree = self.kept(last), last.spaces, last.hartree
        spaces = old
        if stage.basis != last.stage.basis:
            spaces = self.spaces(stage)
            orbitals = [
                local_orbitals(spaces.kinetic, portable(old.orbitals.space, [u]))
                for u in known.orbitals
            ]
            known = replace(known, orbitals=orbitals)
            hartree = spaces.hartree.space.project(old.hartree.space, hartree[None])[0]
        following = self.from_orbitals(stage, spaces, known, hartree)
        if last.response and following.mixes_plainly and old.plan.atoms and spaces.plan.atoms:
            start = last.response.lent_to(following.start, following.local.grid)
            return replace(following, start=start)
        return following

    def kept(self, last: StageResult) -> ScfStart[LocalOrbitals]:
        """Return the filled orbitals and those just above them, as a start with no density yet."""
        state, window = last.state, LEAST_GAP if last.stage.is_integer else criteria.STAGE_WINDOW
        counts = [self.filling.states_within(e, s, window) for s, e in enumerate(state.eigenvalues)]
        for spin, f in enumerate(state.occupations.numbers if last.stage.is_integer else ()):
            counts[spin] = max(counts[spin], len(np.trim_zeros(f, "b")))
        orbitals = [u[:count] for u, count in zip(state.orbitals, counts, strict=True)]
        numbers = [f[:count] for f, count in zip(state.occupations.numbers, counts, strict=True)]
        return ScfStart(np.empty(0), orbitals, numbers, criteria.STAGE_RESIDUAL)

    def occupation_rule(self, current: StageProblem, mixer: DiisMixer) -> OccupationRule:
        """Return the rule for a stage's loop. Each spin keeps its electrons, unless it is free."""
        stage, start, name = current.stage, current.start, current.stage.occupations
        if stage.hole is not None:
            hole, whole = CoreHole(current.local, stage.hole), replace(stage, hole=None)
            closed = replace(current, stage=whole, start=hole.closed(start))
            return hole.kept_by(self.occupation_rule(closed, mixer))
        smearing = max(self._options.smearing, criteria.SMEARING * (name == "smeared"))
        if name == "smeared" and self.molecule.spin_is_free:
            return FreeSpinOccupations(sum(self.molecule.electrons), smearing)
        if stage.is_integer:
            rule = MinimisedOccupations if name == "minimised" else IntegerOccupations
            return rule(self._context.comm, start, mixer, *self._slack(stage))
        filling = FixedSpinOccupations(tuple(round(f.sum()) for f in start.occupations), smearing)
        return EnsembleOccupations(filling, current.local) if name == "ensemble" else filling

    def _slack(self, stage: Stage) -> tuple[float, bool]:
        """Return the gradient in hartree that a free rotation may keep, and if it may at once."""
        options, linear = self._options, is_linear(self.molecule.positions)
        if not stage.final and stage.occupations == "minimised":
            return criteria.SLACK * criteria.D_SHELL_PRECISION, True
        if not stage.final:
            return criteria.START_SLACK, linear
        precision = min(
            self.precision, criteria.D_SHELL_PRECISION if self.d_shells.any() else np.inf
        )
        # The slack would also hide a part of a soft response, which a sharp tolerance is for.
        return criteria.SLACK * precision, linear and not (options.scf_tolerance or options.field)


def _occupied(known: ScfStart[LocalOrbitals], has_hole: bool) -> ScfStart[LocalOrbitals]:
    """Keep only the orbitals that take part in exchange, and any core hole."""
    kept = [f > OCCUPIED for f in known.occupations]
    kept[-1][:1] |= has_hole
    orbitals = [u[some] for u, some in zip(known.orbitals, kept, strict=True)]
    numbers = [f[some] for f, some in zip(known.occupations, kept, strict=True)]
    return replace(known, orbitals=orbitals, occupations=numbers)
