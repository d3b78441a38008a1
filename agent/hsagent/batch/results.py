"""A result for every file, the unreadable ones included."""

import json
import uuid
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from hsagent.analysis.stretch import Segment
from hsagent.messages.assessment import Assessment
from hsagent.messages.envelope import SCHEMA
from hsagent.messages.exam import ExamReport
from hsagent.models.runner import Model
from hsagent.screening import failure, screen_file
from hsbridge.stream import SourceError

_TIME = "%Y-%m-%dT%H:%M:%SZ"


def assess_file(
    path: Path, models: Sequence[Model], **options: Any
) -> tuple[Assessment, list[Segment]]:
    """`options` are those of `screen_file`."""
    try:
        screening = screen_file(path, models, **options)
    except SourceError as error:
        return Assessment(status="error", reason=_text(str(error)), fault="unreadable"), []
    except Exception as error:  # One file must not cost a batch the rest of its results.
        return failure(error), []
    return screening.finish(), screening.segments


def to_json(
    path: Path, assessment: Assessment, segments: Sequence[Segment] | None = None, **fields: str
) -> str:
    """A kiosk's result, with `file` in place of `kiosk` and `seq`, and any further `fields`."""
    result = {
        "schema": SCHEMA,
        "id": str(uuid.uuid4()),
        "file": _text(str(path)),
        "recorded_at": _written_at(path).strftime(_TIME),
        **assessment.model_dump(mode="json", by_alias=True),
        **fields,
    }
    if segments is not None:
        result["segments"] = segments
    return json.dumps(result, allow_nan=False)


def exam_to_json(paths: Sequence[Path], exam: ExamReport) -> str:
    """A kiosk's exam message, with `files` in place of `kiosk` and `seq`."""
    message = {
        "schema": SCHEMA,
        "files": [_text(str(path)) for path in paths],
        "recorded_at": max(map(_written_at, paths)).strftime(_TIME),
        **exam.model_dump(mode="json", by_alias=True),
    }
    return json.dumps(message, allow_nan=False)


def _written_at(path: Path) -> datetime:
    try:
        return datetime.fromtimestamp(path.stat().st_mtime, UTC)
    except (OSError, ValueError, OverflowError):
        return datetime.now(UTC)


def _text(name: str) -> str:
    """A name from an old file system may hold bytes that aren't UTF-8."""
    return name.encode(errors="surrogateescape").decode(errors="replace")
