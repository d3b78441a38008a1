"""Screens one placement's sound as it arrives. A fault in analysis becomes an `error` result."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

from hsagent.capture.history import Samples, SoundHistory
from hsagent.messages.assessment import Assessment
from hsagent.models.runner import Model
from hsagent.screening import KnownScores, Live, Screening, failure

T = TypeVar("T")
Spans = tuple[tuple[float, float], ...]  # Each start and end, in seconds from the first sample.

# The contact detector dates a lift up to this far back.
_HELD_BACK_S = 4
# Each push has a fixed cost, and the segmenter decodes only this often anyway.
_BATCH_S = 2
_LIVE_STEPS_A_SECOND = 2  # The analysis takes sound in chunks of this size.


@dataclass(frozen=True)
class Recorded:
    """A finished placement: its assessment, its sound, and where S1 and S2 lie."""

    assessment: Assessment
    rate_hz: int = 0
    samples: Samples | None = None  # NaN where sound was lost.
    s1_s: Spans = ()
    s2_s: Spans = ()


class Recording:
    """Wraps a `Screening`, so that its first exception becomes its result and is never raised."""

    def __init__(
        self,
        models: Sequence[Model],
        rate_hz: int,
        mains_hz: int | None,
        known_scores: KnownScores | None = None,
    ) -> None:
        self._failed: Assessment | None = None
        try:
            self._screening = Screening(
                models, rate_hz, mains_hz=mains_hz, keep_segments=True, known_scores=known_scores
            )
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

    def spans(self, state: str) -> Spans:
        """Where the segmenter has placed "S1" or "S2"."""
        segments = self._attempt(lambda: self._screening.segments) or ()
        return tuple((s.start_s, s.end_s) for s in segments if s.state == state)

    def _attempt(self, step: Callable[[], T]) -> T | None:
        if self._failed is None:
            try:
                return step()
            except Exception as error:
                self._failed = failure(error)
        return None


class Placement:
    """A stretch of the history that is being screened.

    No result may include what follows the lift, which is noticed up to four seconds late. So while
    nobody looks, the screening runs that far behind. A live display takes the same screening up to
    the present; if that proves to be past a lift, the sound is read again as far as the lift, and
    the windows that stay the same keep their scores.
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
        self._begin = partial(Recording, models, tape.rate_hz, mains_hz, KnownScores())
        self._scored, self._scored_until = self._begin(), start
        self._live: Live | None = None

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
        """The signal, rate and heart sounds for the live display, as of the last half second."""
        step = self.history.rate_hz // _LIVE_STEPS_A_SECOND
        end = min(self.history.end, self.limit)
        end -= (end - self.start) % step
        if self._live is None or end > self._scored_until:
            self._score_until(end)
            self._live = self._scored.live() or Live(self.collected_s, 0.0)
        return self._live

    def finish(self, end: int) -> Recorded:
        end = min(end, self.limit)
        if self._scored_until > end:
            self._scored, self._scored_until = self._begin(), self.start
        self._score_until(end)
        samples, _ = self.history.read(self.start, self._scored_until)
        assessment, spans = self._scored.finish(), self._scored.spans
        return Recorded(assessment, self.history.rate_hz, samples, spans("S1"), spans("S2"))

    def _score_until(self, end: int) -> None:
        if end > self._scored_until:
            self._scored.push(*self.history.read(self._scored_until, end))
            self._scored_until = end
