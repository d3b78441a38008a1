"""How each model does in the field: its positive rate, and its agreement with the diagnoses."""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass
from statistics import NormalDist
from typing import NamedTuple

from sqlalchemy import Connection, func, select

from hsdashboard.store.clinical_tables import model_answers, model_counts
from hsdashboard.store.diagnoses import condition_for
from hsdashboard.store.districts import Visible, among

_Z = NormalDist().inv_cdf(0.975)


class Proportion(NamedTuple):
    part: int
    whole: int

    @property
    def interval(self) -> tuple[float, float]:
        """Wilson's 95% interval, which holds for few people and for rates near 0 or 1."""
        if not self.whole:
            return 0.0, 1.0
        centre = self.part + _Z**2 / 2
        half = _Z * math.sqrt(self.part * (1 - self.part / self.whole) + _Z**2 / 4)
        scale = self.whole + _Z**2
        low = (centre - half) / scale if self.part else 0.0
        return low, min(1.0, (centre + half) / scale)


@dataclass(frozen=True)
class Performance:
    model: str
    label: str
    condition: str | None  # None if no diagnosis speaks to this label.
    positive_rate: Proportion
    sensitivity: Proportion
    specificity: Proportion
    unreferred: int  # How many of the diagnosed people had not been referred.

    @property
    def diagnosed(self) -> int:
        return self.sensitivity.whole + self.specificity.whole


def performance(connection: Connection, simulated: bool, visible: Visible) -> list[Performance]:
    """The figures of every model that has answered in an exam, ordered by label."""
    a = model_answers.c
    keys = a.model, a.diseased, a.positive, a.referred
    query = select(*keys, func.count()).where(a.simulated == simulated, *among(a.kiosk, visible))
    cells: dict[str, Counter[tuple[bool, bool]]] = defaultdict(Counter)
    unreferred: Counter[str] = Counter()
    for model, diseased, positive, referred, count in connection.execute(query.group_by(*keys)):
        cells[model][diseased, positive] += count
        unreferred[model] += 0 if referred else count

    c = model_counts.c
    sums = select(c.label, c.model, func.sum(c.positives), func.sum(c.exams))
    sums = sums.where(c.simulated == simulated, *among(c.kiosk, visible)).group_by(c.label, c.model)
    found = []
    for label, model, positives, exams in sorted(connection.execute(sums)):
        table = cells[model]
        rates = (
            Proportion(positives, exams),
            Proportion(table[True, True], table[True, True] + table[True, False]),
            Proportion(table[False, False], table[False, False] + table[False, True]),
        )
        found.append(Performance(model, label, condition_for(label), *rates, unreferred[model]))
    return found
