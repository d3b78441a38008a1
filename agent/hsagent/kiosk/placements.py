"""Cuts an endless stream into placements, and screens each one once."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hsagent.analysis import RATE_HZ
from hsagent.analysis.contact import ContactDetector
from hsagent.analysis.faults import ADVICE
from hsagent.kiosk.protocols import LONGEST_PLACEMENT_S
from hsagent.kiosk.recording import Placement, Recorded
from hsagent.kiosk.tape import Samples, Tape
from hsagent.models.runner import Model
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
class Order:
    """What to do with the next placement."""

    models: Callable[[], Sequence[Model]]  # Asked as each placement starts.
    limit_s: float = LONGEST_PLACEMENT_S
    for_exam: bool = False


class Placements:
    """Calls `on_recorded` when the chest piece lifts, at the time limit, or when the sound breaks.

    Until there is contact, and again after the limit, only the contact detector runs.
    """

    def __init__(self, on_recorded: Callable[[Recorded], None], mains_hz: int | None) -> None:
        self.current: Placement | None = None
        self._on_recorded, self._mains_hz = on_recorded, mains_hz
        self._order: Order | None = None
        self._tape: Tape | None = None
        self._detector: ContactDetector | None = None
        self._by_hand = self._after_loss = self._ever_recorded = self._detector_failing = False
        # Positions on the tape.
        self._contact_since: int | None = None
        self._ordered_at = 0
        self._used_until = -1

    @property
    def hearing(self) -> bool:
        return self._tape is not None

    @property
    def needs_lift(self) -> bool:
        """The chest piece still lies where the last recording was made."""
        return self._contact_since is not None and self._contact_since <= self._used_until

    @property
    def dropping_out(self) -> bool:
        """So much sound was lost just now that a placement can't be noticed."""
        tape = self._tape
        return self._after_loss and (tape is None or tape.end < _LOSS_SPAN_S * tape.rate_hz)

    def listen(self, order: Order | None, *, same_spot: bool = False) -> None:
        """Follow `order` with sound from now on, or pause. An unfinished placement is dropped.

        With `same_spot`, a chest piece that has not been lifted since its last recording will do.
        """
        self.current, self._order = None, order
        self._ordered_at = self._tape.end if self._tape else 0
        if same_spot:
            self._used_until = -1
        self._open_if_placed()

    def leave_spot(self) -> None:
        """Take nothing more from where the chest piece lies now."""
        self._used_until = self._tape.end if self._tape else 0

    def record_now(self) -> None:
        """The operator says that the chest piece is in place, whatever the detector thinks."""
        if self._tape and not self.current:
            self._open(self._tape.end, by_hand=True)

    def push(self, block: Block) -> None:
        has_ecg = block.ecg_mv is not None
        if self._tape and (self._tape.rate_hz, self._tape.has_ecg) != (block.rate_hz, has_ecg):
            self.cut()
        if self._tape is None:
            self._tape = Tape(block.rate_hz, has_ecg)
            self._detector = ContactDetector(block.rate_hz)
        self._extend(block.samples, block.ecg_mv)

    def gap(self, missing_s: float) -> None:
        if (tape := self._tape) is None:
            return
        lost_s = tape.lost_since(tape.end - round(_LOSS_SPAN_S * tape.rate_hz)) / tape.rate_hz
        if lost_s + missing_s > _LONGEST_LOSS_S:
            self.cut()
            self._after_loss = True
        else:
            self._extend(np.full(max(1, round(missing_s * tape.rate_hz)), np.nan, np.float32))

    def cut(self) -> None:
        """The sound broke off. What comes next may be another person, so forget all before it."""
        if self._tape is None:
            return
        was_used = self.current is not None or self.needs_lift
        placement, end = self.current, self._tape.end
        self.current = self._tape = self._contact_since = None
        self._ordered_at, self._after_loss = 0, False
        # An exam must not take the spot that it has just recorded for the next site.
        self._used_until = 0 if was_used and (not self._order or self._order.for_exam) else -1
        if placement:
            recorded = placement.finish(end)
            if recorded.assessment.fault == "too_short":
                why = {"fault": "dropouts", "reason": ADVICE["dropouts"]}
                recorded = replace(recorded, assessment=recorded.assessment.model_copy(update=why))
            self._report(recorded)

    def finish(self, *, owes_result: bool) -> None:
        """The stream is over. With `owes_result`, one without a placement is screened as it is."""
        if owes_result and not (self._ever_recorded or self.current):
            tape = self._tape = self._tape or Tape(RATE_HZ, has_ecg=False)
            if self._order and not self._order.for_exam:
                self._open(max(0, tape.end - round(self._order.limit_s * tape.rate_hz)))
        if self.current:
            self._close(self.current.tape.end)

    def _extend(self, sound: Samples, ecg_mv: Samples | None = None) -> None:
        done = 0
        while (tape := self._tape) and done < len(sound):
            # Stopping exactly at the limit makes the result independent of the blocks' sizes.
            count = min(tape.rate_hz // 2, len(sound) - done)
            if self.current:
                count = min(count, self.current.limit - tape.end)
            part = slice(done, done + count)
            done += count
            self._follow(tape, tape.append(sound[part], None if ecg_mv is None else ecg_mv[part]))
            if self.current and tape.end >= self.current.limit:
                self._close(tape.end)
            elif self.current:
                self.current.catch_up()

    def _follow(self, tape: Tape, heard: Samples) -> None:
        assert self._detector is not None
        try:
            changes = self._detector.push(heard)
        except Exception as error:
            self.current = None
            self.cut()
            # A lasting fault would otherwise send two results a second.
            if self._order and not self._detector_failing:
                self._detector_failing = True
                self._report(Recorded(failure(error)))
            return
        self._detector_failing &= not changes
        for change in changes:
            at = tape.before(tape.heard - round(change.at_s * tape.rate_hz))
            if change.on_chest:
                self._contact_since = at if change.at_s > _FIRST_BEAT_S else 0
                self._open_if_placed()
            else:
                self._contact_since = None
                self._lifted(at)

    def _lifted(self, at: int) -> None:
        if not (self.current and self._order):
            return
        held_s = (at - self.current.start) / self.current.tape.rate_hz
        if held_s >= _TOUCH_S or (held_s > 0 and not self._order.for_exam):
            self._close(at)
        elif held_s > 0 or not self._by_hand:
            self.current = None

    def _open_if_placed(self) -> None:
        if self._contact_since is not None and not (self.needs_lift or self.current):
            self._open(max(self._contact_since, self._ordered_at))

    def _open(self, start: int, by_hand: bool = False) -> None:
        if self._tape and (order := self._order):
            models = order.models()
            self.current = Placement(self._tape, start, order.limit_s, models, self._mains_hz)
            self._by_hand = by_hand

    def _close(self, end: int) -> None:
        assert self.current is not None
        placement, self.current, self._used_until = self.current, None, end
        self._report(placement.finish(end))

    def _report(self, recorded: Recorded) -> None:
        self._ever_recorded = True
        self._on_recorded(recorded)
