"""A tally of this process's floating-point operations, which the costly kernels add to."""

from parks.numerics import Array

_flops = [0.0]


def count(flops: float, like: Array | None = None) -> None:
    """Add `flops` to the tally, or four times as many if the operands, `like`, are complex."""
    _flops[0] += flops if like is None or like.dtype.kind != "c" else 4 * flops


def counted() -> float:
    """Return the floating-point operations that this process has tallied so far."""
    return _flops[0]
