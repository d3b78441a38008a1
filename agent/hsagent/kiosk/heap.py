"""Keeps glibc's heap from creeping over weeks of running. With another C library it does nothing.

A recording frees megabytes of arrays between small blocks that live on, and glibc would keep the
pages, in a separate heap for each thread.
"""

import ctypes
import platform

_M_ARENA_MAX = -8
_GLIBC = ctypes.CDLL(None) if platform.libc_ver()[0] == "glibc" else None


def share_between_threads() -> None:
    """Call this before any thread starts."""
    if _GLIBC:
        _GLIBC.mallopt(_M_ARENA_MAX, 1)


def release_free_pages() -> None:
    if _GLIBC:
        _GLIBC.malloc_trim(0)
