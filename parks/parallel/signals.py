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
    """From now on, only take note of the signals that ask for a stop."""
    for number in _STOPPING:
        signal.signal(number, _note)


@contextmanager
def listening() -> Iterator[None]:
    """The same for one block, if this thread can. The earlier handlers return afterwards."""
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
    """The name of the first such signal that this process has had."""
    return _received[0] if _received else None
