"""A made-up person: what the health worker notes, and what is really the matter."""

import random
from dataclasses import dataclass

from hsagent.messages.exam import DangerSign, Sex
from hsdashboard.store.diagnoses import Diagnosis

_DANGER_RATES: dict[DangerSign, float] = {
    "chest_pain": 0.015,
    "breathlessness": 0.02,
    "fainting": 0.01,
}
# The simulator makes only systolic murmurs, so these are the diseases, each with its loudest site.
_LOUDEST: dict[Diagnosis, str] = {
    "aortic_stenosis": "aortic",
    "mitral_regurgitation": "mitral",
    "congenital": "tricuspid",
}


@dataclass(frozen=True)
class SimulatedPerson:
    age_years: int
    sex: Sex
    consent: bool
    danger_signs: list[DangerSign]
    heart_rate_bpm: float
    irregular: bool
    diagnosis: Diagnosis
    murmur: float  # At its loudest site, where 1 is as loud as the heart sounds.

    @property
    def loudest_site(self) -> str:
        return _LOUDEST.get(self.diagnosis, "pulmonary")

    def murmur_at(self, site: str) -> float:
        return self.murmur if site == self.loudest_site else 0.45 * self.murmur


def draw_person(draw: random.Random, murmur_rate: float) -> SimulatedPerson:
    """A random person. `murmur_rate` is the share who have a disease that makes a murmur."""
    child = draw.random() < 0.2
    diagnosis: Diagnosis = "cad" if not child and draw.random() < 0.08 else "none"
    murmur = 0.25 if draw.random() < 0.07 else 0.0  # A flow murmur, which is no disease.
    if draw.random() < murmur_rate:
        valves: list[Diagnosis] = ["aortic_stenosis", "mitral_regurgitation"]
        diagnosis = "congenital" if child else draw.choice(valves)
        murmur = draw.uniform(0.05, 0.8)
    sexes: list[Sex] = ["female", "male"]
    return SimulatedPerson(
        age_years=draw.randint(4, 17) if child else draw.randint(18, 84),
        sex=draw.choice(sexes),
        consent=draw.random() < 0.9,
        danger_signs=[sign for sign, rate in _DANGER_RATES.items() if draw.random() < rate],
        heart_rate_bpm=draw.uniform(58, 92) + 18 * child,
        irregular=not child and draw.random() < 0.05,
        diagnosis=diagnosis,
        murmur=murmur,
    )
