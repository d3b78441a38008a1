"""From the gate's verdicts on windows to its verdict on a recording."""

from collections import Counter

from hsagent.analysis import RATE_HZ
from hsagent.analysis.heart_rate import heart_rate_bpm
from hsagent.analysis.records import Window
from hsagent.analysis.windowing import GATE_SPEC

# One lucky window in a long stretch of noise must not earn a finding.
USABLE_SHARE = 0.25


class Tally:
    def __init__(self) -> None:
        self._usable = self._usable_until = self._judged = self._judged_until = 0
        self._cycles_s: list[float] = []
        self._cycles_until = 0
        self._faults: Counter[str] = Counter()

    def add(self, window: Window) -> None:
        """Windows come in order. Those that the gate did not judge itself are passed over."""
        if window.spec != GATE_SPEC:
            return
        end = window.start + len(window.signal)
        self._judged += end - max(window.start, self._judged_until)
        self._judged_until = end
        if window.quality.fault is not None:
            self._faults[window.quality.fault] += 1
            return
        self._usable += end - max(window.start, self._usable_until)
        self._usable_until = end
        for cycle in window.cycles:
            if cycle.start >= self._cycles_until:
                self._cycles_s.append(cycle.duration_s)
                self._cycles_until = cycle.end

    @property
    def usable_s(self) -> float:
        return self._usable / RATE_HZ

    @property
    def heart_rate_bpm(self) -> float | None:
        return heart_rate_bpm(self._cycles_s)

    def fault(self, duration_s: float, gaps: int) -> str | None:
        """Why the recording can't be screened, or None if it can."""
        if self._usable and self._usable >= USABLE_SHARE * self._judged:
            return None
        if gaps and duration_s > GATE_SPEC.length_s and self._judged < duration_s * RATE_HZ / 2:
            return "dropouts"
        return self._faults.most_common(1)[0][0] if self._faults else "too_short"
