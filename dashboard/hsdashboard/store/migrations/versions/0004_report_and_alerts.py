"""Noise, rhythm, danger notices, slow clocks, the programme's report and alerts.

`recount.fill_new_columns` then derives the new columns' values, in the same transaction.
"""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"

NEW_COLUMNS: dict[str, dict[str, sa.types.TypeEngine]] = {
    "installation": {
        "server_id": sa.Text(),
        "time_zone": sa.Text(),
        "alert_settings": sa.JSON(none_as_null=True),
    },
    "kiosks": {
        "clock_right_at": sa.DateTime(),
        "clock_behind_s": sa.Double(),
        "clock_mended_at": sa.DateTime(),
    },
    "boards": {"earlier_series": sa.JSON(none_as_null=True)},
    "records": {
        "by_rhythm": sa.Boolean(),
        "noise": sa.Text(),
        "age_band": sa.Text(),
        "sex": sa.Text(),
        "is_repeat": sa.Boolean(),
        "diagnoses": sa.Text(),
        "attended_on": sa.Date(),
        "under_way": sa.Boolean(),
        "noticed_at": sa.DateTime(),
    },
    "model_counts": {"first_record": sa.BigInteger(), "last_record": sa.BigInteger()},
    "model_answers": {"outcome": sa.Text()},
}
DISEASES = (
    *("aortic_stenosis", "aortic_regurgitation", "mitral_stenosis", "mitral_regurgitation"),
    *("tricuspid_disease", "pulmonary_valve_disease", "congenital", "cad", "other_disease"),
)
MEASURES = (
    *("screened", "assessed", "too_noisy", "referred"),
    *("referred_by_model", "referred_by_danger_sign", "referred_by_rhythm", "urgent"),
    *("attended", "attended_in_7_days", "attended_in_30_days", "days_to_attend", "did_not_attend"),
    *("confirmed", *(f"confirmed_{disease}" for disease in DISEASES)),
)


def upgrade() -> None:
    for table, columns in NEW_COLUMNS.items():
        for name, kind in columns.items():
            op.add_column(table, sa.Column(name, kind))
    for name in ("rhythm", "hum", "fan", "voices"):
        op.add_column("daily", _count(name))
    op.execute("UPDATE installation SET server_id = id")
    # Earlier purges left PostgreSQL's statistics, and rows that a backup could still see.
    op.execute("UPDATE erasures SET purged_at = NULL")

    _index_where("urgent_referrals", sa.column("urgent") == sa.true(), "review")
    _index_where("exams_under_way", sa.column("under_way") == sa.true(), "id")
    _index_where("diagnosed", sa.column("diagnoses").is_not(None), "kiosk", "number")
    people = "kiosk", "number", "simulated", "age_band", "kind", "review", "is_repeat", "under_way"
    _index_where("people", sa.column("age_band").is_not(None), *people)

    op.create_table(
        "monthly",
        sa.Column("simulated", sa.Boolean(), primary_key=True),
        *_keys("age_band", "sex", "month", "kiosk"),
        *map(_count, MEASURES),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "destinations",
        *_keys("id"),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("audience", sa.Text(), nullable=False),
        sa.Column("districts", sa.JSON(none_as_null=True)),
        sa.Column("service", sa.Text(), nullable=False),
        sa.Column("url", sa.Text(), nullable=False),
        sa.Column("sent_at", sa.DateTime()),
        sa.Column("busy_until", sa.DateTime()),
        sa.Column("failures", sa.Integer(), nullable=False),
        sa.Column("failing_since", sa.DateTime()),
        sa.Column("fault", sa.Text()),
    )
    for table, keys in {"alerts_sent": ("destination", "topic"), "opened_referrals": ()}.items():
        at = sa.Column("at", sa.DateTime(), nullable=False)
        op.create_table(table, *_keys(*keys, "kiosk", "id"), at)


def _keys(*names: str) -> list[sa.Column[str]]:
    return [sa.Column(name, sa.Text(), primary_key=True) for name in names]


def _count(name: str) -> sa.Column[int]:
    return sa.Column(name, sa.Integer(), nullable=False, server_default="0")


def _index_where(name: str, where: sa.ColumnElement[bool], *columns: str) -> None:
    op.create_index(name, "records", columns, sqlite_where=where, postgresql_where=where)
