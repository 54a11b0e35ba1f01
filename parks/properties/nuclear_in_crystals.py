"""The values at a crystal's nuclei and its core levels, on richer bases and finer meshes."""

from collections.abc import Callable
from dataclasses import replace
from functools import reduce
from operator import add
from typing import Any

import numpy as np

from parks.methods.crystal import criteria
from parks.methods.crystal.converged import ConvergedCrystal
from parks.methods.crystal.refinement import richer
from parks.methods.ground_state import GroundState
from parks.muffintin.at_nuclei import at_nuclei
from parks.muffintin.core_states import CoreSolver
from parks.muffintin.geometry.kpoints import size_of
from parks.physics.atom.nuclear_operators import AtNuclei
from parks.properties.basis_limit import Values, excess_of, scale_of, with_errors
from parks.properties.findings import Findings
from parks.runtime.context import Context
from parks.runtime.events import Note

_STEP, _MOST = 10.0, 3  # of the precision from one basis to the next; steps of each kind
_LOOSER = 3.0  # than a molecule's aims, since a metal's mesh converges slowly


class CrystalLimit:
    """Refines the basis and the mesh apart, and adds up what each changes. Methods are collective.

    The error is the sum of their last changes. What the options fix is not refined, and adds none.
    """

    def __init__(
        self,
        context: Context,
        state: GroundState,
        errors: Callable[[Values, Values], Values],
        aims: Callable[[Values], Values],
    ) -> None:
        self._context, self._errors, self._aims, self._steps = context, errors, aims, 0
        self._ground = ground = ConvergedCrystal.of(state)
        self._last = dict.fromkeys(["basis", "mesh"], ground)
        self._known: dict[str, list[Any]] = context.checkpoints.progress("nuclei", {})
        first = self._values(ground)
        for kind in self._last:
            self._known.setdefault(kind, [first])

    def _values(self, converged: ConvergedCrystal) -> dict[str, Any]:
        """Return the values of the given cell's atoms, with core levels from the Fermi level."""
        solver, solution = converged.solver, converged.solution
        potential, sources = solution.potential, solver.plan.sampling.solved.sources
        coulomb = solver.builder.coulomb.solve(potential.density.sum(axis=0), nuclei=True).fields
        found = at_nuclei(solver.cell, potential.density, coulomb)._asdict()
        levels, zero = (
            CoreSolver(solver.cell).levels(potential.felt),
            solution.state.occupations.fermi_level,
        )
        levels = [{name: e - zero for name, e in levels[atom].items()} for atom in sources]
        return self._context.comm.bcast(
            {name: x[sources].tolist() for name, x in found.items()} | {"levels": levels}
        )

    def _refine(self, kind: str) -> str | None:
        """Add the next values of a `kind`, if there are any; return why that has failed."""
        ground, last, level = self._ground, self._last[kind], len(self._known[kind])
        plan, lattice = ground.solver.plan, ground.solution.mesh.lattice
        if kind == "basis":
            precision = max(min(ground.solver.precision, 1e-3) / _STEP**level, criteria.TIGHTEST)
            if precision >= last.solver.precision or not (
                finer := richer(self._context, plan, precision)
            ):
                del self._last[kind]
                return None
            solver = last.solver.with_plan(finer.settled(lattice))
            density, text = (
                solver.taken_from(last.solver, last.solution.proposal),
                f"the basis for {precision:.0e}",
            )
        else:
            for _ in range(level):
                lattice = plan.sampling.finer(lattice)
            solver, density = last.variant(plan.symmetry, lattice)
            text = f"{size_of(lattice):,} k-points"
        if ground.must_stop():
            return self._context.checkpoints.why_stopped()
        self._context.observe(Note(f"  The values at the nuclei, with {text}"))
        solver.driver.steps = 0
        solution = solver.quietly(density)
        self._steps += solver.driver.steps
        if solution.failure is not None:
            return f"For the values at the nuclei, with {text}: {solution.failure}"
        self._last[kind] = replace(ground, solver=solver, solution=solution)
        self._known[kind].append(self._values(self._last[kind]))
        return None

    def _changes(self, kind: str) -> Values:
        before, last = map(_arrays, self._known[kind][-2:]) if self._known[kind][1:] else ({}, {})
        return self._errors(last, before)

    def _excess(self, errors: Values) -> float:
        aims = self._aims(_arrays(self._known["basis"][-1]))
        scale = _LOOSER * scale_of(self._context.job.options.precision)
        return excess_of(errors, aims) / scale if errors else np.inf

    def findings(self) -> Findings:
        """Return the values and the core levels, with any errors."""
        options, known = self._context.job.options, self._known
        if options.kpts or options.kspacing:
            del self._last["mesh"]
        for kind in list(self._last):
            while (
                kind in self._last
                and len(known[kind]) <= _MOST
                and self._excess(self._changes(kind)) > 0.5
            ):
                if failure := self._refine(kind):
                    return Findings({}, failure=failure, iterations=self._steps)
        first, basis, mesh = map(
            _arrays, (known["basis"][0], known["basis"][-1], known["mesh"][-1])
        )
        values: Values = {name: basis[name] + mesh[name] - first[name] for name in first}
        changes = [found for kind in known if (found := self._changes(kind))]
        errors: Values = {
            name: reduce(add, (x[name] for x in changes)) for name in values if changes
        }
        excess = self._excess(errors)
        doubt = (
            f"The error of the values at the nuclei is {excess:.2g} times what the precision asks "
            "for. See their error bars; a finer --kspacing or more --smearing may help."
        )
        keys = with_errors(values, errors) | self._core_levels()
        return Findings(keys, [doubt] * bool(errors and excess > 1), iterations=self._steps)

    def _core_levels(self) -> dict[str, Any]:
        """Return the ground state's levels, each with the most that one of its atom's has moved."""
        own, zero = (
            self._known["basis"][0]["levels"],
            self._ground.solution.state.occupations.fermi_level,
        )
        keys: dict[str, Any] = {"core_levels": [{k: e + zero for k, e in x.items()} for x in own]}
        others = [each[-1]["levels"] for each in self._known.values() if each[1:]]
        moves = [
            [
                max((abs(e - old[k]) for k, e in new.items() if k in old), default=0.0)
                for old, new in zip(own, other, strict=True)
            ]
            for other in others
        ]
        return keys | ({"core_levels_error": (2 * np.sum(moves, axis=0)).tolist()} if moves else {})


def _arrays(known: dict[str, Any]) -> Values:
    return {name: np.array(known[name]) for name in AtNuclei._fields}
