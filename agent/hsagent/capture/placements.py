"""Cuts an endless stream into placements, and screens each one once."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hsagent.analysis import RATE_HZ
from hsagent.analysis.contact import ContactDetector
from hsagent.analysis.faults import ADVICE
from hsagent.capture.history import Samples, SoundHistory
from hsagent.capture.recording import Placement, Recorded
from hsagent.models.runner import Model
from hsagent.rules.protocols import LONGEST_PLACEMENT_S
from hsagent.screening import failure
from hsbridge.stream import Block

# It takes two seconds of sound to notice a lift. With more than that missing from the last four,
# the chest piece could have moved to someone else unnoticed.
_LONGEST_LOSS_S = 2.0
_LOSS_SPAN_S = 4.0
# At the slowest heart rates, the first beat of a stream comes about this late.
_FIRST_BEAT_S = 1.5
# In an exam, less than this is the operator finding the spot, and not an attempt.
_TOUCH_S = 3.0


@dataclass(frozen=True)
class PlacementRequest:
    """What to do with the next placement."""

    models: Callable[[], Sequence[Model]]  # Asked as each placement starts.
    limit_s: float = LONGEST_PLACEMENT_S
    for_exam: bool = False


class Placements:
    """Detects each placement of the chest piece in a stream, and screens it.

    It calls `on_recorded` at the lift, at the time limit, or when the sound breaks. Until there is
    contact, and again after the limit, only the contact detector runs.
    """

    def __init__(self, on_recorded: Callable[[Recorded], None], mains_hz: int | None) -> None:
        self.current: Placement | None = None
        self._on_recorded, self._mains_hz = on_recorded, mains_hz
        self._request: PlacementRequest | None = None
        self._history: SoundHistory | None = None
        self._detector: ContactDetector | None = None
        self._by_hand = self._after_loss = self._ever_recorded = self._detector_failing = False
        # Positions on the history.
        self._contact_since: int | None = None
        self._requested_at = 0
        self._used_until = -1

    @property
    def hearing(self) -> bool:
        return self._history is not None

    @property
    def needs_lift(self) -> bool:
        """The chest piece still lies where the last recording was made."""
        return self._contact_since is not None and self._contact_since <= self._used_until

    @property
    def dropping_out(self) -> bool:
        """So much sound was lost just now that a placement can't be noticed."""
        history = self._history
        return self._after_loss and (
            history is None or history.end < _LOSS_SPAN_S * history.rate_hz
        )

    def listen(self, order: PlacementRequest | None, *, same_spot: bool = False) -> None:
        """Follow `order` with sound from now on, or pause. An unfinished placement is dropped.

        With `same_spot`, a chest piece that has not been lifted since its last recording will do.
        """
        self.current, self._request = None, order
        self._requested_at = self._history.end if self._history else 0
        if same_spot:
            self._used_until = -1
        self._open_if_placed()

    def leave_spot(self) -> None:
        """Take nothing more from where the chest piece lies now."""
        self._used_until = self._history.end if self._history else 0

    def record_now(self) -> None:
        """The operator says that the chest piece is in place, whatever the detector thinks."""
        if self._history and not self.current:
            self._open(self._history.end, by_hand=True)

    def push(self, block: Block) -> None:
        has_ecg = block.ecg_mv is not None
        if self._history and (self._history.rate_hz, self._history.has_ecg) != (
            block.rate_hz,
            has_ecg,
        ):
            self.cut()
        if self._history is None:
            self._history = SoundHistory(block.rate_hz, has_ecg)
            self._detector = ContactDetector(block.rate_hz)
        self._extend(block.samples, block.ecg_mv)

    def gap(self, missing_s: float) -> None:
        if (history := self._history) is None:
            return
        lost_s = (
            history.lost_since(history.end - round(_LOSS_SPAN_S * history.rate_hz))
            / history.rate_hz
        )
        if lost_s + missing_s > _LONGEST_LOSS_S:
            self.cut()
            self._after_loss = True
        else:
            self._extend(np.full(max(1, round(missing_s * history.rate_hz)), np.nan, np.float32))

    def cut(self) -> None:
        """The sound broke off. What comes next may be another person, so forget all before it."""
        if self._history is None:
            return
        was_used = self.current is not None or self.needs_lift
        placement, end = self.current, self._history.end
        self.current = self._history = self._contact_since = None
        self._requested_at, self._after_loss = 0, False
        # An exam must not take the spot that it has just recorded for the next site.
        self._used_until = 0 if was_used and (not self._request or self._request.for_exam) else -1
        if placement:
            recorded = placement.finish(end)
            if recorded.assessment.fault == "too_short":
                why = {"fault": "dropouts", "reason": ADVICE["dropouts"]}
                recorded = replace(recorded, assessment=recorded.assessment.model_copy(update=why))
            self._report(recorded)

    def finish(self, *, owes_result: bool) -> None:
        """The stream is over. With `owes_result`, one without a placement is screened as it is."""
        if owes_result and not (self._ever_recorded or self.current):
            history = self._history = self._history or SoundHistory(RATE_HZ, has_ecg=False)
            if self._request and not self._request.for_exam:
                self._open(max(0, history.end - round(self._request.limit_s * history.rate_hz)))
        if self.current:
            self._close(self.current.history.end)

    def _extend(self, sound: Samples, ecg_mv: Samples | None = None) -> None:
        done = 0
        while (history := self._history) and done < len(sound):
            # Stopping exactly at the limit makes the result independent of the blocks' sizes.
            count = min(history.rate_hz // 2, len(sound) - done)
            if self.current:
                count = min(count, self.current.limit - history.end)
            part = slice(done, done + count)
            done += count
            self._follow(
                history, history.append(sound[part], None if ecg_mv is None else ecg_mv[part])
            )
            if self.current and history.end >= self.current.limit:
                self._close(history.end)
            elif self.current:
                self.current.catch_up()

    def _follow(self, history: SoundHistory, received: Samples) -> None:
        assert self._detector is not None
        try:
            changes = self._detector.push(received)
        except Exception as error:
            self.current = None
            self.cut()
            # A lasting fault would otherwise send two results a second.
            if self._request and not self._detector_failing:
                self._detector_failing = True
                self._report(Recorded(failure(error)))
            return
        self._detector_failing &= not changes
        for change in changes:
            at = history.before(history.heard - round(change.at_s * history.rate_hz))
            if change.on_chest:
                self._contact_since = at if change.at_s > _FIRST_BEAT_S else 0
                self._open_if_placed()
            else:
                self._contact_since = None
                self._lifted(at)

    def _lifted(self, at: int) -> None:
        if not (self.current and self._request):
            return
        held_s = (at - self.current.start) / self.current.history.rate_hz
        if held_s >= _TOUCH_S or (held_s > 0 and not self._request.for_exam):
            self._close(at)
        elif held_s > 0 or not self._by_hand:
            self.current = None

    def _open_if_placed(self) -> None:
        if self._contact_since is not None and not (self.needs_lift or self.current):
            self._open(max(self._contact_since, self._requested_at))

    def _open(self, start: int, by_hand: bool = False) -> None:
        if self._history and (order := self._request):
            models = order.models()
            self.current = Placement(self._history, start, order.limit_s, models, self._mains_hz)
            self._by_hand = by_hand

    def _close(self, end: int) -> None:
        assert self.current is not None
        placement, self.current, self._used_until = self.current, None, end
        self._report(placement.finish(end))

    def _report(self, recorded: Recorded) -> None:
        self._ever_recorded = True
        self._on_recorded(recorded)
