"""What a kiosk does when the dashboard says that another board uses its ID."""

import time

from hsagent.messages.commands import CloneNotice
from hsagent.messages.problems import Problems
from hsagent.outbox.board import Board
from hsagent.outbox.queue import Outbox


class CloneWatch:
    """Reports a clone for as long as the dashboard repeats its notice, after each `health`."""

    def __init__(
        self, board: Board, outbox: Outbox, problems: Problems, health_interval_s: float
    ) -> None:
        self.board = board
        self._outbox = outbox
        self._problems = problems
        self._lasts_s = 3 * health_interval_s
        self._until_s = 0.0

    @property
    def has_clone(self) -> bool:
        return time.monotonic() < self._until_s

    def take(self, notice: CloneNotice) -> None:
        self._until_s = time.monotonic() + self._lasts_s
        self.board.note_clone()
        if self._outbox.progress().series in notice.shared_series:
            self._outbox.start_afresh()
        self._problems.report(
            "cloned",
            f"another kiosk also uses the ID {self._outbox.kiosk}, as happens when a card is "
            "copied. Nothing is lost: enrol one of them under an ID of its own",
        )

    def upkeep(self) -> None:
        if not self.has_clone:
            self._problems.clear("cloned")
