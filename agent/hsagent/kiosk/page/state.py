"""Everything that the page shows of the exam, as one message. A reload loses none of it."""

import json
from typing import Any

import hsagent
from hsagent.exam.examination import can_clear
from hsagent.kiosk.controller import UNATTENDED_S
from hsagent.kiosk.loop import Kiosk
from hsagent.kiosk.page.shown_exam import shown_exam, shown_outcome
from hsagent.messages.exam import Exam, ExamReport
from hsagent.settings.page import PageSettings
from hsagent.ui.server import PageServer
from hsagent.ui.strings import load_strings
from hsagent.ui.waveform import waveform

_ABOUT_THE_SOUND = {"id", "site", "status", "fault", "reason", "too_noisy", "noise"}


class PageDisplay:
    """Sends the page the kiosk's state whenever it may have changed."""

    def __init__(self, server: PageServer, chosen: PageSettings | None = None) -> None:
        self._server, self._chosen = server, chosen
        self._shown: tuple[ExamReport, dict[str, Any]] | None = None

    def refresh(self, kiosk: Kiosk) -> None:
        kiosk.controller.has_start_screen = True
        now = self._chosen.current if self._chosen else kiosk.settings
        state = _state(kiosk) | {
            "language": now.ui.language,
            "clinic": now.ui.clinic,
            "has_printer": now.printer.device is not None,
            "host_controls": now.ui.host_controls,
            "first_start": self._chosen is not None and self._chosen.first_start == "pending",
            "exam": self._exam(kiosk),
            "live": _live(kiosk) if self._server.watched else None,
        }
        self._server.show(json.dumps(state, separators=(",", ":")))

    def _exam(self, kiosk: Kiosk) -> dict[str, Any] | None:
        if (report := kiosk.controller.report) is None:
            self._shown = None
        elif self._shown is None or self._shown[0] is not report:
            if isinstance(report, Exam):
                # A program may have given the server only some of the words.
                shown = shown_outcome(report, kiosk, {**load_strings(), **self._server.words()})
            else:
                shown = shown_exam(report, kiosk.delivery.models, kiosk.settings.ui.show_research)
            self._shown = (report, shown)
        return self._shown[1] if self._shown else None


def _state(kiosk: Kiosk) -> dict[str, Any]:
    controller, delivery, models = kiosk.controller, kiosk.delivery.state(), kiosk.delivery.models
    lone, attempt = controller.lone_result, controller.last_attempt
    return {
        "stage": controller.stage,
        "step": controller.step,
        "kiosk": kiosk.settings.kiosk,
        "simulated": kiosk.source.simulated,
        "device": {"state": kiosk.link.state, "detail": kiosk.link.detail, "code": kiosk.link.code},
        "network": delivery.network,
        "backlog": delivery.backlog,
        "problems": delivery.problems,
        "site_count": len(controller.protocol.sites),
        "site_s": controller.protocol.site_s,
        "last_look_s": UNATTENDED_S["last_look"],
        "can_assess": {"adult": can_clear(models, "adult"), "child": can_clear(models, "child")},
        "hearing": controller.placements.hearing,
        "needs_lift": controller.placements.needs_lift,
        "dropping_out": controller.placements.dropping_out,
        "site": controller.reviewed_site if controller.stage == "review" else controller.site,
        "redoing": controller.redoing,
        "asks_consent": kiosk.delivery.asks_consent,
        "sends_sound": kiosk.settings.audio.send != "never",
        "erasures": kiosk.delivery.erasure_count,
        "version": hsagent.__version__,
        "upgrade": kiosk.delivery.releases.progress,
        "upgrading": kiosk.upgrading,
        "attempt": attempt and attempt.model_dump(include=_ABOUT_THE_SOUND),
        "carried": controller.carried and controller.carried.model_dump(),
        "lone": lone and lone.model_dump(include=_ABOUT_THE_SOUND),
    }


def _live(kiosk: Kiosk) -> dict[str, Any] | None:
    if (placement := kiosk.controller.placements.current) is None:
        return None
    live = placement.live()
    return {
        "collected_s": round(placement.collected_s, 1),
        "limit_s": placement.limit_s,
        "heart_rate_bpm": live.heart_rate_bpm,
        "signal": live.signal,
        "fault": live.fault,
        "too_noisy": live.too_noisy,
        "noise": live.noise,
        "waveform": waveform(placement, live),
    }
