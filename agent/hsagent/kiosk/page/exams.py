"""The page's requests about exams: a site's sound, and the exams that are stored."""

import base64
from collections.abc import Callable, Mapping
from typing import Annotated, Any

from pydantic import Field

from hsagent.exam.slip_code import code_for
from hsagent.kiosk.loop import Kiosk
from hsagent.kiosk.page.shown_exam import shown_outcome
from hsagent.outbox.sound.flac import from_flac
from hsagent.settings.ui import on_one_line
from hsagent.ui.playback import playable
from hsagent.ui.refusal import Refusal
from hsagent.ui.taps import LONGEST_REFERENCE

Typed = Annotated[str, Field(max_length=LONGEST_REFERENCE)]
_LISTED = {"id", "reference", "outcome", "urgent", "recorded_at", "clock"}
_LISTED |= {"age_group", "age_years", "sex"}


class ExamRequests:
    """Looks up exams and their sound, which is given as a WAV file in base64."""

    def __init__(self, kiosk: Kiosk, words: Callable[[], Mapping[str, str]]) -> None:
        self._kiosk, self._delivery, self._words = kiosk, kiosk.delivery, words

    def site_sound(self, result_id: str) -> str:
        """A site's sound, for the exam on the screen only."""
        controller = self._kiosk.controller
        sites = controller.report.sites if controller.report else []
        if all(site.result_id != result_id for site in sites):
            raise Refusal("locked")
        return self.kept_sound(result_id)

    def reference_used(self, reference: Typed) -> bool:
        typed = on_one_line(reference)
        return typed is not None and self._delivery.reference_used_today(typed)

    def recent_exams(self, search: Typed) -> list[dict[str, Any]]:
        exams = self._delivery.recent_exams(on_one_line(search) or "")
        return [
            exam.model_dump(mode="json", include=_LISTED) | {"code": exam.code or code_for(exam.id)}
            for exam in exams
        ]

    def recent_exam(self, exam_id: str) -> dict[str, Any]:
        if (exam := self._delivery.exam(exam_id)) is None:
            raise Refusal("exam_gone")
        shown = shown_outcome(exam, self._kiosk, self._words())
        for site in shown["sites"]:
            site["has_sound"] = site["result_id"] and self._delivery.has_sound(site["result_id"])
        return shown

    def kept_sound(self, result_id: str) -> str:
        if (flac := self._delivery.sound(result_id)) is None:
            raise Refusal("sound_not_kept")
        try:
            sound, rate_hz = from_flac(flac)
        except OSError as error:
            raise Refusal("failed", f"the recording is damaged: {error}") from None
        return base64.b64encode(playable(sound, rate_hz)).decode()
