"""The measurement of wall time, by phase of the calculation."""

import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager


class Stopwatch:
    """A clock that charges this rank's wall time to the innermost phase that is open.

    Attributes:
        announce: a callback that gets the name of each phase as it opens.
    """

    def __init__(self) -> None:
        self.announce: Callable[[str], None] = lambda _: None
        self._seconds: dict[str, float] = defaultdict(float)
        self._open = ["other"]
        self._last = time.perf_counter()

    def _charge(self) -> None:
        """Add the time since the last call to the innermost open phase."""
        now = time.perf_counter()
        self._seconds[self._open[-1]] += now - self._last
        self._last = now

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        """Charge the time in this block to `name`."""
        self._charge()
        self._open.append(name)
        self.announce(name)
        try:
            yield
        finally:
            self._charge()
            self._open.pop()

    def seconds(self) -> dict[str, float]:
        """Return the seconds by phase so far. They add up to the time since construction."""
        self._charge()
        return dict(self._seconds)

    def figures(self) -> dict[str, dict[str, float]]:
        """Return each phase's measurements by name, which here are only its seconds."""
        return {phase: {"seconds": seconds} for phase, seconds in self.seconds().items()}

    def close(self) -> None:
        """Do nothing: unlike a `Timeline`, a plain stopwatch has nothing to stop."""
