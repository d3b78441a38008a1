"""Exports all stored messages as CSV or JSON. It only reads, so the agent may be running."""

import contextlib
import csv
import itertools
import json
import os
import sqlite3
from collections.abc import Iterator
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any, TextIO

from hsagent.errors import UserError
from hsagent.files.durable import sync_folder
from hsagent.files.spreadsheet import safe_cell
from hsagent.outbox.database import DATABASE_NAME, Database
from hsagent.outbox.journal import Journal

Record = dict[str, Any]

_COLUMNS = (
    *("kind", "kiosk", "series", "seq", "id", "recorded_at", "time_trusted", "corrected_at"),
    *("simulated", "delivered", "exam_id", "reference", "age_group", "protocol", "outcome"),
    *("interrupted", "site", "recording", "status", "reason", "duration_s", "usable_s"),
    *("heart_rate_bpm", "boot_id", "monotonic_s"),
)
# These come after the findings, so that each earlier column keeps its place.
_LATER_COLUMNS = (
    *("code", "age_years", "sex", "consent", "danger_signs", "referred_by", "urgent"),
    *("sound_outcome", "rhythm", "practice", "partial", "erased"),
)
_NOISE_COLUMNS = ("fault", "too_noisy", "noise")
_DESCRIPTION_COLUMNS = ("timing", "loudness", "loudest_site", "withheld")
_FINDING_COLUMNS = ("positive", "use", "probability", "threshold", "class", "model")


class Export:
    """One export. It reads the outbox twice, first for labels and boots, and holds none of it."""

    def __init__(self, folder: Path) -> None:
        self.damage: str | None = None
        self.count = 0
        self._path = folder / DATABASE_NAME
        self._journal = Journal(folder)
        if not (self._path.exists() or self._journal.path.exists()):
            raise UserError(f"nothing is stored in {folder}: give the kiosk's --state-dir")
        self._labels: set[str] = set()
        self._other_models: set[str] = set()
        self._booted_at: dict[str, datetime] = {}
        for record in self._stored():
            self._labels.update(record["findings"])
            self._other_models.update(record.get("other_findings", ()))
            if (clock := record["clock"])["trusted"]:
                at = datetime.fromisoformat(record["recorded_at"])
                self._booted_at[clock["boot_id"]] = at - timedelta(seconds=clock["monotonic_s"])

    def write_csv(self, out: TextIO) -> None:
        columns = [
            *_COLUMNS,
            *_columns_for(self._labels, _FINDING_COLUMNS),
            *_LATER_COLUMNS,
            *_columns_for(self._labels, _DESCRIPTION_COLUMNS),
            *_columns_for(self._other_models, ("label", "shadow", "positive", "probability")),
            *_NOISE_COLUMNS,
        ]
        writer = csv.writer(out)
        writer.writerow(map(safe_cell, columns))
        for record in self._records():
            row = record | record["clock"] | {"time_trusted": record["clock"]["trusted"]}
            if record["kind"] == "exam":
                row["exam_id"] = record["id"]
            for key, finding in (record["findings"] | record.get("other_findings", {})).items():
                row |= {f"{key}_{name}": value for name, value in finding.items()}
            writer.writerow(_cell(row.get(column)) for column in columns)

    def save_csv(self, folder: Path, stem: str) -> Path:
        """Write a new file, right through to a stick that may be pulled out. Raises UserError."""
        names = (f"{stem}{f'-{n}' if n > 1 else ''}.csv" for n in itertools.count(1))
        path = folder / f"{stem}.csv"
        try:
            path = next(folder / name for name in names if not (folder / name).exists())
            # Excel takes a CSV file for UTF-8 only if it starts with a byte-order mark.
            with path.open("x", encoding="utf-8-sig", newline="") as file:
                try:
                    self.write_csv(file)
                    file.flush()
                    os.fsync(file.fileno())
                except OSError:
                    path.unlink()  # Part of an export would pass for the whole.
                    raise
            sync_folder(folder)
        except OSError as error:
            raise UserError(f"can't write {path}: {error.strerror}") from None
        return path

    def write_json(self, out: TextIO) -> None:
        out.write("[")
        for index, record in enumerate(self._records()):
            out.write((",\n" if index else "\n") + json.dumps(record))
        out.write("\n]\n")

    def write_json_lines(self, out: TextIO) -> None:
        for record in self._records():
            out.write(json.dumps(record) + "\n")

    def _records(self) -> Iterator[Record]:
        for record in self._stored():
            clock, corrected_at = record["clock"], None
            if not clock["trusted"] and (booted_at := self._booted_at.get(clock["boot_id"])):
                corrected = booted_at + timedelta(seconds=clock["monotonic_s"])
                corrected_at = f"{corrected:%Y-%m-%dT%H:%M:%SZ}"
            self.count += 1
            yield record | {"corrected_at": corrected_at}

    def _stored(self) -> Iterator[Record]:
        """The database's messages, then any that only the journal has."""
        seen: set[str] = set()
        offset = 0
        try:
            with contextlib.closing(Database(self._path, create=False)) as database:
                mark = database.journal_mark()
                for message, delivered in database.everything():
                    seen.add(message.id)
                    yield {"kind": message.kind, **message.fields, "delivered": delivered}
                database.check()
                offset = self._journal.find(mark) or 0
        except (sqlite3.Error, UnicodeDecodeError) as error:
            if not self._journal.path.exists():
                raise UserError(
                    f"can't read {self._path} ({error}), and it has no journal"
                ) from None
            self.damage = f"can't read all of {self._path} ({error}): the journal was used"
        for change in self._journal.read(offset):
            if change is None and self.damage:
                self.damage = f"{self._path} and its journal are both damaged: some may be missing"
            if change and change.is_message and change.id not in seen:
                seen.add(change.id)
                yield {"kind": change.kind, **change.fields, "delivered": None}


def _columns_for(keys: set[str], names: tuple[str, ...]) -> list[str]:
    return [f"{key}_{name}" for key in sorted(keys) for name in names]


def _cell(value: Any) -> Any:
    if isinstance(value, bool):
        return str(value).lower()
    return safe_cell(" ".join(map(str, value)) if isinstance(value, list) else value)
