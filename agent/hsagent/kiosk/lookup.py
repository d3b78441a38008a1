"""Finds past exams on the kiosk."""

import unicodedata
from datetime import datetime

from hsagent.exam.slip_code import searchable
from hsagent.messages.exam import Exam
from hsagent.outbox.clock import Stamp
from hsagent.outbox.queue import Outbox

_A_DAYS_EXAMS = 1000  # More than any kiosk does.
_SHORTEST_CODE_SEARCH = 4


def recent_exams(outbox: Outbox, search: str, limit: int) -> list[Exam]:
    words, code = _folded(search), searchable(search)
    found: list[Exam] = []
    for exam in outbox.exams():
        if len(found) >= limit:
            break
        if exam.id in outbox.erased.ids:  # The disk may have refused the erasure so far.
            continue
        by_code = len(code) >= _SHORTEST_CODE_SEARCH and code in searchable(
            exam.fields.get("code") or ""
        )
        if by_code or words in _folded(exam.fields.get("reference")):
            found.append(Exam.model_validate_json(exam.payload))
    return found


def reference_used_today(outbox: Outbox, reference: str, now: Stamp) -> bool:
    """Whether an exam of this local day has the reference.

    Setting the clock does not hide an exam from the same boot.
    """
    if not (wanted := _folded(reference)):
        return False
    for _, exam in zip(range(_A_DAYS_EXAMS), outbox.exams(), strict=False):
        if _folded(exam.fields.get("reference")) == wanted:
            clock = exam.fields["clock"]
            at_s = datetime.fromisoformat(exam.fields["recorded_at"]).timestamp()
            if clock["boot_id"] == now.clock.boot_id and not clock["trusted"]:
                at_s = now.at.timestamp() - (now.clock.monotonic_s - clock["monotonic_s"])
            if datetime.fromtimestamp(at_s).date() == now.at.astimezone().date():
                return True
    return False


def _folded(text: str | None) -> str:
    return " ".join(unicodedata.normalize("NFKC", text or "").casefold().split())
