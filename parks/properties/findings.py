"""What a property adds to the result."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from parks.numerics import Array
from parks.results.ownership import Writer


@dataclass(frozen=True)
class Findings:
    """The result's `keys` as JSON data, any `warnings`, `failure` or files, and the SCF steps."""

    keys: dict[str, Any]
    warnings: Sequence[str] = ()
    failure: str | None = None
    iterations: int = 0
    writers: Sequence[Writer] = ()


def by_spin(channels: Sequence[Array] | Array) -> Any:
    """Return [up, down], or the one channel's list if the spins are not told apart."""
    lists = [channel.tolist() for channel in channels]
    return lists[0] if len(lists) == 1 else lists
