"""Cuts a stretch into the windows that models ask for, each with the gate's verdict."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from hsagent.analysis import RATE_HZ
from hsagent.analysis.quality.audibility import audibility
from hsagent.analysis.quality.measures import Evidence
from hsagent.analysis.records import Quality, Window, WindowSpec
from hsagent.analysis.stretch import Stretch

Judge = Callable[[Evidence], Quality]
GATE_SPEC = WindowSpec()
_USABLE_SHARE = 2 / 3


def _samples(duration_s: float) -> int:
    return round(duration_s * RATE_HZ)


def judged(evidence: Evidence, judge: Judge) -> Quality:
    """The gate's verdict, and for usable sound whether a murmur could be heard in it."""
    quality = judge(evidence)
    return replace(quality, audibility=audibility(evidence)) if quality.usable else quality


class Schedule:
    """Where one spec's windows start and end in a gapless stretch that is still growing."""

    def __init__(self, spec: WindowSpec) -> None:
        self.length, self._hop = _samples(spec.length_s), _samples(spec.hop_s)
        self._shortest = _samples(spec.shortest_s)
        self._next = self.covered = 0

    def due(self, known: int, last: bool) -> Iterator[tuple[int, int]]:
        while self._next + self.length <= known:
            self.covered = self._next + self.length
            yield self._next, self.covered
            self._next += self._hop
        # One more window, flush with the end, keeps the last seconds from going unheard.
        if last and known >= self._shortest and known - self.covered >= min(0.4 * self._hop, known):
            yield max(0, known - self.length), known


class Windower:
    """The gate judges five-second windows; windows of other lengths inherit those verdicts."""

    def __init__(self, stretch: Stretch, specs: Iterable[WindowSpec], judge: Judge) -> None:
        self._stretch, self._judge = stretch, judge
        self._schedules = {spec: Schedule(spec) for spec in (GATE_SPEC, *specs)}
        self._verdicts: deque[tuple[int, int, Quality]] = deque()

    def take(self, last: bool = False) -> list[Window]:
        """The windows that are now complete, those of `GATE_SPEC` always among them."""
        stretch, windows = self._stretch, []
        gate = self._schedules[GATE_SPEC]
        for start, end in gate.due(stretch.length if last else stretch.settled, last):
            quality = judged(stretch.evidence(start, end), self._judge)
            self._verdicts.append((start, end, quality))
            windows.append(self._window(start, end, quality, GATE_SPEC))
        for spec, schedule in self._schedules.items():
            if schedule is not gate:
                for start, end in schedule.due(stretch.length if last else gate.covered, last):
                    windows.append(self._window(start, end, self._inherit(start, end), spec))
        if windows:
            needed = min(s.covered - s.length for s in self._schedules.values())
            stretch.forget_before(needed)
            while self._verdicts and self._verdicts[0][1] <= needed:
                self._verdicts.popleft()
        return windows

    def _inherit(self, start: int, end: int) -> Quality:
        touching = [(a, b, quality) for a, b, quality in self._verdicts if a < end and b > start]
        if not touching:
            return Quality(0.0, "too_short")
        usable = np.zeros(end - start, bool)
        for a, b, quality in touching:
            usable[max(a - start, 0) : b - start] |= quality.usable
        score = float(np.mean([quality.score for _, _, quality in touching]))
        if usable.mean() >= _USABLE_SHARE:
            return Quality(score)
        worst = min((quality for _, _, quality in touching), key=lambda quality: quality.score)
        return Quality(score, worst.fault or "too_short")

    def _window(self, start: int, end: int, quality: Quality, spec: WindowSpec) -> Window:
        stretch, origin = self._stretch, self._stretch.origin
        return Window(
            start=origin + start,
            signal=stretch.denoised.cut(start, end),
            cycles=tuple(
                c for c in stretch.cycles if start <= c.start - origin < c.end - origin <= end
            ),
            quality=quality,
            spec=spec,
            ecg_mv=stretch.ecg_mv.cut(start, end) if stretch.ecg_mv.end else None,
        )
