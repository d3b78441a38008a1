"""Consenting, diagnosed cases as a manifest with audio, which `hstrain` reads."""

import csv
import shutil
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from sqlalchemy import Connection, Engine, select

from hsagent.errors import UserError
from hsagent.files.spreadsheet import safe_cell
from hsagent.messages.exam import Exam
from hsdashboard.reports.people import Pseudonyms, finished_exams, screened_by_age
from hsdashboard.reports.records import Record, with_follow_ups
from hsdashboard.store import audit, sounds
from hsdashboard.store.clinical_tables import follow_ups
from hsdashboard.store.diagnoses import CONDITIONS, has_condition, has_murmur
from hsdashboard.store.measures import age_band_of, age_group_of_band
from hsdashboard.store.tables import records

MANIFEST = "manifest.csv"
COLUMNS = (
    *("path", "subject", "visit", "source", "site", "age_group", "age_years", "sex"),
    *("referred", "basis", "murmur", "visit_murmur", *CONDITIONS),
    *("screened_referred", "screened_not_referred"),
)
_BATCH = 500


@dataclass
class Summary:
    """What was written, and how many diagnosed exams were left out for each reason."""

    people: set[str] = field(default_factory=set)
    exams: int = 0
    referred: int = 0
    recordings: int = 0
    without_consent: int = 0
    without_sound: int = 0


def write_dataset(
    engine: Engine, folder: Path, who: str, *, simulated: bool = False, bases: Collection[str] = ()
) -> Summary:
    """Fill a new or empty folder, or leave it empty. With `bases`, only diagnoses on those."""
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        # Files left from an earlier export could be those of someone who has since been erased.
        raise UserError(f"{folder} already exists and is not an empty folder: name a new one")
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    try:
        with engine.connect() as connection:
            summary = _write(
                connection, folder, simulated, _diagnosed(connection, simulated, bases)
            )
        if not summary.exams:
            kind = "simulated" if simulated else "real"
            raise UserError(
                f"no {kind} exam has a diagnosis, consent and sound: of those diagnosed, "
                f"{summary.without_consent} lack consent and {summary.without_sound} lack sound"
            )
        with engine.begin() as connection:
            detail = f"data set of {summary.exams} exams, with sound"
            audit.note(connection, who, "exported", detail=detail)
    except BaseException:
        (folder / MANIFEST).unlink(missing_ok=True)
        shutil.rmtree(folder / "audio", ignore_errors=True)
        raise
    return summary


def _diagnosed(connection: Connection, simulated: bool, bases: Collection[str]) -> Iterator[Record]:
    basis = follow_ups.c.basis
    query = select(follow_ups.c.record).where(basis.in_(bases) if bases else basis.is_not(None))
    numbers = connection.scalars(query.order_by(follow_ups.c.record)).all()
    for start in range(0, len(numbers), _BATCH):
        batch = select(records).where(records.c.number.in_(numbers[start : start + _BATCH]))
        for record in with_follow_ups(connection, connection.execute(batch).all()):
            counts = record.follow_up.state != "repeat" and not record.under_way
            if counts and record.message.simulated == simulated:
                yield record


def _write(
    connection: Connection, folder: Path, simulated: bool, cases: Iterator[Record]
) -> Summary:
    names, screened = (
        Pseudonyms(connection),
        screened_by_age(connection, *finished_exams(simulated)),
    )
    summary = Summary()
    rows: list[dict[str, object]] = []
    (folder / "audio").mkdir()
    for record in cases:
        exam = record.message
        if not isinstance(exam, Exam) or not exam.consent:
            summary.without_consent += 1
            continue
        case, before = _describe(names, record, exam), len(rows)
        if peers := screened.get(age_group_of_band(age_band_of(exam.age_years, exam.age_group))):
            case |= {f"screened_{name}": count for name, count in peers._asdict().items()}
        for place, site in enumerate(exam.sites, 1):
            if site.result_id and (sound := sounds.read(connection, exam.kiosk, site.result_id)):
                path = f"audio/{case['visit']}-{place}.flac"
                (folder / path).write_bytes(sound.flac)
                rows.append(case | {"path": path, "site": safe_cell(site.site)})
        if len(rows) == before:
            summary.without_sound += 1
            continue
        summary.people.add(str(case["subject"]))
        summary.exams += 1
        summary.referred += exam.outcome == "refer"
    summary.recordings = len(rows)
    # By pseudonym, since the order of arrival would help to tell who is who.
    rows.sort(key=lambda row: (str(row["subject"]), str(row["path"])))
    with (folder / MANIFEST).open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, COLUMNS)
        writer.writeheader()
        writer.writerows(rows)
    return summary


def _describe(names: Pseudonyms, record: Record, exam: Exam) -> dict[str, object]:
    follow_up = record.follow_up
    murmur = has_murmur(follow_up.heard, follow_up.diagnoses)
    return {
        "subject": names.subject(exam.kiosk, exam.id, follow_up.reference),
        "visit": names.visit(exam.kiosk, exam.id),
        "source": exam.kiosk,
        "age_group": exam.age_group,
        "age_years": exam.age_years,
        "sex": exam.sex,
        "referred": int(exam.outcome == "refer"),
        "basis": follow_up.basis,
        "murmur": int(murmur),
        "visit_murmur": "present" if murmur else "absent",
        **{name: int(has_condition(name, follow_up.diagnoses)) for name in CONDITIONS},
    }
