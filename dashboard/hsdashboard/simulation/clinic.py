"""The work of a made-up clinic: districts, users, a model in shadow, and a month's diagnoses."""

from collections.abc import Collection
from datetime import timedelta

from sqlalchemy import Connection, Engine

from hsagent.messages.exam import Exam
from hsdashboard.fleet import rollout
from hsdashboard.reports.records import Record, by_id
from hsdashboard.simulation.kiosk import SimulatedKiosk
from hsdashboard.simulation.models import CANDIDATE
from hsdashboard.simulation.person import SimulatedPerson
from hsdashboard.store import accounts, districts, programme
from hsdashboard.store.kiosks import lock_kiosks
from hsdashboard.store.tables import now
from hsdashboard.web import reviewing

CLINICIAN, VIEWER = "simulated clinician", "simulated viewer"
SEEN_AFTER = timedelta(days=7)


def open_clinic(engine: Engine, kiosk_ids: list[str]) -> None:
    """Set up districts, a package and users. The Users page can give those users passwords."""
    with engine.begin() as connection:
        districts.place_kiosks(connection, kiosk_ids[::2], "north")
        districts.place_kiosks(connection, kiosk_ids[1::2], "south")
        rollout.add_package(connection, CANDIDATE.package())
        for name in (CLINICIAN, VIEWER):
            accounts.set_user(connection, name, accounts.new_password())
        accounts.set_rights(connection, VIEWER, "viewer", ["north"], by="demo")


def cases_to_see(kiosks: Collection[SimulatedKiosk]) -> list[tuple[Exam, SimulatedPerson]]:
    """Most of the older referrals, so that a few are overdue, and a sample of everyone else."""
    return [
        (exam, kiosk.people[exam.id])
        for kiosk in kiosks
        for place, exam in enumerate(sent for sent in kiosk.sent if isinstance(sent, Exam))
        if exam.recorded_at < now() - SEEN_AFTER
        and (exam.urgent or (place % 4 != 0 if exam.outcome == "refer" else is_sampled(exam)))
    ]


def is_sampled(exam: Exam) -> bool:
    """Whether someone who was not referred is among those who are checked all the same."""
    return exam.seq % 7 == 0


def diagnose(
    engine: Engine, cases: list[tuple[Exam, SimulatedPerson]]
) -> list[tuple[Exam, SimulatedPerson]]:
    """Record these people's true diagnoses. Returns the cases that have not arrived yet."""
    waiting = []
    with engine.begin() as connection:
        lock_kiosks(connection, {exam.kiosk for exam, _ in cases})
        for exam, person in cases:
            if not (record := by_id(connection, exam.kiosk, exam.id)):
                waiting.append((exam, person))
            elif record.follow_up.state in (None, "new"):
                _diagnose(connection, record, person)
    return waiting


def _diagnose(connection: Connection, record: Record, person: SimulatedPerson) -> None:
    edits: reviewing.Changes = {
        "heard": "systolic_murmur" if person.murmur else "normal",
        "diagnoses": (person.diagnosis,),
        "basis": "angiography" if person.diagnosis == "cad" else "echo",
    }
    if record.review:
        waited = timedelta(days=1 + record.number % SEEN_AFTER.days)
        edits["attended_on"] = programme.day_of(record.recorded_at + waited, record.zone)
    after = reviewing.settled(record, edits, has_note=True, author=CLINICIAN)
    reviewing.save(connection, record, after, "A simulated diagnosis.", CLINICIAN)
