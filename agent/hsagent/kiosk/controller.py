"""Decides what each placement is for, an exam's site or a lone recording, and files the result."""

import logging
from collections.abc import Callable
from typing import Literal
from uuid import uuid4

from hsagent.capture.placements import PlacementRequest, Placements
from hsagent.capture.recording import Recorded
from hsagent.exam.examination import Examination
from hsagent.kiosk.delivery import Delivery
from hsagent.messages.exam import AgeGroup, Exam, ExamReport
from hsagent.messages.result import Result
from hsagent.protocols import ExamProtocol
from hsagent.ui.taps import Tap

log = logging.getLogger(__name__)

Stage = Literal["home", "site", "poor_site", "outcome"]

# What is left unattended must be gone before the next person sits down.
UNATTENDED_S: dict[Stage, float] = {"home": 60, "site": 300, "poor_site": 300, "outcome": 600}


class ExamController:
    def __init__(
        self,
        delivery: Delivery,
        protocol: ExamProtocol,
        on_result: Callable[[Result], None],
        *,
        simulated: bool,
        mains_hz: int | None = None,
    ) -> None:
        self.protocol = protocol
        self._delivery, self._on_result, self._simulated = delivery, on_result, simulated
        self.placements = Placements(self._recorded, mains_hz)
        self._exam: Examination | None = None
        self._timed: tuple[str, float] = ("", 0.0)
        self.report: ExamReport | None = None
        self.lone_result: Result | None = None
        self._go("home")

    @property
    def site(self) -> str | None:
        return self._exam.site.site if self._exam and self._exam.site else None

    def tap(self, tap: Tap) -> None:
        if tap.step != self.step:
            return
        match self.stage, tap.action:
            case "home", "start" if tap.age_group:
                self._start(tap.age_group, tap.reference)
            case "site", "record":
                self.placements.record_now()
            case "poor_site", "retry":
                self._go("site", same_spot=True)
            case "site" | "poor_site", "skip":
                self._skip()
            case "site" | "poor_site", "stop":
                self.end_exam()
            case "outcome", "done":
                self._go("home")

    def tick(self, now_s: float) -> None:
        if self._timed[0] != self.step or self.placements.current:
            self._timed = (self.step, now_s)
        elif now_s - self._timed[1] > UNATTENDED_S[self.stage]:
            if self._exam:
                self.end_exam()
            elif self.report or self.lone_result:
                self._go("home")

    def end_exam(self) -> None:
        """Close the exam, if there is one, with the sites that it has."""
        if (exam := self._exam) is None:
            return
        self._exam = None
        self.placements.leave_spot()
        if exam.site is None or exam.has_recordings:
            self.show_outcome(self._delivery.add_exam(exam.report()))
        else:
            self._delivery.discard_exam(exam.id)
            self._go("home")
        self._delivery.release_models()

    def show_outcome(self, exam: Exam) -> None:
        log.info("Exam %s: %s.", exam.id, exam.outcome.replace("_", " "))
        self.report = exam
        self._go("outcome")

    def _go(self, stage: Stage, *, same_spot: bool = False) -> None:
        self.stage, self.step, self.lone_result = stage, uuid4().hex, None
        order = None
        if stage == "home":
            self.report = None
            order = PlacementRequest(lambda: self._delivery.models)
        elif stage == "site" and (exam := self._exam):
            order = PlacementRequest(lambda: exam.models, self.protocol.site_s, for_exam=True)
        self.placements.listen(order, same_spot=same_spot)

    def _start(self, age_group: AgeGroup, reference: str | None) -> None:
        models = self._delivery.acquire_models()
        self._exam = Examination(self.protocol, models, age_group, reference, self._simulated)
        self.report = self._exam.report()
        self._go("site")

    def _skip(self) -> None:
        assert self._exam is not None
        self._exam.skip()
        self.placements.leave_spot()
        self.report = self._exam.report()
        if self._exam.has_recordings:
            self._delivery.save_exam(self.report)
        self._move_on()

    def _move_on(self) -> None:
        if self.site:
            self._go("site")
        else:
            self.end_exam()

    def _recorded(self, recorded: Recorded) -> None:
        assessment, site, result_id = recorded.assessment, self.site, str(uuid4())
        if exam := self._exam:
            skipped = assessment.skipped | exam.not_for_age
            assessment = assessment.model_copy(update={"skipped": skipped})
            exam.record(assessment, result_id)
            self.report = exam.report()
        result = self._delivery.add_result(
            assessment,
            simulated=self._simulated,
            site=site,
            exam_id=exam.id if exam else None,
            result_id=result_id,
            exam_so_far=self.report if exam else None,
        )
        if recorded.samples is not None and len(recorded.samples):
            self._delivery.keep_audio(result, recorded.samples, recorded.rate_hz)
        if exam is None:
            self.lone_result, self._timed = result, ("", 0.0)
        elif assessment.status == "ok":
            self._move_on()
        else:
            self._go("poor_site")
        self._on_result(result)
