"""Sound, erasures, boards, danger signs, districts and roles."""

import json

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"

NEW_COLUMNS: dict[str, dict[str, type[sa.types.TypeEngine]]] = {
    "installation": {"sound_days": sa.Integer},
    "kiosks": {
        "district": sa.Text,
        "revoked_at": sa.DateTime,
        "cloned_at": sa.DateTime,
        "clone_evidence": sa.Text,
    },
    "records": {
        "code": sa.Text,
        "by_model": sa.Boolean,
        "danger": sa.Boolean,
        "urgent": sa.Boolean,
        "consent": sa.Boolean,
        "owner": sa.Text,
        "due_on": sa.Date,
    },
    "reviews": {"changes": sa.JSON},
    "series": {"lost_by": sa.JSON},
    "tokens": {"audio": sa.Boolean, "districts": sa.JSON},
    "users": {"viewer": sa.Boolean, "districts": sa.JSON},
}


def upgrade() -> None:
    for table, columns in NEW_COLUMNS.items():
        for name, kind in columns.items():
            op.add_column(table, sa.Column(name, kind()))
    op.add_column("daily", sa.Column("danger", sa.Integer(), nullable=False, server_default="0"))

    op.drop_index("referrals", "records")
    listed = ["simulated", "recorded_at", "number", "review"]
    counted = ["kiosk", "urgent", "danger", "due_on", "owner"]
    _index_records("referrals", listed + counted, "review")
    _index_records("records_by_code", ["code"], "code")

    op.create_table(
        "boards",
        *_key("kiosk", "id"),
        sa.Column("heard_at", sa.DateTime(), nullable=False),
        sa.Column("sent_at", sa.DateTime()),
        sa.Column("boot_id", sa.Text(), nullable=False),
        sa.Column("monotonic_s", sa.Double(), nullable=False),
        sa.Column("series", sa.Text(), nullable=False),
        sa.Column("last_seq", sa.BigInteger(), nullable=False),
        sa.Column("resent", sa.JSON(), nullable=False),
    )
    op.create_table(
        "sounds",
        *_key("kiosk", "id"),
        sa.Column("state", sa.Text(), nullable=False),
        sa.Column("detail", sa.Text(), nullable=False),
        sa.Column("updated_at", sa.DateTime(), nullable=False),
        sa.Column("size", sa.Integer(), nullable=False),
        sa.Column("offer", sa.Text()),
        sa.Column("flac", sa.LargeBinary()),
    )
    op.create_index("sounds_by_age", "sounds", ["state", "updated_at"])
    op.create_table(
        "sound_chunks",
        *_key("kiosk", "id"),
        sa.Column("offset", sa.Integer(), primary_key=True),
        sa.Column("data", sa.LargeBinary(), nullable=False),
    )
    op.create_table(
        "erasures",
        *_key("id", "kiosk"),
        sa.Column("user_name", sa.Text(), nullable=False),
        sa.Column("at", sa.DateTime(), nullable=False),
        sa.Column("confirmed_at", sa.DateTime()),
        sa.Column("purged_at", sa.DateTime()),
    )
    op.create_index("erasures_by_kiosk", "erasures", ["kiosk"])
    op.create_index("erasures_by_purge", "erasures", ["purged_at"])
    _describe_newer_exams()


def _describe_newer_exams() -> None:
    """Release 0.1 kept a newer kiosk's code, consent and danger signs in the message alone."""
    run = op.get_bind().execute
    newer = "SELECT number FROM records WHERE kind = 'exam' AND body LIKE '%\"referred_by\"%'"
    one = "SELECT body, review, kiosk, simulated, date(recorded_at) AS day FROM records"
    for number in run(sa.text(newer)).scalars().all():
        row = run(sa.text(f"{one} WHERE number = :number"), {"number": number}).one()
        exam = json.loads(row.body)
        causes = exam.get("referred_by") if row.review else []
        danger = isinstance(causes, list) and "danger_sign" in causes
        values = {
            "code": "".join(filter(str.isalnum, str(exam.get("code") or ""))) or None,
            "consent": exam.get("consent") is True,
            "urgent": exam.get("urgent") is True,
            "danger": danger,
            "by_model": "model" in causes if danger else row.review is not None,
        }
        changes = ", ".join(f"{name} = :{name}" for name in values)
        run(sa.text(f"UPDATE records SET {changes} WHERE number = :n"), values | {"n": number})
        if danger and row.review != "repeat":
            recount = sa.text(
                "UPDATE daily SET danger = danger + 1, referred = referred - :not_by_model"
                " WHERE kiosk = :kiosk AND simulated = :simulated AND day = :day"
            )
            run(recount, row._asdict() | {"not_by_model": int(not values["by_model"])})


def _key(*names: str) -> list[sa.Column[str]]:
    return [sa.Column(name, sa.Text(), primary_key=True) for name in names]


def _index_records(name: str, columns: list[str], where_set: str) -> None:
    where = sa.text(f"{where_set} IS NOT NULL")
    op.create_index(name, "records", columns, sqlite_where=where, postgresql_where=where)
