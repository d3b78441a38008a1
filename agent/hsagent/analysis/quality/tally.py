"""From the gate's verdicts on windows to its verdict on a recording."""

from collections import Counter

from hsagent.analysis import RATE_HZ
from hsagent.analysis.heart_rate import heart_rate_bpm
from hsagent.analysis.records import Window
from hsagent.analysis.windowing import GATE_SPEC

# One lucky window in a long stretch of noise must not earn a finding.
USABLE_SHARE = 0.25
_ONE_WINDOW = GATE_SPEC.length_s * RATE_HZ
_ONE_WINDOW_SUFFICES = 8.5 * RATE_HZ  # In a recording no longer than this.


class Tally:
    def __init__(self) -> None:
        self._usable = self._usable_until = self._judged = self._judged_until = 0
        self._cycles: dict[int, tuple[float, float]] = {}  # Weight and length, by start.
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
        # The rate is taken mostly from the clearest beats, where none is missed.
        weight = (window.quality.score / (1.01 - window.quality.score)) ** 2 + 1e-9
        for cycle in window.cycles:
            heard = (weight, cycle.duration_s)
            self._cycles[cycle.start] = max(heard, self._cycles.get(cycle.start, heard))

    @property
    def usable_s(self) -> float:
        return self._usable / RATE_HZ

    @property
    def heart_rate_bpm(self) -> float | None:
        cycles = self._cycles.values()
        return heart_rate_bpm([length for _, length in cycles], [weight for weight, _ in cycles])

    def fault(self, duration_s: float, gaps: int) -> str | None:
        """Why the recording can't be screened, or None if it can."""
        confirmed = self._usable > _ONE_WINDOW or self._judged <= _ONE_WINDOW_SUFFICES
        if confirmed and self._usable and self._usable >= USABLE_SHARE * self._judged:
            return None
        if gaps and duration_s > GATE_SPEC.length_s and self._judged < duration_s * RATE_HZ / 2:
            return "dropouts"
        return self._faults.most_common(1)[0][0] if self._faults else "too_short"
