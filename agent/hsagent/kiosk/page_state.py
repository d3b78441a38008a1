"""Everything that the page shows, as one message. The page keeps no state of its own."""

import json
from typing import Any

from hsagent.exam.examination import applies, can_clear, refers
from hsagent.kiosk.loop import Kiosk
from hsagent.ui.server import PageServer
from hsagent.ui.waveform import waveform


class PageDisplay:
    def __init__(self, server: PageServer) -> None:
        self._server = server

    def refresh(self, kiosk: Kiosk) -> None:
        live = _live(kiosk) if self._server.watched else None
        self._server.show(json.dumps(_state(kiosk) | {"live": live}, separators=(",", ":")))


def _state(kiosk: Kiosk) -> dict[str, Any]:
    controller, delivery, models = kiosk.controller, kiosk.delivery.state(), kiosk.delivery.models
    lone, age = controller.lone_result, controller.report and controller.report.age_group
    return {
        "stage": controller.stage,
        "step": controller.step,
        "kiosk": kiosk.settings.kiosk,
        "simulated": kiosk.source.simulated,
        "device": {"state": kiosk.link.state, "detail": kiosk.link.detail},
        "network": delivery.network,
        "backlog": delivery.backlog,
        "problems": delivery.problems,
        "site_count": len(controller.protocol.sites),
        "min_usable_sites": controller.protocol.min_usable_sites,
        "site_s": controller.protocol.site_s,
        "can_assess": {"adult": can_clear(models, "adult"), "child": can_clear(models, "child")},
        "for_other_age": [model.label for model in models if age and not applies(model, age)],
        "hearing": controller.placements.hearing,
        "needs_lift": controller.placements.needs_lift,
        "dropping_out": controller.placements.dropping_out,
        "site": controller.site,
        "exam": controller.report and controller.report.model_dump(mode="json", by_alias=True),
        "lone": lone and {"fault": lone.fault, "flagged": refers(lone.findings)},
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
        "waveform": waveform(placement, live),
    }
