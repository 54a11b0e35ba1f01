"""A crystal in its lowest magnetic order, as a `Method`."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np

from parks.methods.crystal.guess import GeometryGuess
from parks.methods.crystal.method import CrystalMethod
from parks.methods.crystal.search.magnetism import (
    OrderSearch,
    has_d_shell,
    is_in_doubt,
    stoner_note,
)
from parks.methods.crystal.search.occupations import OccupationSearch, started
from parks.methods.ground_state import GroundState
from parks.numerics import Array
from parks.physics.systems.crystal import Crystal
from parks.physics.xc.functional import Functional

_NO_SPIN = {"unpolarized": True}


class LowestOrderMethod(CrystalMethod):
    """A `CrystalMethod` that first finds the magnetic order, if the crystal's spin is free.

    With an open d or f shell, the search comes first. Any other crystal is seldom magnetic, so it
    is solved without spin, and the search follows only if Stoner's test leaves a doubt. With a
    Hubbard term, the lowest occupation matrices in that order are searched for next.
    """

    def _solve(self, system: Crystal, guess: object, energy_only: bool) -> GroundState:
        if not system.spin_is_free:
            if not self._seeks_occupations(system):
                return super()._solve(system, guess, energy_only)
            return self._in_order(system, system.moments, None, energy_only, [])
        search, plain = OrderSearch(self.context, self.system, self._crystal_plan), None
        likely = has_d_shell(system) or system.moments is not None
        if not (search.has_begun or likely or self._seeks_occupations(system)):
            plain = replace(super()._solve(system, None, energy_only), spin=_NO_SPIN)
            ended = (
                self.context.checkpoints.stopped or plain.iterations >= self.options.max_iterations
            )
            if (product := plain.keys["stoner_product"]) is None or (plain.failure and ended):
                return plain
            doubt = is_in_doubt(system, product)
            self.context.observe(stoner_note(product, doubt))
            if not doubt:
                return plain
        earlier = plain.iterations if plain else 0
        if (unfinished := search.run()) is not None:
            return replace(unfinished, iterations=earlier + unfinished.iterations)
        found: dict[str, Any] = {"magnetic_orders": [*map(asdict, search.compared())] or None}
        if plain is not None and search.moments is None:
            return _after(plain, search.steps, found)
        # With `magnetic`, there are two spins even if the search has found no moment.
        moments = system.moments if search.moments is None else np.array(search.moments)
        fits = search.moments is not None or moments is None
        orders = [x.start for x in search.compared() if x.start]
        guess = search.guess if fits else None
        state = self._in_order(system, moments, guess, energy_only, orders)
        spin = _NO_SPIN if moments is None else {"moments": moments.tolist()}
        spin = {} if "moments" in state.spin else spin
        found |= {} if search.product is None else {"stoner_product": search.product}
        return _after(replace(state, spin={**spin, **state.spin}), earlier + search.steps, found)

    def _seeks_occupations(self, system: Crystal) -> bool:
        correlated = (self.options.hubbard or {}).keys() & {*system.symbols}
        return bool(correlated) and system.occupations is None

    def _in_order(
        self,
        system: Crystal,
        moments: Array | None,
        guess: GeometryGuess | None,
        energy_only: bool,
        orders: list[list[float]],
    ) -> GroundState:
        """Solve with these `moments`, or with the lowest occupation matrices in any `orders`."""
        start, search = replace(self.system, moments=moments), None
        if self._seeks_occupations(system):
            # Even if every order has lost its moments, filled orbitals may keep them.
            revived = moments is None and bool(orders)
            tried = replace(start, moments=np.array(orders[0])) if revived else start
            given = tried, self._crystal_plan, None if revived else guess, orders
            search = OccupationSearch(self.context, *given)
            if (unfinished := search.run()) is not None:
                return unfinished
            found = search.start
            if revived and not found["shell_occupations"]:
                found["moments"] = None
            else:
                guess = search.guess
            start = started(start, found)
        if not start.coincides_with(self.system):
            self._last = None
            self.plan(start)
        if Functional(self.options.xc).becke_johnson is not None:
            guess = None  # the trials have no tau
        system = replace(system, moments=start.moments, occupations=start.occupations)
        state = super()._solve(system, guess, energy_only)
        if search is None:
            return state
        state = replace(state, spin={name: x for name, x in found.items() if x is not None})
        return _after(state, search.trials.steps, {"occupation_trials": search.compared()})


def _after(state: GroundState, steps: int, keys: dict[str, Any]) -> GroundState:
    """Return a state with the `steps` and the `keys` of a search before it."""
    completed = state.completed
    return replace(
        state.adding(**keys),
        iterations=steps + state.iterations,
        completed=completed and (lambda: _after(completed(), steps, keys)),
    )
