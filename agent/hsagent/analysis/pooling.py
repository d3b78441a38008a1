"""Gathers a recording's clear heartbeats into one long window, for models that pool over them all.

Noise averages away over many beats, and a murmur does not.
"""

import numpy as np

from hsagent.analysis import RATE_HZ
from hsagent.analysis.records import Quality, Window, WindowSpec

# A recording this much longer than the spec is still pooled whole, so that no scrap stands alone.
_STRETCH = 1.5


class Pool:
    """Takes the gate's windows in order. What it gives is silent wherever the gate refused."""

    def __init__(self, spec: WindowSpec) -> None:
        self._spec, self._length = spec, round(spec.length_s * RATE_HZ)
        self._held: list[Window] = []

    def add(self, window: Window) -> list[Window]:
        pooled = []
        while self._held and _end(window) - self._held[0].start > _STRETCH * self._length:
            ends = (_end(held) - self._held[0].start for held in self._held)
            count = max(1, sum(end <= self._length for end in ends))
            pooled += self._pooled(self._held[:count])
            del self._held[:count]
        self._held.append(window)
        return pooled

    def finish(self) -> list[Window]:
        due, self._held = self._held, []
        return self._pooled(due)

    def _pooled(self, windows: list[Window]) -> list[Window]:
        if not windows:
            return []
        # With nothing usable, the window carries a fault, and is scored only by force.
        chosen = [window for window in windows if window.quality.usable] or windows
        start = chosen[0].start
        signal = np.zeros(_end(chosen[-1]) - start)
        for window in chosen:
            signal[window.start - start : _end(window) - start] = window.signal
        cycles = {cycle.start: cycle for window in chosen for cycle in window.cycles}
        score = float(np.mean([window.quality.score for window in chosen]))
        quality = Quality(score, chosen[0].quality.fault)
        return [Window(start, signal, tuple(cycles.values()), quality, self._spec)]


def _end(window: Window) -> int:
    return window.start + len(window.signal)
