"""Tunes the C library's allocator: for speed on a coordinator, and for size on a board."""

import ctypes
import gc
import platform

_TRIM_THRESHOLD = -1
_MMAP_THRESHOLD = -3
_ARENA_MAX = -8


def reuse_freed_memory(keep_mb: int) -> None:
    """By default each message's buffers go back to the kernel and are faulted in again."""
    if glibc := _glibc():
        glibc.mallopt(_TRIM_THRESHOLD, keep_mb << 20)
        glibc.mallopt(_MMAP_THRESHOLD, (keep_mb << 20) // 4)
        glibc.mallopt(_ARENA_MAX, 2)  # each arena would keep its own spare memory


def keep_the_heap_small() -> None:
    """By default glibc gives each thread a heap, and keeps large arrays after they are freed."""
    if glibc := _glibc():
        glibc.mallopt(_ARENA_MAX, 1)
        glibc.mallopt(_MMAP_THRESHOLD, 2**20)
        glibc.mallopt(_TRIM_THRESHOLD, 2**22)


def release_unused_memory() -> None:
    """Python seldom runs a full collection, and glibc keeps the holes between live blocks."""
    gc.collect()
    if glibc := _glibc():
        glibc.malloc_trim(0)


def _glibc() -> ctypes.CDLL | None:
    return ctypes.CDLL(None) if platform.libc_ver()[0] == "glibc" else None
