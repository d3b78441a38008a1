"""Gathers the `health` message."""

import contextlib
import platform
import time
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import hsagent
from hsagent.messages.commands import erasures_digest
from hsagent.messages.model_details import ModelDetails
from hsagent.messages.problems import Problems
from hsagent.messages.telemetry import Health
from hsagent.outbox.clock import KioskClock
from hsagent.outbox.queue import Outbox
from hsagent.outbox.state_folder import free_mb
from hsagent.software.receiver import ReleaseReceiver
from hsbridge.versions import dotted, glibc_version

if TYPE_CHECKING:
    from hsagent.models.runner import Model

THERMAL_ZONES = Path("/sys/class/thermal")


class HealthReporter:
    def __init__(self, folder: Path, store: Outbox, clock: KioskClock, problems: Problems) -> None:
        self.device: dict[str, Any] = {}  # The fields that the capture side reports.
        self._folder = folder
        self._store = store
        self._clock = clock
        self._problems = problems
        self._started_s = time.monotonic()

    def report(
        self,
        models: Sequence["Model"],
        board: str | None = None,
        audio_waiting: int = 0,
        releases: ReleaseReceiver | None = None,
    ) -> Health:
        installation = releases.installation if releases else None
        stamp = self._clock.stamp()
        deciding = [model for model in models if not model.shadow]
        labels = dict.fromkeys(model.label for model in deciding)
        return Health(
            kiosk=self._store.kiosk,
            sent_at=stamp.at,
            clock=stamp.clock,
            **self._store.progress()._asdict(),
            backlog=self._store.backlog,
            versions={
                "hsagent": hsagent.__version__,
                "python": platform.python_version(),
                "system": f"{platform.system()} {platform.release()} {platform.machine()}",
                "glibc": dotted(glibc_version() or ()),
            },
            models={
                label: "+".join(model.id for model in deciding if model.label == label)
                for label in labels
            },
            uptime_s=round(time.monotonic() - self._started_s),
            temperature_c=temperature_c(),
            disk_free_mb=free_mb(self._folder),
            problems=self._problems.current(),
            board=board,
            earlier_series=self._store.earlier_series(),
            model_details=[ModelDetails.of(m.id, m.scope, m.shadow) for m in models],
            audio_waiting=audio_waiting,
            erasures=erasures_digest(self._store.erased.ids),
            release_serial=(installation.serial or None) if installation else None,
            upgrade_failure=releases.failure if releases else None,
            **self.device,
        )


def temperature_c() -> float | None:
    """The first zone that answers, which is the processor on a Pi and on a Jetson."""
    for sensor in sorted(THERMAL_ZONES.glob("thermal_zone*/temp")):
        # A Jetson's sleeping zones answer EAGAIN, which Python's text layer makes a TypeError.
        with contextlib.suppress(OSError, ValueError, TypeError):
            return round(int(sensor.read_text()) / 1000, 1)
    return None
