"""The one object through which the kiosk stores, sends, and gets its models."""

import contextlib
import json
import logging
import threading
import time
import uuid
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, Self

from hsagent.errors import UserError
from hsagent.messages.assessment import Assessment
from hsagent.messages.exam import Exam, ExamReport
from hsagent.messages.result import Result
from hsagent.models.updates.installed import InstalledModels
from hsagent.models.updates.receiver import Receiver
from hsagent.mqtt.health import HealthReporter
from hsagent.mqtt.publisher import Network, Publisher
from hsagent.mqtt.session import SessionContext
from hsagent.outbox.audio import AudioStore
from hsagent.outbox.changes import Change
from hsagent.outbox.clock import KioskClock
from hsagent.outbox.queue import Outbox
from hsagent.outbox.state_folder import LOW_DISK_MB, claim, free_mb, hold_reserve
from hsagent.problems import Problems
from hsagent.settings import Settings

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
    """A context manager; every method is thread-safe and none waits for the network.

    A fault of the disk never raises while running: the message waits in memory, still goes to the
    broker, and `state().problems` says so. Leaving with one that got nowhere raises UserError.
    """

    def __init__(self, settings: Settings, models: "Sequence[Model] | None" = None) -> None:
        """`models` stands in for those that the settings name."""
        self.keeps_audio = settings.audio.keep
        self.recovered_exam: Exam | None = None  # The one that the last run left unfinished.
        self._settings = settings
        self._configured = models
        self._problems = Problems()
        self._clock = KioskClock(settings.trust_clock)
        self._clock_trusted = False
        self._publisher: Publisher | None = None
        self._stop = threading.Event()
        self._audio = AudioStore(
            settings.state_dir / "audio", settings.audio.quota_mb, self._problems
        )

    def __enter__(self) -> Self:
        settings, folder = self._settings, self._settings.state_dir
        if broker := settings.broker.resolve():
            broker.client(settings.kiosk)  # A bad certificate file should stop us now, by name.
        if self._configured is None:
            from hsagent.models.catalogue import load_models

            self._configured = load_models(settings.models)
            for model in self._configured:
                model.check()  # A runtime that computes wrongly would still give probabilities.
        with contextlib.ExitStack() as stack:
            stack.enter_context(claim(folder))
            self._installed = InstalledModels(folder / "models", self._configured, self._problems)
            self._rollout = Receiver(
                settings.kiosk,
                self._installed,
                settings.rollout.public_key_file,
                self._health_changed,
            )
            self._store = Outbox(folder, settings.kiosk, self._problems)
            stack.callback(self._close_store)
            self._health = HealthReporter(folder, self._store, self._clock, self._problems)
            self._close_drafts()
            self._upkeep()
            if broker:
                self._store.adopt_others()
                kiosk = SessionContext(
                    self._store,
                    self._problems,
                    self._rollout,
                    lambda: self._health.report(self.models),
                    settings.broker.health_interval_s,
                )
                self._publisher = Publisher(broker, settings.broker, kiosk)
                self._publisher.start()
                stack.callback(self._publisher.stop)
            upkeep = threading.Thread(target=self._keep_up, name="upkeep", daemon=True)
            upkeep.start()
            stack.callback(upkeep.join)
            stack.callback(self._stop.set)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        with self._stack:
            self._close_drafts()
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
        """`exam_so_far` is saved as by `save_exam`, in the same transaction."""
        fields = self._stamped(assessment) | {
            "id": result_id or str(uuid.uuid4()),
            "simulated": simulated,
            "site": site,
            "exam_id": exam_id,
            "recording": _encodable(recording),
        }
        also = [self._draft(exam_so_far)] if exam_so_far else []
        return Result.model_validate_json(self._add("result", fields, *also).payload)

    def is_stored(self, result: Result) -> bool:
        return self._store.is_stored(result.id)

    def save_exam(self, report: ExamReport) -> None:
        """Keep an exam in progress. If it is never added, it is published as interrupted."""
        self._store.record(self._draft(report))

    def add_exam(self, report: ExamReport) -> Exam:
        return Exam.model_validate_json(self._add("exam", self._stamped(report)).payload)

    def discard_exam(self, exam_id: str) -> None:
        self._store.record(Change.of("discard", id=exam_id))

    def keep_audio(self, result: Result, samples: "ArrayLike", rate_hz: int) -> None:
        if self.keeps_audio:
            self._audio.keep(result.id, samples, rate_hz)

    @property
    def models(self) -> "list[Model]":
        return self._installed.models

    def acquire_models(self) -> "list[Model]":
        """The models for one exam. None is swapped until every acquisition is released."""
        return self._rollout.hold()

    def release_models(self) -> None:
        self._rollout.release()

    def state(self) -> DeliveryState:
        network, detail = self._publisher.network if self._publisher else ("local", "")
        return DeliveryState(
            network, detail, self._store.backlog, self._clock_trusted, self._problems.current()
        )

    def report_device(
        self,
        *,
        name: str | None = None,
        state: str | None = None,
        simulated: bool | None = None,
        gaps: int | None = None,
        overruns: int | None = None,
    ) -> None:
        given = {
            "device": _encodable(name),
            "device_state": state,
            "simulated": simulated,
            "gaps": gaps,
            "overruns": overruns,
        }
        self._health.device = self._health.device | {
            field: value for field, value in given.items() if value is not None
        }

    def flush(self, timeout_s: float = 10.0) -> bool:
        """Wait for the outbox to empty, and say whether it did. With no broker, don't wait."""
        deadline_s = time.monotonic() + timeout_s
        if self._publisher:
            self._publisher.wake()
            while self._store.backlog and time.monotonic() < deadline_s:
                time.sleep(0.02)
        return not self._store.backlog

    def _stamped(self, body: Assessment | ExamReport) -> dict[str, Any]:
        stamp = self._clock.stamp()
        return body.model_dump(mode="json", by_alias=True) | {
            "recorded_at": stamp.at.isoformat(),
            "clock": stamp.clock.model_dump(),
        }

    def _draft(self, report: ExamReport) -> Change:
        return Change("draft", json.dumps(self._stamped(report)))

    def _add(
        self, kind: Literal["result", "exam"], fields: dict[str, Any], *also: Change
    ) -> Change:
        model = Result if kind == "result" else Exam

        def build(series: str, seq: int) -> Change:
            number = {"kiosk": self._settings.kiosk, "series": series, "seq": seq}
            return Change(kind, model.model_validate(fields | number).to_json())

        message = self._store.add(build, *also)
        if self._publisher:
            self._publisher.wake()
        return message

    def _close_drafts(self) -> None:
        for draft in self._store.drafts():
            log.warning("exam %s was interrupted: its finished sites are kept", draft.id)
            exam = self._add("exam", draft.fields | {"interrupted": True})
            self.recovered_exam = Exam.model_validate_json(exam.payload)

    def _close_store(self) -> None:
        if unsaved := self._store.close():
            for message in unsaved:
                log.error("neither stored nor sent: %s %s", message.kind, message.payload)
            raise UserError(
                f"{len(unsaved)} of the results could be neither stored in "
                f"{self._settings.state_dir} nor sent; the log above holds them in full"
            )

    def _health_changed(self) -> None:
        if self._publisher:
            self._publisher.health_changed()

    def _keep_up(self) -> None:
        reported = self._condition()
        while not self._stop.wait(UPKEEP_S):
            try:
                self._upkeep()
            except Exception:
                log.exception("upkeep failed")
            if (condition := self._condition()) != reported:
                reported = condition
                self._health_changed()

    def _condition(self) -> object:
        device_state = self._health.device.get("device_state")
        return self._problems.current(), self._clock_trusted, device_state

    def _upkeep(self) -> None:
        """Only reads, unless there is a fault to mend."""
        folder = self._settings.state_dir
        self._clock_trusted = self._clock.stamp().clock.trusted
        self._store.retry()
        if (free := free_mb(folder)) is not None and free < LOW_DISK_MB:
            self._problems.report(
                "disk_low", f"under {LOW_DISK_MB:.0f} MB is left under {folder}: free some space"
            )
        else:
            self._problems.clear("disk_low")
        if not self._problems.current().keys() & {"disk_full", "storage_failed"}:
            hold_reserve(folder)


def _encodable(name: str | None) -> str | None:
    """A file's name may hold bytes that are not text, which JSON can't carry."""
    return name and name.encode(errors="replace").decode()
