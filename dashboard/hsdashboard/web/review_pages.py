"""One exam or recording in full, its review, and its erasure."""

from typing import Annotated, Any, get_args

from fastapi import APIRouter, Depends, Form, HTTPException, Request, Response
from fastapi.responses import RedirectResponse
from pydantic import ValidationError
from sqlalchemy import Connection, select

from hsagent.errors import UserError
from hsagent.messages.envelope import Identifier
from hsagent.messages.exam import Exam
from hsagent.messages.topics import KioskId
from hsagent.rules.outcome import concern
from hsdashboard.alerts import referrals
from hsdashboard.fleet import erasure
from hsdashboard.reports.records import Record, Review, by_id, exam_after, moved_to, results_of
from hsdashboard.store import accounts, audit, sounds
from hsdashboard.store.database import storable
from hsdashboard.store.diagnoses import DIAGNOSES, Basis, Diagnosis, Heard
from hsdashboard.store.follow_up import Day, FollowUp
from hsdashboard.store.kiosks import lock_kiosks
from hsdashboard.store.tables import kiosks, reviews
from hsdashboard.web import reviewing
from hsdashboard.web.guard import require_admin, require_clinician
from hsdashboard.web.views import engine_of, refuse_if_stale, render, sentence

router = APIRouter()
LONGEST_NOTE = 2000
CLASH = (
    "Someone else changed this while you had it open, so nothing of yours was saved. "
    "The form now shows their changes with the rest of yours: check it, and save again."
)


@router.get("/records/{kiosk}/{record_id}")
def record_page(request: Request, kiosk: KioskId, record_id: Identifier) -> Response:
    visitor = request.state.visitor
    with engine_of(request).connect() as connection:
        if erased := erasure.find(connection, kiosk, record_id):
            return render(request, "erased.html", 410, erased=erased, kiosk=kiosk)
        if (holder := moved_to(connection, record_id) or kiosk) != kiosk and visitor.sees(holder):
            return RedirectResponse(f"/records/{holder}/{record_id}", 303)
        record = _known(connection, kiosk, record_id)
        page = _page(request, connection, record)
    if visitor.may_review and isinstance(record.message, Exam) and record.message.urgent:
        referrals.note_opened(engine_of(request), kiosk, record_id)
    return page


@router.post("/records/{kiosk}/{record_id}/review", dependencies=[Depends(require_clinician)])
def review(
    request: Request,
    kiosk: KioskId,
    record_id: Identifier,
    state: Annotated[Review | None, Form()] = None,
    # A browser counts a line break once, and sends it as two characters.
    note: Annotated[str, Form(max_length=2 * LONGEST_NOTE)] = "",
    seen: Annotated[str, Form(max_length=5000)] = "",
    owner: Annotated[str, Form(max_length=64)] = "",
    due_on: Annotated[Day | None, Form()] = None,
    heard: Annotated[Heard | None, Form()] = None,
    diagnosis: Annotated[tuple[Diagnosis, ...], Form()] = (),
    basis: Annotated[Basis | None, Form()] = None,
    reference: Annotated[str, Form(max_length=200)] = "",
    attended_on: Annotated[Day | None, Form()] = None,
) -> Response:
    """Save a review. `seen` is what the form showed; a post without it sets only what it names."""
    # Only browsers send this header, so the form is one that an earlier release drew.
    refuse_if_stale(not seen and "Sec-Fetch-Site" in request.headers, "The dashboard was upgraded")
    author, note = request.state.visitor.name, storable(note.strip(), 2 * LONGEST_NOTE)
    typed = FollowUp(
        state=state,
        owner=owner or None,
        due_on=due_on,
        heard=heard,
        diagnoses=tuple(name for name in DIAGNOSES if name in diagnosis),
        basis=basis,
        attended_on=attended_on,
        reference=storable(reference).strip() or None,
    )
    with engine_of(request).begin() as connection:
        _known(connection, kiosk, record_id)  # Or the lock would register an unknown kiosk.
        lock_kiosks(connection, [kiosk])
        record = _known(connection, kiosk, record_id)
        if not record.reviewable:
            raise HTTPException(400, "This is neither an exam nor a referral.")
        shown = _read_seen(seen) if seen else record.follow_up
        edits = _edits(record, shown, typed, whole_form=bool(seen))
        if unsaved := reviewing.clashes(shown, edits, record.follow_up):
            rest = {name: value for name, value in edits.items() if name not in unsaved}
            draft = {"note": note, "form": record.follow_up.model_copy(update=rest)}
            return _page(request, connection, record, 409, fault=CLASH, unsaved=unsaved, **draft)
        try:
            if edits.get("owner") not in (None, *_owners(connection, kiosk)):
                raise UserError("the owner must be a clinician who can see this kiosk")
            after = reviewing.settled(record, edits, bool(note), author)
        except UserError as error:
            draft = {"note": note, "form": record.follow_up.model_copy(update=edits)}
            return _page(request, connection, record, 400, fault=sentence(error), **draft)
        reviewing.save(connection, record, after, note, author)
    return RedirectResponse(f"/records/{kiosk}/{record_id}#review", 303)


@router.post("/records/{kiosk}/{record_id}/erase", dependencies=[Depends(require_admin)])
def erase(
    request: Request, kiosk: KioskId, record_id: Identifier, sure: Annotated[bool, Form()] = False
) -> Response:
    if not sure:
        raise UserError("tick the box to confirm the erasure, which can't be undone")
    who = request.state.visitor.signature
    with engine_of(request).begin() as connection:
        if not erasure.find(connection, kiosk, record_id):
            message = _known(connection, kiosk, record_id).message
            if not isinstance(message, Exam) and message.exam_id:
                record_id = message.exam_id
            erasure.erase(connection, kiosk, record_id, who)
            audit.note(connection, who, "erased", kiosk, record_id)
    erasure.purge(engine_of(request))
    return RedirectResponse(f"/records/{kiosk}/{record_id}", 303)


def _edits(record: Record, shown: FollowUp, typed: FollowUp, whole_form: bool) -> reviewing.Changes:
    """The fields that the author changed, of those that this kind of record has."""
    edits = reviewing.changes_between(shown, typed)
    if typed.reference == _as_a_form_sends(shown.reference) or not record.is_exam:
        edits.pop("reference", None)
    if not record.review:
        edits = {
            name: value for name, value in edits.items() if name not in reviewing.REFERRAL_ONLY
        }
        if edits.get("state") == "new":
            raise UserError("that state is only for a referral")
    always_set = ("state", "due_on")
    return {
        name: value
        for name, value in edits.items()
        if value or (whole_form and name not in always_set)
    }


def _as_a_form_sends(text: str | None) -> str | None:
    return storable((text or "").replace("\r", "").replace("\n", "")).strip() or None


def _read_seen(seen: str) -> FollowUp:
    try:
        return FollowUp.model_validate_json(seen)
    except ValidationError:
        raise UserError("this form is damaged: reload the page and try again") from None


def _page(
    request: Request, connection: Connection, record: Record, status: int = 200, **draft: Any
) -> Response:
    """A record's page. `draft` holds what a refused review had typed, and why it was refused."""
    message = record.message
    attempts = results_of(connection, message) if isinstance(message, Exam) else []
    if isinstance(message, Exam):
        recordings = [(site.result_id, site.site) for site in message.sites if site.result_id]
    else:
        recordings = [(message.id, message.site or "recording")]
    heard = sounds.states(connection, message.kiosk, [result for result, _ in recordings])
    history = select(reviews).where(reviews.c.record == record.number)
    is_lone_referral = record.review is not None and not record.is_exam
    return render(
        request,
        "record.html",
        status,
        address=f"/records/{message.kiosk}/{message.id}",
        record=record,
        attempts=attempts,
        recordings=recordings,
        sounds=heard,
        first_to_play=_most_worrying(record, [key for key in heard if heard[key][0] == "stored"]),
        later_exam=exam_after(connection, record) if is_lone_referral else None,
        history=connection.execute(history.order_by(reviews.c.number.desc())).all(),
        longest_note=LONGEST_NOTE,
        owners=_owners(connection, message.kiosk),
        choices={"heard": get_args(Heard), "diagnosis": DIAGNOSES, "basis": get_args(Basis)},
        **{"fault": "", "note": "", "unsaved": {}, "form": record.follow_up} | draft,
    )


def _most_worrying(record: Record, result_ids: list[str]) -> str | None:
    """Of these recordings, the one that the models found most abnormal."""
    sites = record.message.sites if isinstance(record.message, Exam) else []
    ranked = [
        (concern(finding), site.result_id)
        for site in sites
        if site.result_id in result_ids
        for finding in site.findings.values()
    ]
    return max(ranked)[1] if ranked else None


def _owners(connection: Connection, kiosk: str) -> list[str]:
    district = connection.scalar(select(kiosks.c.district).where(kiosks.c.id == kiosk))
    return accounts.possible_owners(connection, district)


def _known(connection: Connection, kiosk: str, record_id: str) -> Record:
    if record := by_id(connection, kiosk, record_id):
        return record
    if erasure.find(connection, kiosk, record_id):
        raise HTTPException(410, "This has been erased.")
    raise HTTPException(404, f"This has not arrived from {kiosk} yet.")
