"""The messages of a made-up kiosk. No sound is analysed: the figures are drawn at random."""

import random
import time
import uuid
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from hsagent.messages.assessment import Finding
from hsagent.messages.envelope import Clock
from hsagent.messages.exam import Exam, Outcome, SiteReport
from hsagent.messages.result import Result
from hsagent.messages.telemetry import Health
from hsdashboard.store.tables import now

SITES = ("aortic", "pulmonary", "tricuspid", "mitral")
MODELS = {"murmur": "murmur@made-up", "cad": "cad@made-up"}
THRESHOLD = 0.5
NOISY = "Too much noise. Make the room quiet and hold the head still."


@dataclass
class SimulatedKiosk:
    id: str
    poor_rate: float = 0.08
    murmur_rate: float = 0.1
    problems: dict[str, str] = field(default_factory=dict)
    backlog: int = 0
    sent: list[Result | Exam] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._random = random.Random(self.id)
        self._series = uuid.uuid4().hex[:8]
        self._started_s = time.monotonic()

    def examine(self, when: datetime) -> list[Result | Exam]:
        """One person's results, then their exam."""
        draw, first = self._random, len(self.sent)
        exam_id, bpm = str(uuid.uuid4()), draw.uniform(58, 104)
        murmur = 0.8 if draw.random() < self.murmur_rate else 0.12
        cad = draw.uniform(0.1, 0.45)
        sites = []
        for site in SITES:
            heard: dict[str, Any] = {"status": "poor_signal", "reason": NOISY, "fault": "noise"}
            if draw.random() >= self.poor_rate:
                figures = murmur + draw.uniform(-0.11, 0.15), cad + draw.uniform(-0.09, 0.09)
                heard = {"status": "ok", "usable_s": 15.0, "findings": _findings(*figures)}
                heard["heart_rate_bpm"] = round(bpm + draw.uniform(-3, 3), 1)
            stamp = self._stamp(str(uuid.uuid4()), when)
            self.sent.append(Result(**stamp, **heard, site=site, exam_id=exam_id, duration_s=15))
            sites.append(SiteReport(**heard, site=site, result_id=stamp["id"], attempts=1))

        usable = [site.findings for site in sites if site.status == "ok"]
        found = {}
        if usable:
            found = _findings(*(max(f[label].probability for f in usable) for label in MODELS))
        outcome: Outcome = "nothing_found" if len(usable) >= 3 else "could_not_assess"
        if found and found["murmur"].positive:
            outcome = "refer"
        exam = Exam(
            **self._stamp(exam_id, when),
            reference=f"SIM-{draw.randrange(10_000):04}",
            protocol="valves",
            outcome=outcome,
            reason="Too few sites were usable." if outcome == "could_not_assess" else None,
            heart_rate_bpm=round(bpm, 1) if usable else None,
            findings=found,
            sites=sites,
        )
        self.sent.append(exam)
        return self.sent[first:]

    def health(self) -> Health:
        uptime_s = time.monotonic() - self._started_s
        return Health(
            kiosk=self.id,
            sent_at=now(),
            clock=Clock(trusted=True, boot_id=self._series, monotonic_s=uptime_s),
            series=self._series,
            last_seq=len(self.sent) + self.backlog,
            delivered_seq=len(self.sent),
            backlog=self.backlog,
            models=MODELS,
            device="simulator",
            device_state="connected",
            simulated=True,
            uptime_s=uptime_s,
            temperature_c=round(self._random.uniform(44, 58), 1),
            disk_free_mb=180 if "disk_low" in self.problems else 21_000,
            problems=self.problems,
        )

    def _stamp(self, message_id: str, when: datetime) -> dict[str, Any]:
        numbered = {"id": message_id, "seq": len(self.sent) + 1, "series": self._series}
        return numbered | {"kiosk": self.id, "recorded_at": when, "simulated": True}


def _findings(*probabilities: float) -> dict[str, Finding]:
    return {
        label: Finding(
            probability=round(probability, 3),
            threshold=THRESHOLD,
            positive=round(probability, 3) >= THRESHOLD,
            use="referral" if label == "murmur" else "research",
            model=model,
        )
        for (label, model), probability in zip(MODELS.items(), probabilities, strict=True)
    }
