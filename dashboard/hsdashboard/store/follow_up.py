"""A record's follow-up: its state, owner and due date, what was heard, and the diagnosis."""

from collections.abc import Collection
from datetime import date
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field
from sqlalchemy import Connection, Row, delete, select

from hsdashboard.store.clinical_tables import follow_ups, model_answers
from hsdashboard.store.diagnoses import Basis, Diagnosis, Heard, Review

Day = Annotated[date, Field(ge=date(1970, 1, 1), lt=date(9000, 1, 1))]
ATTENDED_STATES = ("confirmed", "not_confirmed")


class FollowUp(BaseModel):
    """All that a clinician can set on one record."""

    model_config = ConfigDict(frozen=True)

    state: Review | None = Field(default=None, description="Null if unreferred and unreviewed.")
    owner: str | None = Field(default=None, description="The user who follows a referral up.")
    due_on: Day | None = Field(default=None, description="A referral's due date.")
    heard: Heard | None = Field(default=None, description="What the clinician heard.")
    diagnoses: tuple[Diagnosis, ...] = ()
    basis: Basis | None = Field(default=None, description="What the diagnosis rests on.")
    reference: str | None = Field(default=None, description="The reference, with any correction.")
    attended_on: Day | None = Field(default=None, description="When a referred person was seen.")


def stored_for(connection: Connection, numbers: Collection[int]) -> dict[int, Row[Any]]:
    """The rows of `follow_ups` that these records have, by record number."""
    if not numbers:
        return {}
    query = select(follow_ups).where(follow_ups.c.record.in_(numbers))
    return {row.record: row for row in connection.execute(query)}


def forget(connection: Connection, numbers: Collection[int]) -> None:
    """Drop these records' diagnoses and corrected references, as part of an erasure."""
    for table in (follow_ups, model_answers):
        connection.execute(delete(table).where(table.c.record.in_(numbers)))
