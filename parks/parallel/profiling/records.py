"""What a profile records. This does not start MPI, so a program that launches runs can read it."""

from enum import IntEnum

import numpy as np

COUNTS = ("flops", "messages", "collectives", "bytes", "array_bytes", "resident_bytes")


class Kind(IntEnum):
    """What ends a stretch of work."""

    NOTHING, SEND, RECEIVE, COLLECTIVE = range(4)


EVENT = np.dtype(
    [
        ("seconds", "f4"),  # of work before it
        ("phase", "u1"),
        ("kind", "u1"),
        ("partner", "u4"),  # a rank of the run, or a number that names a collective's group
        ("ranks", "u4"),  # in that group
        ("messages", "u4"),  # of an all-to-all
        ("bytes", "f4"),
    ]
)
