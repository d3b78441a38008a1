"""The page's requests about paper: printing a slip, and choosing the printer."""

from collections.abc import Callable, Mapping
from typing import Annotated, Literal

from pydantic import Field

from hsagent.kiosk.loop import Kiosk
from hsagent.kiosk.page.shown_exam import shown_exam
from hsagent.settings.page import PageSettings
from hsagent.ui.refusal import Refusal
from hsagent.ui.slip.lines import exam_slip, trial_slip
from hsagent.ui.slip.printing import print_slip, printers_in_reach
from hsagent.ui.wording import word_outcome


class SlipRequests:
    """Prints slips and tests. `words` gives the page's words in its present language."""

    def __init__(
        self, kiosk: Kiosk, chosen: PageSettings, words: Callable[[], Mapping[str, str]]
    ) -> None:
        self._kiosk, self._chosen, self._words = kiosk, chosen, words

    def print_slip(self, exam_id: str) -> None:
        """Print the slip of the exam on the screen, and of no other."""
        if (report := self._kiosk.controller.report) is None or report.id != exam_id:
            raise Refusal("locked")
        self.print_stored_slip(exam_id)

    def print_stored_slip(self, exam_id: str) -> None:
        kiosk, now, words = self._kiosk, self._chosen.current, self._words()
        if (exam := kiosk.delivery.exam(exam_id)) is None:
            raise Refusal("exam_gone")
        shown = shown_exam(exam, kiosk.delivery.models, now.ui.show_research)
        wording = word_outcome(shown, words, kiosk.controller.protocol.min_usable_sites)
        lines = exam_slip(shown, wording, words, now.ui.clinic)
        print_slip(now.printer, lines, words["page.direction"])

    def print_test(self) -> None:
        words = self._words()
        print_slip(self._chosen.current.printer, trial_slip(words), words["page.direction"])

    def printers(self) -> list[str]:
        return printers_in_reach()

    def choose_printer(
        self, device: Annotated[str, Field(max_length=210)] | None, paper_mm: Literal[58, 80] = 58
    ) -> None:
        if self._chosen.is_fixed("printer"):
            raise Refusal("fixed")
        if device is not None and device not in printers_in_reach():
            raise Refusal("printer_missing")
        # As text, since to release 0.2.0 a number would make the whole file unreadable.
        values = {"printer.device": device, "printer.paper_mm": str(paper_mm)}
        self._chosen.choose({"printer": values})
