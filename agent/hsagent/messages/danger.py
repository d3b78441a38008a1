"""The notice that an exam under way has a danger sign, so that a clinician hears at once."""

from typing import Literal

from pydantic import AwareDatetime

from hsagent.messages.commands import Response, State
from hsagent.messages.envelope import Clock
from hsagent.messages.exam import ExamReport


class DangerNotice(Response):
    """An exam as it stands, under the exam's `id`. The `exam` message always follows it.

    It can't be an early `exam`, since receivers keep the first with each ID. As a `response` it
    passes every broker's access rules, and a dashboard that doesn't know it ignores it.
    """

    action: Literal["danger_sign"] = "danger_sign"
    state: State = "accepted"
    recorded_at: AwareDatetime  # When the details were last entered.
    clock: Clock
    exam: ExamReport  # As it stands, unnumbered. With no `danger_signs` if they were taken back.
