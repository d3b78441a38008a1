"""One person's sound on its way to one result. No fault in analysis gets out of here."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

from hsagent.capture.history import Samples, SoundHistory
from hsagent.messages.assessment import Assessment
from hsagent.models.runner import Model
from hsagent.screening import Live, Screening, failure

T = TypeVar("T")

# The contact detector dates a lift up to this far back.
_HELD_BACK_S = 4
# Each push has a fixed cost, and the segmenter decodes only this often anyway.
_BATCH_S = 2


@dataclass(frozen=True)
class Recorded:
    assessment: Assessment
    rate_hz: int = 0
    samples: Samples | None = None  # NaN where sound was lost.


class Recording:
    """A screening whose first exception becomes its result."""

    def __init__(self, models: Sequence[Model], rate_hz: int, mains_hz: int | None) -> None:
        self._failed: Assessment | None = None
        try:
            self._screening = Screening(models, rate_hz, mains_hz=mains_hz)
        except Exception as error:
            self._failed = failure(error)

    def push(self, samples: Samples, ecg_mv: Samples | None) -> None:
        self._attempt(lambda: self._screening.push(samples, ecg_mv))

    def gap(self, missing_s: float) -> None:
        self._attempt(lambda: self._screening.gap(missing_s))

    def live(self) -> Live | None:
        return self._attempt(lambda: self._screening.live())

    def finish(self) -> Assessment:
        assessment = self._attempt(lambda: self._screening.finish()) or self._failed
        assert assessment is not None
        return assessment

    def _attempt(self, step: Callable[[], T]) -> T | None:
        if self._failed is None:
            try:
                return step()
            except Exception as error:
                self._failed = failure(error)
        return None


class Placement:
    """A stretch of the history that is being screened.

    The models run four seconds behind, so that they never hear what follows the lift. The live
    display can't wait that long, and has a pass of its own, without models, when somebody looks.
    """

    def __init__(
        self,
        tape: SoundHistory,
        start: int,
        limit_s: float,
        models: Sequence[Model],
        mains_hz: int | None,
    ) -> None:
        self.history, self.start, self.limit_s = tape, start, limit_s
        self.limit = start + round(limit_s * self.history.rate_hz)
        self._scored = Recording(models, self.history.rate_hz, mains_hz)
        self._shown = Recording((), self.history.rate_hz, mains_hz)
        self._scored_until = self._shown_until = start

    @property
    def collected_s(self) -> float:
        return (self.history.end - self.start) / self.history.rate_hz

    def catch_up(self) -> None:
        if (
            self.history.end - self._scored_until
            >= (_HELD_BACK_S + _BATCH_S) * self.history.rate_hz
        ):
            self._score_until(self.history.before(_HELD_BACK_S * self.history.rate_hz))

    def live(self) -> Live:
        self._shown.push(*self.history.read(self._shown_until, self.history.end))
        self._shown_until = self.history.end
        return self._shown.live() or Live(self.collected_s, 0.0)

    def finish(self, end: int) -> Recorded:
        self._score_until(min(end, self.limit))
        samples, _ = self.history.read(self.start, self._scored_until)
        return Recorded(self._scored.finish(), self.history.rate_hz, samples)

    def _score_until(self, end: int) -> None:
        if end > self._scored_until:
            self._scored.push(*self.history.read(self._scored_until, end))
            self._scored_until = end
