"""What the SCF loop mixes, as named components of one vector."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from math import prod

import numpy as np

from parks.numerics import Array

Metric = Callable[[list[Array], Array], Array]
"""A collective function that gives the hartree of each of some changes times another."""


@dataclass(frozen=True)
class Component:
    """This rank's part of an array of this `shape`, whose rows are fields or spline functions.

    With no `metric`, it follows the other components, and has no say in how they are mixed.
    """

    shape: tuple[int, ...]
    metric: Metric | None = None
    on_grid: bool = True


class Components(dict[str, Component]):
    """The layout of a vector that holds one component after the other."""

    def split(self, vector: Array) -> dict[str, Array]:
        """Return a view of each component. Not collective."""
        parts = np.split(vector.ravel(), np.cumsum([prod(c.shape) for c in self.values()])[:-1])
        return {name: x.reshape(self[name].shape) for name, x in zip(self, parts, strict=True)}

    def join(self, parts: Mapping[str, Array]) -> Array:
        """Return the vector of these components; a single one as it is. Not collective."""
        ordered = [parts[name] for name in self]
        return np.concatenate([x.ravel() for x in ordered]) if ordered[1:] else ordered[0]

    def inner_products(self, changes: list[Array], change: Array) -> Array:
        """Return the products of each of `changes` with `change`, in hartree. Collective."""
        others, own = [*map(self.split, changes)], self.split(change)
        products = np.zeros(len(changes))
        for name, component in self.items():
            if component.metric is not None:
                products += component.metric([other[name] for other in others], own[name])
        return products
