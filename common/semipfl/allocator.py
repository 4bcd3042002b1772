"""Tunes glibc's allocator for a process that handles a stream of large messages."""

import ctypes
import platform

_TRIM_THRESHOLD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -3, -8


def reuse_freed_memory(keep_mb: int) -> None:
    """By default each message's buffers go back to the kernel and are faulted in again."""
    if platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_TRIM_THRESHOLD, keep_mb << 20)
        mallopt(_MMAP_THRESHOLD, (keep_mb << 20) // 4)
        mallopt(_ARENA_MAX, 2)  # each arena would keep its own spare memory
