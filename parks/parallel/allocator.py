"""This process's memory: a setting of the C library's allocator, and its peak."""

import ctypes
import resource

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # of glibc's malloc.h
_MEGABYTE = 2**20


def keep_freed_memory() -> None:
    """Let temporary arrays reuse their pages, which glibc would give back and fault in anew."""
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(_MMAP_THRESHOLD, 32 * _MEGABYTE)
        mallopt(_TRIM_THRESHOLD, 128 * _MEGABYTE)


def return_freed_memory() -> None:
    """Give a large process's freed pages back, ahead of arrays too big to reuse them."""
    if own_peak_memory() > 600 * _MEGABYTE and (
        trim := getattr(ctypes.CDLL(None), "malloc_trim", None)
    ):
        trim(0)


def own_peak_memory() -> float:
    """Return this process's peak resident memory so far, in bytes."""
    return 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
