"""Who was examined: their pseudonyms, and how many of each age group were referred."""

import hmac
import json
from collections import Counter

from sqlalchemy import ColumnElement, Connection, false, func, select

from hsagent.messages.assessment import AgeGroup
from hsagent.rules.evidence import Screened
from hsdashboard.store.clinical_tables import pseudonym_key
from hsdashboard.store.measures import age_group_of_band
from hsdashboard.store.tables import records


class Pseudonyms:
    """The names of people and their exams in a data set, which are the same in every export."""

    def __init__(self, connection: Connection) -> None:
        self._key = connection.execute(select(pseudonym_key)).scalar_one()

    def subject(self, kiosk: str, exam_id: str, reference: str | None) -> str:
        """A person's pseudonym.

        A reference means something only at its own kiosk. Without one, an exam is a person.
        """
        plain = (reference or "").strip().casefold()
        return "p" + self._digest(kiosk, *(("reference", plain) if plain else ("exam", exam_id)))

    def visit(self, kiosk: str, exam_id: str) -> str:
        return "v" + self._digest(kiosk, "visit", exam_id)

    def _digest(self, *parts: str) -> str:
        # Keyed, because references are short enough to find by hashing every possible one.
        return hmac.new(self._key.encode(), json.dumps(parts).encode(), "sha256").hexdigest()[:16]


def finished_exams(simulated: bool) -> list[ColumnElement[bool]]:
    """The conditions for an exam that counts as one person's screening."""
    c = records.c
    return [
        c.age_band.is_not(None),
        c.kind.concat("") == "exam",  # Not by that index: `people` holds all of these columns.
        func.coalesce(c.simulated == simulated, false()),
        ~func.coalesce(c.is_repeat, false()),
        c.under_way.is_(None),
    ]


def screened_by_age(
    connection: Connection, *where: ColumnElement[bool]
) -> dict[AgeGroup | None, Screened]:
    """How many of these exams did and did not refer, diagnosed or not. None is an unknown age."""
    c = records.c
    query = select(c.age_band, func.count(c.review), func.count()).where(*where)
    referred: Counter[AgeGroup | None] = Counter()
    everyone: Counter[AgeGroup | None] = Counter()
    for band, some, count in connection.execute(query.group_by(c.age_band)):
        referred[age_group_of_band(band)] += some
        everyone[age_group_of_band(band)] += count
    return {age: Screened(referred[age], count - referred[age]) for age, count in everyone.items()}
