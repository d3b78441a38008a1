"""Dates, numbers and stores results and exams, with their sound, in the state folder."""

import json
import logging
import time
from collections.abc import Callable
from typing import Any, Literal

from hsagent.errors import UserError
from hsagent.messages.assessment import Assessment
from hsagent.messages.exam import Exam, ExamReport
from hsagent.messages.problems import Problems
from hsagent.messages.result import Result
from hsagent.outbox.changes import Change
from hsagent.outbox.clock import KioskClock
from hsagent.outbox.eraser import Eraser
from hsagent.outbox.queue import Outbox
from hsagent.outbox.sound.recordings import Recordings
from hsagent.outbox.state_folder import LOW_DISK_MB, free_mb, hold_reserve
from hsagent.settings import Settings

log = logging.getLogger(__name__)

_EXPIRY_EVERY_S = 3600.0


class Storage:
    """Everything that the kiosk writes about people. The caller holds the state folder's lock."""

    def __init__(
        self,
        settings: Settings,
        clock: KioskClock,
        problems: Problems,
        keeps_audio: Callable[[], bool],
    ) -> None:
        self._folder, self._clock, self._problems = settings.state_dir, clock, problems
        self._expiry_due_s = 0.0
        self.outbox = Outbox(self._folder, settings.kiosk, problems)
        self.recordings = Recordings(
            self._folder, settings.audio, self.outbox, problems, keeps_audio
        )
        self.eraser = Eraser(self.outbox, self.recordings, problems)

    def add_result(
        self, assessment: Assessment, context: dict[str, Any], exam_so_far: ExamReport | None
    ) -> Result:
        """`context` holds the result's fields that an assessment lacks, its ID among them."""
        drafts = [self._draft(exam_so_far)] if exam_so_far else []
        stored = self._add("result", self._stamped(assessment) | context, *drafts)
        return Result.model_validate_json(stored.payload)

    def save_exam(self, report: ExamReport) -> None:
        self.outbox.record(self._draft(report))
        self.recordings.follow_exam(report.id, report.consent, ended=False)

    def add_exam(self, report: ExamReport) -> Exam:
        return self._add_exam(self._stamped(report))

    def discard_exam(self, exam_id: str) -> None:
        self.outbox.record(Change.of("discard", id=exam_id))
        self.recordings.follow_exam(exam_id, consent=False, ended=True)

    def exam(self, exam_id: str) -> Exam | None:
        found = self.outbox.find(exam_id)
        if found is None or found.kind != "exam" or found.fields.get("erased"):
            return None
        if exam_id in self.outbox.erased.ids:  # The disk may have refused the erasure so far.
            return None
        return Exam.model_validate_json(found.payload)

    def close_drafts(self) -> Exam | None:
        """End each exam that is still under way as interrupted, and return the last."""
        exam = None
        for draft in self.outbox.drafts():
            log.warning("exam %s was interrupted: its finished sites are kept", draft.id)
            exam = self._add_exam(draft.fields | {"interrupted": True})
        return exam

    def upkeep(self) -> None:
        """Retry what the disk refused, and watch its space. An idle kiosk only reads here."""
        self.outbox.retry()
        self.eraser.upkeep()
        if self._clock.trusted and time.monotonic() >= self._expiry_due_s:
            self._expiry_due_s = time.monotonic() + _EXPIRY_EVERY_S
            self.recordings.expire()
        self.recordings.settle()
        if (free := free_mb(self._folder)) is not None and free < LOW_DISK_MB:
            self._problems.report(
                "disk_low",
                f"under {LOW_DISK_MB:.0f} MB is left under {self._folder}: free some space",
            )
        else:
            self._problems.clear("disk_low")
        if not self._problems.current().keys() & {"disk_full", "storage_failed"}:
            hold_reserve(self._folder)

    def close(self) -> None:
        """Raises UserError if a message reached neither the disk nor the broker."""
        if unsaved := self.outbox.close():
            for message in unsaved:
                log.error("neither stored nor sent: %s %s", message.kind, message.payload)
            raise UserError(
                f"{len(unsaved)} of the results could be neither stored in "
                f"{self._folder} nor sent; the log above holds them in full"
            )

    def _stamped(self, body: Assessment | ExamReport) -> dict[str, Any]:
        stamp = self._clock.stamp()
        return body.model_dump(mode="json", by_alias=True) | {
            "recorded_at": stamp.at.isoformat(),
            "clock": stamp.clock.model_dump(),
        }

    def _draft(self, report: ExamReport) -> Change:
        return Change("draft", json.dumps(self._stamped(report)))

    def _add(
        self, kind: Literal["result", "exam"], fields: dict[str, Any], *also: Change
    ) -> Change:
        model = Result if kind == "result" else Exam

        def build(series: str, seq: int) -> Change:
            number = {"kiosk": self.outbox.kiosk, "series": series, "seq": seq}
            return Change(kind, model.model_validate(fields | number).to_json())

        return self.outbox.add(build, *also)

    def _add_exam(self, fields: dict[str, Any]) -> Exam:
        exam = Exam.model_validate_json(self._add("exam", fields).payload)
        self.recordings.follow_exam(exam.id, exam.consent, ended=True)
        return exam
