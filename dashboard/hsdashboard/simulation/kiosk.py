"""The messages of a made-up kiosk. Its scores are drawn at random, and judged by the real rules."""

import random
import time
import uuid
from dataclasses import dataclass, field
from datetime import datetime
from importlib import metadata
from typing import Any

from hsagent.exam.slip_code import code_for
from hsagent.messages.ages import age_group_of
from hsagent.messages.assessment import OtherFinding
from hsagent.messages.envelope import Clock
from hsagent.messages.exam import Exam, ExamReport, SiteReport
from hsagent.messages.result import Result
from hsagent.messages.telemetry import Health
from hsagent.rules.noise import too_noisy_reason
from hsagent.rules.outcome import conclude
from hsdashboard.simulation.models import CAD, MURMUR, PlayedModel
from hsdashboard.simulation.models import THRESHOLD as THRESHOLD
from hsdashboard.simulation.person import SimulatedPerson, draw_person
from hsdashboard.store.tables import now

_VERSION = metadata.version("hsagent")
SITES = ("aortic", "pulmonary", "tricuspid", "mitral")
MODELS = {model.details.label: model.details.id for model in (MURMUR, CAD)}
NOISY = "Rubbing or knocking: hold the chest piece still."
SITE_S = 15.0


@dataclass
class SimulatedKiosk:
    id: str
    poor_rate: float = 0.08
    murmur_rate: float = 0.1
    problems: dict[str, str] = field(default_factory=dict)
    backlog: int = 0
    sent: list[Result | Exam] = field(default_factory=list)
    models: tuple[PlayedModel, ...] = (MURMUR, CAD)
    shadow: PlayedModel | None = None
    fan_rate: float = 0.0  # The share of exams during which a fan runs.

    def __post_init__(self) -> None:
        self.people: dict[str, SimulatedPerson] = {}  # By exam ID.
        self._random = random.Random(self.id)
        self._series = uuid.uuid4().hex[:8]
        self._started_s = time.monotonic()

    def examine(self, when: datetime) -> list[Result | Exam]:
        """One person's results, then their exam."""
        draw, first, exam_id = self._random, len(self.sent), str(uuid.uuid4())
        person = self.people[exam_id] = draw_person(draw, self.murmur_rate)
        age_group, sites = age_group_of(person.age_years), []
        loaded = [*self.models, *filter(None, [self.shadow])]
        flagged = {model.details.id for model in loaded if model.flags(person, draw)}
        fan = draw.random() < self.fan_rate
        for site in SITES:
            heard = self._listen(person, site, flagged)
            if fan and heard["status"] == "ok":
                heard |= {"too_noisy": True, "noise": "fan", "reason": too_noisy_reason("fan")}
            stamp = self._stamp(str(uuid.uuid4()), when)
            stamp |= {"exam_id": exam_id, "duration_s": SITE_S, "age_group": age_group}
            self.sent.append(Result(**stamp, **heard))
            sites.append(SiteReport(**heard, result_id=stamp["id"], attempts=1))
        usable = any(site.status == "ok" for site in sites)
        report = ExamReport(
            id=exam_id,
            code=code_for(exam_id),
            reference=f"SIM-{draw.randrange(10_000):04}",
            age_group=age_group,
            age_years=person.age_years,
            sex=person.sex,
            consent=person.consent,
            danger_signs=person.danger_signs,
            protocol="valves",
            outcome="could_not_assess",
            heart_rate_bpm=round(person.heart_rate_bpm, 1) if usable else None,
            sites=sites,
        )
        exam = Exam(**dict(conclude(report, min_usable_sites=3)) | self._stamp(exam_id, when))
        self.sent.append(exam)
        return self.sent[first:]

    def health(self) -> Health:
        uptime_s = time.monotonic() - self._started_s
        deciding = [model.details for model in self.models]
        shadows = [self.shadow.details.model_copy(update={"shadow": True})] if self.shadow else []
        return Health(
            kiosk=self.id,
            sent_at=now(),
            clock=Clock(trusted=True, boot_id=self._series, monotonic_s=uptime_s),
            series=self._series,
            last_seq=len(self.sent) + self.backlog,
            delivered_seq=len(self.sent),
            backlog=self.backlog,
            versions={"hsagent": _VERSION},
            models={model.label: model.id for model in deciding},
            model_details=deciding + shadows,
            device="simulator",
            device_state="connected",
            simulated=True,
            uptime_s=uptime_s,
            temperature_c=round(self._random.uniform(44, 58), 1),
            disk_free_mb=180 if "disk_low" in self.problems else 21_000,
            problems=self.problems,
        )

    def _listen(self, person: SimulatedPerson, site: str, flagged: set[str]) -> dict[str, Any]:
        """One site's recording. `flagged` holds the models that find something in this person."""
        draw = self._random
        if draw.random() < self.poor_rate:
            return {"site": site, "status": "poor_signal", "reason": NOISY, "fault": "rubbing"}
        findings, others = {}, {}
        for model in (*self.models, *filter(None, [self.shadow])):
            heard_here = site == person.loudest_site or draw.random() < 0.4
            found = model.finding(person, heard_here and model.details.id in flagged, draw)
            if found and model is self.shadow:
                unproven = dict(found) | {"use": "research", "label": model.details.label}
                others[found.model] = OtherFinding.model_validate(unproven | {"shadow": True})
            elif found:
                findings[model.details.label] = found
        return {
            "site": site,
            "status": "ok",
            "usable_s": SITE_S,
            "heart_rate_bpm": round(person.heart_rate_bpm + draw.uniform(-3, 3), 1),
            "rhythm": "irregular" if person.irregular else "regular",
            "findings": findings,
            "other_findings": others,
        }

    def _stamp(self, message_id: str, when: datetime) -> dict[str, Any]:
        numbered = {"id": message_id, "seq": len(self.sent) + 1, "series": self._series}
        return numbered | {"kiosk": self.id, "recorded_at": when, "simulated": True}
