"""Cuts a recording's ECG into windows for the models that need no sound, and judges it.

Nothing here looks at the sound, so the heart-sound gate has no say in what such a model finds.
"""

from collections import Counter
from collections.abc import Iterable
from statistics import fmean

import numpy as np
from numpy.typing import ArrayLike

from hsagent.analysis import RATE_HZ
from hsagent.analysis.buffers import Chunker, Tail
from hsagent.analysis.conditioning import EcgResampler
from hsagent.analysis.ecg.lead import read_lead
from hsagent.analysis.quality.tally import USABLE_SHARE
from hsagent.analysis.records import Quality, Signal, Window, WindowSpec
from hsagent.analysis.windowing import Schedule


class EcgReading:
    """One recording's ECG as it arrives. How it is cut into blocks changes nothing.

    Its windows are silent and hold no cycles, and their quality is the lead's.
    """

    def __init__(self, rate_hz: int, specs: Iterable[WindowSpec]) -> None:
        self._rate_hz, self._specs = rate_hz, tuple(dict.fromkeys(specs))
        self._elapsed_s = 0.0
        self._stretch: _Stretch | None = None
        self._faults: Counter[str] = Counter()
        self._rates_bpm: list[float] = []  # One for each usable window.
        self._usable = self._usable_until = 0

    @property
    def fault(self) -> str | None:
        """Why the ECG can't be screened so far, as a key of `ECG_ADVICE`, or None if it can."""
        usable = len(self._rates_bpm)
        if usable and usable >= USABLE_SHARE * (usable + self._faults.total()):
            return None
        return self._faults.most_common(1)[0][0] if self._faults else "ecg_too_short"

    @property
    def usable_s(self) -> float:
        return self._usable / RATE_HZ

    @property
    def heart_rate_bpm(self) -> float | None:
        return fmean(self._rates_bpm) if self._rates_bpm else None

    def push(self, samples: ArrayLike, ecg_mv: ArrayLike | None) -> list[Window]:
        """The sound gives only the length of a block that has no ECG, which is a gap."""
        if ecg_mv is None:
            return self.gap(np.size(samples) / self._rate_hz)
        if self._stretch is None:
            self._stretch = _Stretch(round(self._elapsed_s * RATE_HZ), self._rate_hz, self._specs)
        self._elapsed_s += np.size(ecg_mv) / self._rate_hz
        return self._judged(self._stretch.push(np.asarray(ecg_mv)))

    def gap(self, missing_s: float) -> list[Window]:
        self._elapsed_s += missing_s
        return self.finish()

    def finish(self) -> list[Window]:
        ended, self._stretch = self._stretch, None
        return self._judged(ended.finish()) if ended else []

    def _judged(self, windows: list[Window]) -> list[Window]:
        for window in windows:
            lead = window.once(read_lead)
            if isinstance(lead, str):
                window.quality = Quality(0.0, lead)
                self._faults[lead] += 1
                continue
            self._rates_bpm.append(lead.heart_rate_bpm)
            end = max(window.start + len(window.signal), self._usable_until)
            self._usable += end - max(window.start, self._usable_until)
            self._usable_until = end
        return windows


class _Stretch:
    """A gapless part of the ECG, of which only the latest window's worth is kept."""

    def __init__(self, origin: int, rate_hz: int, specs: Iterable[WindowSpec]) -> None:
        self._origin, self._schedules = origin, {spec: Schedule(spec) for spec in specs}
        self._chunker, self._resampler = Chunker(rate_hz), EcgResampler(rate_hz)
        self._ecg_mv = Tail()

    def push(self, ecg_mv: Signal) -> list[Window]:
        return [w for chunk in self._chunker.push(ecg_mv) for w in self._advance(chunk, False)]

    def finish(self) -> list[Window]:
        return self._advance(self._chunker.rest(), True)

    def _advance(self, chunk: Signal, last: bool) -> list[Window]:
        held = self._ecg_mv
        held.extend(self._resampler.push(chunk, last))
        windows = [
            Window(self._origin + a, np.zeros(b - a), (), spec=spec, ecg_mv=held.cut(a, b))
            for spec, schedule in self._schedules.items()
            for a, b in schedule.due(held.end, last)
        ]
        held.forget_before(held.end - max(s.length for s in self._schedules.values()))
        return windows


def ecg_windows_of(ecg_mv: ArrayLike, rate_hz: int, spec: WindowSpec) -> list[Window]:
    """Every window of a whole ECG, usable or not."""
    reading = EcgReading(rate_hz, [spec])
    return reading.push(ecg_mv, ecg_mv) + reading.finish()
