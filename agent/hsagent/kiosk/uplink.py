"""The kiosk's link to its fleet: sends what is stored, and reports the kiosk's health."""

import time

from hsagent.kiosk.models import KioskModels
from hsagent.kiosk.storage import Storage
from hsagent.messages.broker import Broker
from hsagent.messages.exam import ExamReport
from hsagent.messages.problems import Problems
from hsagent.mqtt.audio import AudioSender
from hsagent.mqtt.clones import CloneWatch
from hsagent.mqtt.danger import DangerNotices
from hsagent.mqtt.health import HealthReporter
from hsagent.mqtt.publisher import Network, Publisher
from hsagent.mqtt.session import SessionContext
from hsagent.outbox.board import Board
from hsagent.outbox.clock import KioskClock
from hsagent.outbox.sound.budget import DailyBudget
from hsagent.settings import Settings
from hsagent.software.installation import Installation
from hsagent.software.receiver import ReleaseReceiver


class Uplink:
    """Owns the publisher. Until `connect` is called the kiosk only stores, and sends nothing."""

    def __init__(
        self, settings: Settings, storage: Storage, clock: KioskClock, problems: Problems
    ) -> None:
        self._settings, self._storage, self._problems = settings, storage, problems
        self._publisher: Publisher | None = None
        folder, outbox = settings.state_dir, storage.outbox
        self.health = HealthReporter(folder, outbox, clock, problems)
        self.dangers = DangerNotices(settings.kiosk, clock)
        board = Board(folder, outbox.start_afresh)
        self.clones = CloneWatch(board, outbox, problems, settings.broker.health_interval_s)
        self._budget = DailyBudget(
            storage.recordings.outgoing.folder / "budget.json",
            settings.audio.daily_mb,
            sends_sound=settings.audio.send != "never",
        )
        self.releases = ReleaseReceiver(settings.kiosk, folder, Installation.find(), self._budget)

    def connect(self, broker: Broker, models: KioskModels) -> None:
        """Start the thread that keeps a connection. It returns at once."""
        settings, storage = self._settings, self._storage
        outgoing = storage.recordings.outgoing
        kiosk = SessionContext(
            storage.outbox,
            self._problems,
            models.rollout,
            lambda: self.health.report(
                models.installed.models, self.clones.board.id, len(outgoing.ready()), self.releases
            ),
            settings.broker.health_interval_s,
            AudioSender(outgoing, self._budget, self._problems),
            storage.eraser,
            self.clones,
            self.dangers,
            self.releases,
        )
        storage.outbox.adopt_others()
        self._publisher = Publisher(broker, settings.broker, kiosk)
        self._publisher.start()

    def stop(self) -> None:
        if self._publisher:
            self._publisher.stop()

    @property
    def network(self) -> tuple[Network, str]:
        """The connection's state, and the broker's address or why it can't be reached."""
        return self._publisher.network if self._publisher else ("local", "")

    def wake(self) -> None:
        """Something new is waiting to be sent."""
        if self._publisher:
            self._publisher.wake()

    def announce_danger(self, exam: ExamReport) -> None:
        """Tell the dashboard now if this exam, which is under way, has a danger sign."""
        if self._publisher and self.dangers.follow(exam):
            self._publisher.wake()

    def health_changed(self) -> None:
        if self._publisher:
            self._publisher.health_changed()

    def flush(self, timeout_s: float) -> bool:
        deadline_s, outbox = time.monotonic() + timeout_s, self._storage.outbox
        if publisher := self._publisher:
            publisher.wake()
            while (outbox.backlog or publisher.sending_audio) and time.monotonic() < deadline_s:
                time.sleep(0.02)
        return not outbox.backlog
