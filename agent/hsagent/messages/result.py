"""The `result` message: one placement of the stethoscope."""

from hsagent.messages.assessment import Assessment
from hsagent.messages.envelope import Identifier, Numbered


class Result(Assessment, Numbered):
    simulated: bool = False
    site: str | None = None
    exam_id: Identifier | None = None
    recording: str | None = None  # The file's name, when the sound came from a watched folder.
