"""Sound, erasures, boards, danger signs, districts and roles. No existing row is rewritten."""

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


def _key(*names: str) -> list[sa.Column[str]]:
    return [sa.Column(name, sa.Text(), primary_key=True) for name in names]


def _index_records(name: str, columns: list[str], where_set: str) -> None:
    where = sa.text(f"{where_set} IS NOT NULL")
    op.create_index(name, "records", columns, sqlite_where=where, postgresql_where=where)
