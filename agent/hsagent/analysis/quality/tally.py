"""From the gate's verdicts on windows to its verdict on a recording."""

from collections import Counter
from statistics import fmean

from hsagent.analysis import ANALYSIS_VERSION, RATE_HZ
from hsagent.analysis.heart_rate import heart_rate_bpm
from hsagent.analysis.records import Audibility, Window
from hsagent.analysis.regularity import Regularity, fibrillation, regularity
from hsagent.analysis.windowing import GATE_SPEC

# One lucky window in a long stretch of noise must not earn a finding.
USABLE_SHARE = 0.25
_ONE_WINDOW = GATE_SPEC.length_s * RATE_HZ
_ONE_WINDOW_SUFFICES = 8.5 * RATE_HZ  # In a recording no longer than this.
_CLEAR_SCORE = 0.8  # In murkier windows, misplaced beats would pass for an irregular rhythm.


class Tally:
    def __init__(self, version: int = ANALYSIS_VERSION) -> None:
        self._version = version
        self._usable = self._usable_until = self._judged = self._judged_until = 0
        self._cycles: dict[int, tuple[float, int]] = {}  # The gate's best score and end, by start.
        self._faults: Counter[str] = Counter()
        self._audibilities: list[Audibility] = []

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
        if window.quality.audibility:
            self._audibilities.append(window.quality.audibility)
        for cycle in window.cycles:
            heard = (window.quality.score, cycle.end)
            self._cycles[cycle.start] = max(heard, self._cycles.get(cycle.start, heard))

    @property
    def usable_s(self) -> float:
        return self._usable / RATE_HZ

    @property
    def heart_rate_bpm(self) -> float | None:
        """Taken mostly from the clearest beats, where none is missed."""
        if len(self._cycles) < 2:
            return None
        scores = [score for score, _ in self._cycles.values()]
        lengths_s = [(end - start) / RATE_HZ for start, (_, end) in self._cycles.items()]
        if self._version == 1:
            return heart_rate_bpm(lengths_s, [(s / (1.01 - s)) ** 2 + 1e-9 for s in scores])
        return 60 / fmean(lengths_s, [score**8 + 1e-9 for score in scores])

    @property
    def rhythm(self) -> Regularity | None:
        """Analysis version 1 gives none."""
        clear = [(a, b) for a, (score, b) in self._cycles.items() if score >= _CLEAR_SCORE]
        if self._version == 1:
            return None
        return regularity(clear) if self._version == 2 else fibrillation(clear)

    @property
    def audibility(self) -> Audibility | None:
        """That of the middle one among the usable windows."""
        ranked = sorted(self._audibilities, key=lambda heard: heard.margin_db)
        return ranked[len(ranked) // 2] if ranked else None

    def fault(self, duration_s: float, gaps: int) -> str | None:
        """Why the recording can't be screened, or None if it can."""
        confirmed = self._usable > _ONE_WINDOW or self._judged <= _ONE_WINDOW_SUFFICES
        if confirmed and self._usable and self._usable >= USABLE_SHARE * self._judged:
            return None
        if gaps and duration_s > GATE_SPEC.length_s and self._judged < duration_s * RATE_HZ / 2:
            return "dropouts"
        return self._faults.most_common(1)[0][0] if self._faults else "too_short"
