"""Holds the danger notice of each exam under way, for every connection to publish."""

from hsagent.messages.danger import DangerNotice
from hsagent.messages.exam import ExamReport
from hsagent.outbox.clock import KioskClock


class DangerNotices:
    """The latest notice of each exam. One thread changes them, and any may read `current`.

    They need no place on the disk: after a power cut, the exam's draft is sent as the exam itself.
    """

    def __init__(self, kiosk: str, clock: KioskClock) -> None:
        self.current: dict[str, DangerNotice] = {}  # By exam ID. Replaced, never changed in place.
        self._kiosk, self._clock = kiosk, clock

    def follow(self, exam: ExamReport) -> bool:
        """Make or renew the exam's notice if it has, or had, a danger sign. True if it did."""
        if not exam.danger_signs and exam.id not in self.current:
            return False
        at, clock = self._clock.stamp()
        notice = DangerNotice(id=exam.id, kiosk=self._kiosk, recorded_at=at, clock=clock, exam=exam)
        self.current = self.current | {exam.id: notice}
        return True

    def end(self, exam_id: str) -> None:
        self.current = {id_: notice for id_, notice in self.current.items() if id_ != exam_id}
