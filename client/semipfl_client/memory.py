"""Keeps the C library from hoarding memory that a board needs."""

import contextlib
import ctypes

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8


def keep_the_heap_small() -> None:
    """By default glibc gives each thread a heap, and keeps large arrays after they are freed."""
    with contextlib.suppress(AttributeError, OSError):  # other C libraries lack the call
        tune = ctypes.CDLL(None).mallopt
        tune(_M_ARENA_MAX, 1)
        tune(_M_MMAP_THRESHOLD, 2**20)
        tune(_M_TRIM_THRESHOLD, 2**22)
