"""The one object through which the kiosk stores, sends, and gets its models."""

import contextlib
import json
import logging
import threading
import time
import uuid
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Self

from hsagent.errors import UserError
from hsagent.kiosk import lookup
from hsagent.messages.assessment import Assessment
from hsagent.messages.audio import Span
from hsagent.messages.broker import Broker
from hsagent.messages.exam import Exam, ExamReport
from hsagent.messages.problems import Problems
from hsagent.messages.result import Result
from hsagent.models.updates.installed import InstalledModels
from hsagent.models.updates.receiver import Receiver
from hsagent.mqtt.audio import AudioSender
from hsagent.mqtt.clones import CloneWatch
from hsagent.mqtt.health import HealthReporter
from hsagent.mqtt.publisher import Network, Publisher
from hsagent.mqtt.session import SessionContext
from hsagent.outbox.board import Board
from hsagent.outbox.changes import Change
from hsagent.outbox.clock import KioskClock
from hsagent.outbox.eraser import Eraser
from hsagent.outbox.queue import Outbox
from hsagent.outbox.sound.budget import DailyBudget
from hsagent.outbox.sound.recordings import Recordings
from hsagent.outbox.state_folder import LOW_DISK_MB, claim, free_mb, hold_reserve
from hsagent.settings import Settings

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from hsagent.models.runner import Model

log = logging.getLogger(__name__)

UPKEEP_S = 15.0
_EXPIRY_EVERY_S = 3600.0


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
        self.keeps_audio = settings.audio.keep  # The touch page may switch it while we run.
        self.recovered_exam: Exam | None = None  # The one that the last run left unfinished.
        self._settings = settings
        self._configured = models
        self._problems = Problems()
        self._clock = KioskClock(settings.trust_clock)
        self._clock_trusted = False
        self._publisher: Publisher | None = None
        self._stop = threading.Event()
        self._expiry_due_s = 0.0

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
                lambda: bool(self._health.device.get("has_ecg")),
            )
            self._store = Outbox(folder, settings.kiosk, self._problems)
            stack.callback(self._close_store)
            self._health = HealthReporter(folder, self._store, self._clock, self._problems)
            board = Board(folder, self._store.start_afresh)
            interval_s = settings.broker.health_interval_s
            self._clones = CloneWatch(board, self._store, self._problems, interval_s)
            self._recordings = Recordings(
                folder, settings.audio, self._store, self._problems, lambda: self.keeps_audio
            )
            self._eraser = Eraser(self._store, self._recordings, self._problems)
            self._eraser.erase()
            self._close_drafts()
            self._upkeep()
            if broker:
                self._store.adopt_others()
                self._publisher = self._publisher_for(broker)
                self._publisher.start()
                stack.callback(self._publisher.stop)
            upkeep = threading.Thread(target=self._keep_up, name="upkeep", daemon=True)
            upkeep.start()
            stack.callback(upkeep.join)
            stack.callback(self._stop.set)
            self._stack = stack.pop_all()
        return self

    def _publisher_for(self, broker: Broker) -> Publisher:
        settings, outgoing = self._settings, self._recordings.outgoing
        budget = DailyBudget(outgoing.folder / "budget.json", settings.audio.daily_mb)
        kiosk = SessionContext(
            self._store,
            self._problems,
            self._rollout,
            lambda: self._health.report(self.models, self._clones.board.id, len(outgoing.ready())),
            settings.broker.health_interval_s,
            AudioSender(outgoing, budget, self._problems),
            self._eraser,
            self._clones,
        )
        return Publisher(broker, settings.broker, kiosk)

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
        self._recordings.follow_exam(report.id, report.consent, ended=False)

    def add_exam(self, report: ExamReport) -> Exam:
        return self._add_exam(self._stamped(report))

    def discard_exam(self, exam_id: str) -> None:
        self._store.record(Change.of("discard", id=exam_id))
        self._recordings.follow_exam(exam_id, consent=False, ended=True)

    def keep_audio(
        self,
        result: Result,
        samples: "ArrayLike",
        rate_hz: int,
        consent: bool | None = None,
        *,
        s1_s: Sequence[Span] = (),
        s2_s: Sequence[Span] = (),
    ) -> None:
        """Keep and send a result's sound, as far as the settings and its exam's consent allow.

        `consent` is by default that of the exam as last saved. The exam as it is added has the
        last word.
        """
        if self.asks_consent or result.exam_id:
            self._recordings.add(result, samples, rate_hz, consent, s1_s, s2_s)
            self._wake()

    @property
    def asks_consent(self) -> bool:
        """Whether any sound is kept or sent here."""
        return self.keeps_audio or self._settings.audio.send != "never"

    def has_sound(self, result_id: str) -> bool:
        return self._recordings.has_sound(result_id)

    def sound(self, result_id: str) -> bytes | None:
        """As FLAC, if its exam is under way, or if it was kept or has yet to be sent."""
        return self._recordings.flac(result_id)

    def exam(self, exam_id: str) -> Exam | None:
        found = self._store.find(exam_id)
        if found is None or found.kind != "exam" or found.fields.get("erased"):
            return None
        return Exam.model_validate_json(found.payload)

    def recent_exams(self, search: str = "", limit: int = 30) -> list[Exam]:
        """Newest first. `search` is a slip's code, or part of a reference."""
        return lookup.recent_exams(self._store, search, limit)

    def reference_used_today(self, reference: str) -> bool:
        return lookup.reference_used_today(self._store, reference, self._clock.stamp())

    def export_to(self, folder: Path) -> Path:
        """Write every result and exam to a new CSV file in `folder`. Raises UserError."""
        from hsagent.outbox.export import Export

        stem = f"{self._settings.kiosk}-{self._clock.stamp().at.astimezone():%Y-%m-%d}"
        return Export(self._settings.state_dir).save_csv(folder, stem)

    def clock_was_set(self) -> None:
        """Trust the time that someone has just entered, until the clock is moved again."""
        self._clock.was_set()
        self._clock_trusted = self._clock.stamp().clock.trusted
        self._health_changed()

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
        self._health.device = self._health.device | {
            field: value for field, value in given.items() if value is not None
        }

    def flush(self, timeout_s: float = 10.0) -> bool:
        """Wait for the outbox to empty, and say whether it did. With no broker, don't wait.

        Within the same time it then waits for sound, for as long as that is on the move.
        """
        deadline_s = time.monotonic() + timeout_s
        if self._publisher:
            self._publisher.wake()
            while (self._store.backlog or self._publisher.sending_audio) and (
                time.monotonic() < deadline_s
            ):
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
        self._wake()
        return message

    def _add_exam(self, fields: dict[str, Any]) -> Exam:
        exam = Exam.model_validate_json(self._add("exam", fields).payload)
        self._recordings.follow_exam(exam.id, exam.consent, ended=True)
        self._wake()
        return exam

    def _wake(self) -> None:
        if self._publisher:
            self._publisher.wake()

    def _close_drafts(self) -> None:
        for draft in self._store.drafts():
            log.warning("exam %s was interrupted: its finished sites are kept", draft.id)
            self.recovered_exam = self._add_exam(draft.fields | {"interrupted": True})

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
        device = [self._health.device.get(field) for field in ("device_state", "has_ecg")]
        return self._problems.current(), self._clock_trusted, device

    def _upkeep(self) -> None:
        """Only reads, unless there is a fault to mend or sound to delete."""
        folder = self._settings.state_dir
        self._clock_trusted = self._clock.stamp().clock.trusted
        self._store.retry()
        self._eraser.upkeep()
        self._clones.upkeep()
        self._recordings.decide()
        if self._clock_trusted and time.monotonic() >= self._expiry_due_s:
            self._expiry_due_s = time.monotonic() + _EXPIRY_EVERY_S
            self._recordings.expire()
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
