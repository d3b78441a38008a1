"""One analysis version's reading of a recording: its windows, and the gate's verdict on it all."""

from collections.abc import Iterable

from numpy.typing import ArrayLike

from hsagent.analysis.analyser import Analyser
from hsagent.analysis.quality.tally import Tally
from hsagent.analysis.records import Window, WindowSpec


class Reading:
    """An analyser and the tally of its windows."""

    def __init__(
        self,
        version: int,
        rate_hz: int,
        specs: Iterable[WindowSpec],
        mains_hz: int | None,
        keep_segments: bool,
    ) -> None:
        self.analyser = Analyser(
            rate_hz, specs, mains_hz, keep_segments=keep_segments, version=version
        )
        self.tally = Tally(version)

    @property
    def fault(self) -> str | None:
        """Why the recording can't be screened so far, or None if it can."""
        return self.tally.fault(self.analyser.duration_s, self.analyser.gaps)

    def push(self, samples: ArrayLike, ecg_mv: ArrayLike | None) -> list[Window]:
        return self._tallied(self.analyser.push(samples, ecg_mv))

    def gap(self, missing_s: float) -> list[Window]:
        return self._tallied(self.analyser.gap(missing_s))

    def finish(self) -> list[Window]:
        return self._tallied(self.analyser.finish())

    def _tallied(self, windows: list[Window]) -> list[Window]:
        for window in windows:
            self.tally.add(window)
        return windows
