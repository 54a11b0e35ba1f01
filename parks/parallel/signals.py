"""Requests to stop, from a batch system or a user. Usable before MPI or NumPy is imported."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_STOPPING = (signal.SIGTERM, signal.SIGUSR1)
_received: list[str] = []


def _note(number: int, _frame: object) -> None:
    _received.append(signal.Signals(number).name)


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
        _received.clear()
        for number, handler in zip(_STOPPING, earlier, strict=True):
            signal.signal(number, handler)


def received() -> str | None:
    """Return the name of the first stopping signal that this process has recorded, if any."""
    return _received[0] if _received else None
