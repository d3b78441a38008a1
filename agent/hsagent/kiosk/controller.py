"""Decides what each placement is for, an exam's site or a lone recording, and files the result."""

import logging
from collections.abc import Callable
from typing import Literal
from uuid import uuid4

from hsagent.capture.placements import PlacementRequest, Placements
from hsagent.capture.recording import Recorded
from hsagent.exam.examination import Examination
from hsagent.exam.person import Person
from hsagent.kiosk.delivery import Delivery
from hsagent.messages.exam import Exam, ExamReport
from hsagent.messages.result import Result
from hsagent.rules.outcome import as_practice
from hsagent.rules.protocols import ExamProtocol
from hsagent.ui.taps import Tap

log = logging.getLogger(__name__)

# Only `home` and `site` record. So a site that is played back at `review` is never heard as the
# next one. `person` corrects the details, and `last_look` is the pause before the outcome.
Stage = Literal["home", "site", "poor_site", "review", "person", "last_look", "outcome"]

# What is left unattended must be gone before the next person sits down.
UNATTENDED_S: dict[Stage, float] = {
    "home": 60,
    "site": 300,
    "poor_site": 300,
    "review": 300,
    "person": 300,
    "last_look": 5,
    "outcome": 600,
}


class ExamController:
    """The exam's state machine. Taps, recordings and the passing of time move its `stage`."""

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
        self._last_look = False
        # With the page, a placement outside an exam is practice, and a noisy site is offered again.
        self.has_start_screen = False
        self.exams_started = 0
        self.report: ExamReport | None = None
        self.lone_result: Result | None = None
        self.last_attempt: Result | None = None
        self.reviewed_site: str | None = None
        self.carried: Person | None = None  # The details that the start screen opens with.
        self._carried_from: str | None = None  # The ID of the exam that they were taken from.
        self._go("home")

    @property
    def site(self) -> str | None:
        return self._exam.site.site if self._exam and self._exam.site else None

    @property
    def redoing(self) -> bool:
        return self._exam is not None and self._exam.redoing

    def tap(self, tap: Tap) -> None:
        if tap.step != self.step:
            return
        has_age = tap.age_group is not None or tap.age_years is not None
        match self.stage, tap.action:
            case "home", "start" if has_age:
                self._start(tap)
            case "person", "start" if has_age:
                self._change(lambda exam: exam.correct(**tap.person()))
            case "site", "record":
                self.placements.record_now()
            case "poor_site", "retry":
                self._go("site", same_spot=True)
            case "site" | "poor_site", "skip":
                self.placements.leave_spot()
                self._change(Examination.skip)
            case "site" | "poor_site" | "review" | "last_look", "review":
                self._review(tap.site)
            case "review", "redo" if site := self.reviewed_site:
                self._redo(site)
            case "site" | "poor_site" | "review" | "last_look", "edit":
                self._go("person")
            case "review" | "person", "back":
                self._move_on()
            case "site" | "poor_site" | "review" | "last_look", "stop":
                self.end_exam(same_person=True)
            case "outcome", "again" if report := self.report:
                self._go("home", carried=_person_of(report))
                self._carried_from = report.id
            case "outcome", "done":
                self._go("home")

    def tick(self, now_s: float) -> None:
        """Clear the screen of an exam that was erased, and of whatever is left unattended."""
        shown_id = self.report.id if self.report else self._carried_from
        if shown_id and self._delivery.is_erased(shown_id):
            self.end_exam()
            self._go("home")
        if self._timed[0] != self.step or self.placements.current:
            self._timed = (self.step, now_s)
        elif now_s - self._timed[1] > UNATTENDED_S[self.stage]:
            if self._exam:
                self.end_exam()
            elif self.report or self.carried:
                self._go("home")
            else:  # Not a new step, which would clear what is being typed.
                self.lone_result = None

    def end_exam(self, *, same_person: bool = False) -> None:
        """Close the exam, if there is one, with the sites that it has.

        One that holds nothing is dropped, and with `same_person` its details stay on the screen.
        """
        if (exam := self._exam) is None:
            return
        self._exam = None
        self.placements.leave_spot()
        if exam.site is None or self._must_keep(exam):
            self.show_outcome(self._delivery.add_exam(exam.report()))
        else:
            self._delivery.discard_exam(exam.id)
            self._go("home", carried=exam.person if same_person else None)
        self._delivery.release_models()

    def show_outcome(self, exam: Exam) -> None:
        log.info("Exam %s: %s.", exam.id, exam.outcome.replace("_", " "))
        self.report = exam
        self._go("outcome")

    def _go(self, stage: Stage, *, same_spot: bool = False, carried: Person | None = None) -> None:
        self.stage, self.step, self.lone_result, self.carried = stage, uuid4().hex, None, carried
        self._carried_from, request = None, None
        if stage == "home":
            self.report = self.last_attempt = None
            request = PlacementRequest(lambda: self._delivery.models)
        elif stage == "site" and (exam := self._exam):
            request = PlacementRequest(lambda: exam.models, self.protocol.site_s, for_exam=True)
        self.placements.listen(request, same_spot=same_spot)

    def _start(self, tap: Tap) -> None:
        models = self._delivery.acquire_models()
        self._exam = Examination(self.protocol, models, simulated=self._simulated, **tap.person())
        self._last_look = tap.last_look
        self.exams_started += 1
        self._change(lambda _: None)

    def _change(self, change: Callable[[Examination], None]) -> None:
        """Apply it, save the exam against a power cut, and go to the site that is now in hand."""
        assert self._exam is not None
        was_saved = self._exam.worth_keeping
        change(self._exam)
        self.report = self._exam.report()
        if self._must_keep(self._exam):
            self._delivery.save_exam(self.report)
        elif was_saved:  # Its one danger sign was a slip of the finger.
            self._delivery.discard_exam(self._exam.id)
        self._move_on()

    def _must_keep(self, exam: Examination) -> bool:
        return exam.worth_keeping or self._delivery.is_announced(exam.id)

    def _review(self, site: str | None) -> None:
        assert self.report is not None
        if any(each.site == site and each.status != "pending" for each in self.report.sites):
            self.reviewed_site = site
            self._go("review")

    def _redo(self, site: str) -> None:
        # The chest piece may still lie on another site, which must not be taken for this one.
        self.placements.leave_spot()
        self._change(lambda exam: exam.redo(site))

    def _move_on(self) -> None:
        if self.site:
            self._go("site")
        elif self._last_look and self._exam and self._exam.has_recordings:
            self._go("last_look")
        else:
            self.end_exam()

    def _recorded(self, recorded: Recorded) -> None:
        assessment, site, result_id = recorded.assessment, self.site, str(uuid4())
        if exam := self._exam:
            assessment = exam.record(assessment, result_id)
            self.report = exam.report()
        elif self.has_start_screen:
            assessment = as_practice(assessment)
        result = self._delivery.add_result(
            assessment,
            simulated=self._simulated,
            site=site,
            exam_id=exam.id if exam else None,
            result_id=result_id,
            exam_so_far=self.report if exam else None,
        )
        if recorded.samples is not None and len(recorded.samples):
            self._delivery.keep_audio(
                result, recorded.samples, recorded.rate_hz, s1_s=recorded.s1_s, s2_s=recorded.s2_s
            )
        if exam is None:
            self.lone_result, self._timed = result, ("", 0.0)
        else:
            self.last_attempt = result
            if assessment.status != "ok":
                self._go("poor_site")
            elif site and self.has_start_screen and exam.needs_quiet(site):
                exam.redo(site)
                self._go("poor_site")
            else:
                self._move_on()
        self._on_result(result)


def _person_of(report: ExamReport) -> Person:
    return Person(**report.model_dump(include=set(Person.model_fields)))
