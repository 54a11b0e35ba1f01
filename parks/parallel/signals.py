"""Requests to stop, from a batch system or a user. Usable before MPI or NumPy is imported."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

_STOPPING = (signal.SIGTERM, signal.SIGUSR1)
_received: list[tuple[str, float]] = []


def _note(number: int, _frame: object) -> None:
    _received.append((signal.Signals(number).name, time.monotonic()))


def listen() -> None:
    """Make SIGTERM and SIGUSR1 only record a request to stop, from now on."""
    for number in _STOPPING:
        signal.signal(number, _note)


@contextmanager
def listening() -> Iterator[None]:
    """Record SIGTERM and SIGUSR1 during one block, and then restore the earlier handlers.

    This does nothing outside the main thread, or if a handler was not set from Python.
    """
    earlier = [signal.getsignal(number) for number in _STOPPING]
    if None in earlier or threading.current_thread() is not threading.main_thread():
        yield
        return
    listen()
    try:
        yield
    finally:
        if _note not in earlier:  # an outer block must still hear of it
            _received.clear()
        for number, handler in zip(_STOPPING, earlier, strict=True):
            signal.signal(number, handler)


def received(seconds_ago: float = 0.0) -> str | None:
    """Return the name of this process's first stopping signal, if it came so long ago."""
    name, when = _received[0] if _received else (None, 0.0)
    return name if time.monotonic() - when >= seconds_ago else None
