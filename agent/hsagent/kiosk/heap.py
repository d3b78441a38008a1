"""Keeps memory from creeping over weeks of running.

The analysis leaves no cycles, so Python never makes the full collection that empties its lists of
spare objects. And glibc keeps freed pages, in a separate heap for each thread.
"""

import ctypes
import gc
import platform

_M_ARENA_MAX = -8
_GLIBC = ctypes.CDLL(None) if platform.libc_ver()[0] == "glibc" else None


def share_between_threads() -> None:
    """Call this before any thread starts."""
    if _GLIBC:
        _GLIBC.mallopt(_M_ARENA_MAX, 1)


def settle() -> None:
    """Call this once the kiosk is built, so that `tidy` need not walk the libraries' objects."""
    gc.freeze()


def tidy() -> None:
    gc.collect()
    if _GLIBC:
        _GLIBC.malloc_trim(0)
