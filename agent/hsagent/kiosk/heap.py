"""Keeps memory from creeping over weeks of running.

The analysis leaves no cycles, so Python never makes the full collection that empties its lists of
spare objects.
"""

import gc


def settle() -> None:
    """Call this once the kiosk is built, so that `tidy` need not walk the libraries' objects."""
    gc.freeze()


def tidy() -> None:
    gc.collect()
