"""A crystal in its lowest magnetic order, as a `Method`."""

from dataclasses import asdict, replace

import numpy as np

from parks.methods.crystal.magnetism import OrderSearch, has_d_shell, is_in_doubt, stoner_note
from parks.methods.crystal.method import CrystalMethod
from parks.methods.ground_state import GroundState
from parks.physics.systems.crystal import Crystal

_NO_SPIN = {"unpolarized": True}


class LowestOrderMethod(CrystalMethod):
    """A `CrystalMethod` that first finds the magnetic order, if the crystal's spin is free.

    With an open d or f shell, the search comes first. Any other crystal is seldom magnetic, so it
    is solved without spin, and the search follows only if Stoner's test leaves a doubt.
    """

    def _solve(self, system: Crystal, guess: object, energy_only: bool) -> GroundState:
        if not system.spin_is_free:
            return super()._solve(system, guess, energy_only)
        search, plain = OrderSearch(self.context, self.system, self._crystal_plan), None
        if not (search.has_begun or has_d_shell(system) or system.moments is not None):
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
        orders = [*map(asdict, search.compared())] or None
        if plain is not None and search.moments is None:
            return replace(plain, iterations=earlier + search.steps).adding(magnetic_orders=orders)
        state = self._in_lowest_order(system, search, energy_only)

        def with_search(state: GroundState) -> GroundState:
            steps = earlier + search.steps + state.iterations
            product = state.keys["stoner_product"] if search.product is None else search.product
            state = state.adding(magnetic_orders=orders, stoner_product=product)
            return replace(state, iterations=steps)

        completed = state.completed
        return replace(
            with_search(state), completed=completed and (lambda: with_search(completed()))
        )

    def _in_lowest_order(
        self, system: Crystal, search: OrderSearch, energy_only: bool
    ) -> GroundState:
        """Solve in the order that a search has found; with `magnetic`, at least with two spins."""
        guess, moments = search.guess, system.moments
        if search.moments is not None:
            moments, self._last = np.array(search.moments), None
            self.plan(replace(self.system, moments=moments))
        elif moments is not None:
            guess = None
        state = super()._solve(replace(system, moments=moments), guess, energy_only)
        return replace(state, spin=_NO_SPIN if moments is None else {"moments": moments.tolist()})
