"""Follow-up, model monitoring, the access log and the key for pseudonyms."""

import json
import secrets
from collections import Counter

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"

ROW_NUMBER = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def upgrade() -> None:
    op.create_table(
        "follow_ups",
        sa.Column("record", sa.BigInteger(), primary_key=True, autoincrement=False),
        sa.Column("state", sa.Text()),
        sa.Column("heard", sa.Text()),
        sa.Column("diagnoses", sa.JSON(), nullable=False),
        sa.Column("basis", sa.Text()),
        sa.Column("reference", sa.Text()),
    )
    op.create_table(
        "model_answers",
        sa.Column("record", sa.BigInteger(), primary_key=True),
        sa.Column("model", sa.Text(), primary_key=True),
        sa.Column("kiosk", sa.Text(), nullable=False),
        *(
            sa.Column(name, sa.Boolean(), nullable=False)
            for name in ("simulated", "referred", "positive", "diseased")
        ),
    )
    op.create_table(
        "access_log",
        sa.Column("number", ROW_NUMBER, primary_key=True),
        sa.Column("at", sa.DateTime(), nullable=False),
        sa.Column("who", sa.Text(), nullable=False),
        sa.Column("action", sa.Text(), nullable=False),
        sa.Column("kiosk", sa.Text()),
        sa.Column("record_id", sa.Text()),
        sa.Column("detail", sa.Text(), nullable=False),
    )
    op.create_index("access_log_by_person", "access_log", ["who", "at"])
    key = op.create_table("pseudonym_key", sa.Column("key", sa.Text(), primary_key=True))
    op.bulk_insert(key, [{"key": secrets.token_hex(32)}])
    counts = op.create_table(
        "model_counts",
        sa.Column("model", sa.Text(), primary_key=True),
        sa.Column("kiosk", sa.Text(), primary_key=True),
        sa.Column("simulated", sa.Boolean(), primary_key=True),
        sa.Column("label", sa.Text(), nullable=False),
        sa.Column("exams", sa.Integer(), nullable=False),
        sa.Column("positives", sa.Integer(), nullable=False),
    )
    op.bulk_insert(counts, _counts_of_stored_exams())


def _counts_of_stored_exams() -> list[dict[str, object]]:
    exams: Counter[tuple[str, str, bool]] = Counter()
    positives: Counter[tuple[str, str, bool]] = Counter()
    labels = {}
    stored = sa.text("SELECT kiosk, simulated, body FROM records WHERE kind = 'exam'")
    for kiosk, simulated, body in op.get_bind().execute(stored.execution_options(yield_per=1000)):
        exam = json.loads(body)
        assessed = exam["outcome"] != "could_not_assess"
        for label, finding in exam.get("findings", {}).items():
            if finding["positive"] or assessed or exam.get("fault") == "no_referral_model":
                key = (_storable(finding["model"]), kiosk, bool(simulated))
                labels[key] = _storable(label)
                exams[key] += 1
                positives[key] += finding["positive"]
    names = ("model", "kiosk", "simulated", "label", "exams", "positives")
    return [
        dict(zip(names, (*key, labels[key], count, positives[key]), strict=True))
        for key, count in exams.items()
    ]


def _storable(words: str) -> str:
    return words[:100].replace("\0", "\N{REPLACEMENT CHARACTER}")
