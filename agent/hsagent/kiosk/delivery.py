"""The one object through which the kiosk stores, sends, and gets its models."""

import contextlib
import logging
import threading
import uuid
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

from hsagent.kiosk import lookup
from hsagent.kiosk.models import KioskModels, configured_models
from hsagent.kiosk.storage import Storage
from hsagent.kiosk.uplink import Uplink
from hsagent.messages.assessment import Assessment
from hsagent.messages.audio import Span
from hsagent.messages.exam import Exam, ExamReport
from hsagent.messages.problems import Problems
from hsagent.messages.result import Result
from hsagent.mqtt.publisher import Network
from hsagent.outbox.clock import KioskClock
from hsagent.outbox.state_folder import claim
from hsagent.settings import Settings
from hsagent.software.receiver import ReleaseReceiver

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from hsagent.models.runner import Model

log = logging.getLogger(__name__)

UPKEEP_S = 15.0


@dataclass(frozen=True)
class DeliveryState:
    network: Network
    detail: str
    backlog: int
    clock_trusted: bool
    problems: dict[str, str]


class Delivery:
    """Opens the kiosk's storage, models and uplink together, and passes each call to its part.

    It is a context manager. Every method is thread-safe, and only `flush` waits for the network.
    A fault of the disk never raises while running: the message waits in memory, still goes to the
    broker, and `state().problems` says so. Leaving with one that got nowhere raises UserError.
    """

    def __init__(self, settings: Settings, models: "Sequence[Model] | None" = None) -> None:
        """`models`, if given, are used in place of those that the settings name."""
        self.keeps_audio = settings.audio.keep  # The touch page may switch it while we run.
        self.recovered_exam: Exam | None = None  # The one that the last run left unfinished.
        self._settings = settings
        self._configured = models
        self._problems = Problems()
        self._clock = KioskClock(settings.trust_clock)
        self._stop = threading.Event()

    def __enter__(self) -> Self:
        settings, problems = self._settings, self._problems
        if broker := settings.broker.resolve():
            broker.client(settings.kiosk)  # A bad certificate file should stop us now, by name.
        configured = configured_models(settings) if self._configured is None else self._configured
        with contextlib.ExitStack() as stack:
            stack.enter_context(claim(settings.state_dir))
            self._models = KioskModels(
                settings,
                configured,
                problems,
                lambda: self._uplink.health_changed(),
                lambda: bool(self._uplink.health.device.get("has_ecg")),
            )
            self._storage = Storage(settings, self._clock, problems, lambda: self.keeps_audio)
            stack.callback(self._storage.close)
            self._uplink = Uplink(settings, self._storage, self._clock, problems)
            self._storage.eraser.erase()
            self.recovered_exam = self._storage.close_drafts()
            self._upkeep()
            if broker:
                self._uplink.connect(broker, self._models)
                stack.callback(self._uplink.stop)
            upkeep = threading.Thread(target=self._keep_up, name="upkeep", daemon=True)
            upkeep.start()
            stack.callback(upkeep.join)
            stack.callback(self._stop.set)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        with self._stack:
            self._storage.close_drafts()
            if self.state().network == "online":
                self.flush(2.0)

    def add_result(
        self,
        assessment: Assessment,
        *,
        simulated: bool = False,
        site: str | None = None,
        exam_id: str | None = None,
        recording: str | None = None,
        result_id: str | None = None,
        exam_so_far: ExamReport | None = None,
    ) -> Result:
        """Number, store and send a result. `exam_so_far` is saved in the same transaction."""
        context = {
            "id": result_id or str(uuid.uuid4()),
            "simulated": simulated,
            "site": site,
            "exam_id": exam_id,
            "recording": _encodable(recording),
        }
        result = self._storage.add_result(assessment, context, exam_so_far)
        self._uplink.wake()
        return result

    def is_stored(self, result: Result) -> bool:
        return self._storage.outbox.is_stored(result.id)

    def save_exam(self, report: ExamReport) -> None:
        """Keep an exam in progress, and send word of any danger sign at once.

        If the exam is never added, it is published as interrupted.
        """
        self._storage.save_exam(report)
        self._uplink.announce_danger(report)

    def is_announced(self, exam_id: str) -> bool:
        """Whether a dashboard may know of this exam in progress, and so awaits its end."""
        return exam_id in self._uplink.dangers.current

    def is_erased(self, exam_id: str) -> bool:
        return exam_id in self._storage.outbox.erased.ids

    @property
    def erasure_count(self) -> int:
        return len(self._storage.outbox.erased.ids)

    def add_exam(self, report: ExamReport) -> Exam:
        exam = self._storage.add_exam(report)
        self._uplink.dangers.end(report.id)
        self._uplink.wake()
        return exam

    def discard_exam(self, exam_id: str) -> None:
        self._storage.discard_exam(exam_id)
        self._uplink.dangers.end(exam_id)

    def keep_audio(
        self,
        result: Result,
        samples: "ArrayLike",
        rate_hz: int,
        *,
        s1_s: Sequence[Span] = (),
        s2_s: Sequence[Span] = (),
    ) -> None:
        """Keep and send a result's sound, as far as the settings and its exam's consent allow.

        The exam as it is added has the last word on consent. Practice has none, and is dropped.
        """
        if self.asks_consent or result.exam_id:
            self._storage.recordings.add(result, samples, rate_hz, s1_s, s2_s)
            self._uplink.wake()

    @property
    def asks_consent(self) -> bool:
        """Whether any sound is kept or sent here."""
        return self.keeps_audio or self._settings.audio.send != "never"

    def has_sound(self, result_id: str) -> bool:
        return self._storage.recordings.has_sound(result_id)

    def sound(self, result_id: str) -> bytes | None:
        """A result's sound as FLAC, if its exam is under way, or it was kept or is unsent."""
        return self._storage.recordings.flac(result_id)

    def exam(self, exam_id: str) -> Exam | None:
        return self._storage.exam(exam_id)

    def recent_exams(self, search: str = "", limit: int = 30) -> list[Exam]:
        """Stored exams, newest first. `search` is a slip's code, or part of a reference."""
        return lookup.recent_exams(self._storage.outbox, search, limit)

    def reference_used_today(self, reference: str) -> bool:
        return lookup.reference_used_today(self._storage.outbox, reference, self._clock.stamp())

    def clock_was_set(self) -> None:
        """Trust the time that someone has just entered, until the clock is moved again."""
        self._clock.was_set()
        self._uplink.health_changed()

    @property
    def models(self) -> "list[Model]":
        return self._models.installed.models

    def acquire_models(self) -> "list[Model]":
        """The models for one exam. None is swapped until every acquisition is released."""
        return self._models.rollout.hold()

    def release_models(self) -> None:
        self._models.rollout.release()

    @property
    def releases(self) -> ReleaseReceiver:
        return self._uplink.releases

    def state(self) -> DeliveryState:
        network, detail = self._uplink.network
        backlog, problems = self._storage.outbox.backlog, self._problems.current()
        return DeliveryState(network, detail, backlog, self._clock.trusted, problems)

    def report_device(
        self,
        *,
        name: str | None = None,
        state: str | None = None,
        simulated: bool | None = None,
        gaps: int | None = None,
        overruns: int | None = None,
        has_ecg: bool | None = None,
    ) -> None:
        given = {
            "device": _encodable(name),
            "device_state": state,
            "simulated": simulated,
            "gaps": gaps,
            "overruns": overruns,
            "has_ecg": has_ecg,
        }
        self._uplink.health.device = self._uplink.health.device | {
            field: value for field, value in given.items() if value is not None
        }

    def flush(self, timeout_s: float = 10.0) -> bool:
        """Wait for the outbox to empty, and say whether it did. With no broker, don't wait.

        Within the same time it then waits for sound, for as long as that is on the move.
        """
        return self._uplink.flush(timeout_s)

    def _keep_up(self) -> None:
        reported = self._condition()
        while not self._stop.wait(UPKEEP_S):
            try:
                self._upkeep()
            except Exception:
                log.exception("upkeep failed")
            if (condition := self._condition()) != reported:
                reported = condition
                self._uplink.health_changed()

    def _condition(self) -> object:
        device = [self._uplink.health.device.get(field) for field in ("device_state", "has_ecg")]
        return self._problems.current(), self._clock.trusted, device, self.releases.progress

    def _upkeep(self) -> None:
        self._clock.stamp()  # Notices that the time was synchronised, or moved.
        self._storage.upkeep()
        self._uplink.clones.upkeep()
        self.releases.upkeep()


def _encodable(name: str | None) -> str | None:
    """A file's name may hold bytes that are not text, which JSON can't carry."""
    return name and name.encode(errors="replace").decode()
