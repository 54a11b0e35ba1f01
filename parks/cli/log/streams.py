"""Writing to the standard streams, through a pipe or MPI's launcher. Nothing is collective."""

import fcntl
import os
import sys
import termios
import time
from contextlib import suppress
from typing import TextIO

_LONGEST_WAIT = 2.0  # seconds


def written(stream: TextIO, text: str) -> TextIO | None:
    """Write `text` at once, and return the stream; None if its reader has gone, as `head` does."""
    # A file's name may have bytes that are no text.
    encoding = getattr(stream, "encoding", None) or "utf-8"
    text = text.encode(encoding, "backslashreplace").decode(encoding)
    try:
        print(text, end="", file=stream, flush=True)
    except BrokenPipeError:
        # What is left in its buffer would fail again when Python exits.
        with suppress(OSError), open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
        return None
    return stream


def write_last(text: str) -> None:
    """Write the program's last output to standard output, once its standard error has been read.

    While both streams are under way, Open MPI 5.0 moves parts of lines from one to the other.
    """
    end = time.monotonic() + _LONGEST_WAIT
    with suppress(OSError, ValueError):
        while text and time.monotonic() < end and _has_unread(sys.stderr):
            time.sleep(0.002)
    written(sys.stdout, text)


def _has_unread(stream: TextIO) -> bool:
    if stream.isatty() or stream.seekable():
        return False
    return any(fcntl.ioctl(stream.fileno(), termios.FIONREAD, bytes(4)))
