"""Notices one kiosk ID on two boards, and makes sure that nothing from either is lost.

A kiosk of release 0.1 names no board and keeps its series when its card is copied. Each of its
boots then stands for a board, and a number that has arrived may still hide another message.
"""

from collections import defaultdict
from collections.abc import Collection, Sequence
from datetime import timedelta
from typing import Any

from sqlalchemy import Connection, delete, select, tuple_, update

from hsagent.messages.commands import CloneNotice, Resend, Response
from hsagent.messages.telemetry import Health
from hsdashboard.fleet import commands
from hsdashboard.ingest.parsing import Arrival, Reply
from hsdashboard.store.database import one_of, save_rows, storable
from hsdashboard.store.kiosks import lock_kiosks
from hsdashboard.store.tables import boards, kiosks, now
from hsdashboard.store.tables import commands as command_rows

ADVICE = (
    "This happens when a card is copied. Results from both boards are being kept. Enrol one of "
    "them under an ID of its own, then mark this as mended. Until then a model may reach only "
    "one of them."
)
BOARDS_KEPT = 8
_IN_STEP_S = 10.0

Board = dict[str, Any]  # A row of `boards`.


def flag(connection: Connection, kiosk: str, evidence: str) -> None:
    unflagged = update(kiosks).where(kiosks.c.id == kiosk, kiosks.c.cloned_at.is_(None))
    connection.execute(unflagged.values(cloned_at=now(), clone_evidence=evidence))


def mark_mended(connection: Connection, kiosk: str) -> None:
    """Take the flag down. It returns if both boards go on reporting."""
    lock_kiosks(connection, [kiosk])
    mended = update(kiosks).where(kiosks.c.id == kiosk)
    connection.execute(mended.values(cloned_at=None, clone_evidence=None))
    connection.execute(delete(boards).where(boards.c.kiosk == kiosk))
    theirs = command_rows.c.kiosk == kiosk
    commands.cancel(connection, theirs, commands.FOR_A_BOARD, why="The clone was mended.")


def note_boards(connection: Connection, healths: Sequence[tuple[Arrival, Health]]) -> list[Reply]:
    """Note who reported, and return the notices for clones. The caller holds the kiosks' locks."""
    ids = {health.kiosk for _, health in healths}
    if not ids:
        return []
    known = _boards_of(connection, ids)
    cloned = set(
        connection.scalars(
            select(kiosks.c.id).where(
                one_of(connection, kiosks.c.id, ids), kiosks.c.cloned_at.is_not(None)
            )
        )
    )
    changed, replies = {}, []
    for arrival, health in healths:
        theirs, heard = known[health.kiosk], _board(arrival, health)
        before = theirs.get(heard["id"])
        if not (before and (arrival.retained or _is_older(heard, before))):
            found = (_evidence(heard, before, b) for b in theirs.values() if b is not before)
            evidence = None if arrival.retained else next(filter(None, found), None)
            if evidence and health.kiosk not in cloned:
                flag(connection, health.kiosk, evidence)
                cloned.add(health.kiosk)
                for other in _rivals(heard, theirs.values()):  # It may not report again for long.
                    _ask_for_all(connection, other, _held_by(other))
            if (late_s := _lateness_s(heard, before) or 0) > _IN_STEP_S:
                heard["heard_at"] -= timedelta(seconds=late_s)
            heard["resent"] = before["resent"] if before else {}
            theirs[heard["id"]] = changed[health.kiosk, heard["id"]] = heard
        board = theirs[heard["id"]]
        held = health.earlier_series | {health.series: health.delivered_seq}
        if health.kiosk not in cloned:
            # The card may only have moved, but a clone that has yet to report again looks alike.
            shared = {s for other in _rivals(board, theirs.values()) for s in _held_by(other)}
            _ask_for_all(connection, board, {s: last for s, last in held.items() if s in shared})
        elif not arrival.retained:
            _ask_for_all(connection, board, held)
            if health.board:
                replies.append(Reply(health.kiosk, _notice(theirs.values())))
    save_rows(connection, boards, list(changed.values()))
    stale = [
        (kiosk, board["id"])
        for kiosk, theirs in known.items()
        for board in sorted(theirs.values(), key=lambda b: b["heard_at"])[:-BOARDS_KEPT]
    ]
    if stale:
        connection.execute(delete(boards).where(tuple_(boards.c.kiosk, boards.c.id).in_(stale)))
    return replies


def note_resent(connection: Connection, response: Response, resend: Resend) -> str | None:
    """Credit a finished `resend` to the board that answered, and return that board's series."""
    theirs = _boards_of(connection, [response.kiosk])[response.kiosk]
    # A kiosk reports its health on connecting, so the last to report is the one that is connected.
    latest = max(theirs.values(), key=lambda board: board["heard_at"], default=None)
    board = theirs.get(response.board) if response.board else latest
    if board and resend.series:
        reached = board["resent"].get(resend.series, 0)
        for first, last in sorted(resend.ranges):
            if first <= reached + 1:
                reached = max(reached, last)
        board["resent"] = board["resent"] | {resend.series: reached}
        save_rows(connection, boards, [board])
        if connection.scalar(select(kiosks.c.cloned_at).where(kiosks.c.id == response.kiosk)):
            _ask_for_all(connection, board, _held_by(board))  # What it reported meanwhile.
    return response.series or (board["series"] if board else None)


def _boards_of(connection: Connection, ids: Collection[str]) -> dict[str, dict[str, Board]]:
    known: dict[str, dict[str, Board]] = defaultdict(dict)
    for row in connection.execute(
        select(boards).where(one_of(connection, boards.c.kiosk, ids))
    ).mappings():
        known[row["kiosk"]][row["id"]] = dict(row)
    return known


def _board(arrival: Arrival, health: Health) -> Board:
    boot_id = storable(health.clock.boot_id, 100)
    believed = health.clock.trusted and 2020 <= health.sent_at.year < 9000
    return {
        "kiosk": health.kiosk,
        "id": health.board or f"boot {boot_id}",
        "heard_at": arrival.at,
        "sent_at": health.sent_at if believed else None,
        "boot_id": boot_id,
        "monotonic_s": health.clock.monotonic_s,
        "series": health.series,
        "last_seq": health.last_seq,
        "earlier_series": health.earlier_series,
    }


def _rivals(board: Board, boards: Collection[Board]) -> list[Board]:
    """The other boards of a kiosk ID. Two boots that name no board may well be one."""
    if board["id"].startswith("boot "):
        return []
    return [b for b in boards if b["id"] != board["id"] and not b["id"].startswith("boot ")]


def _held_by(board: Board) -> dict[str, int]:
    """The last number of each series that is on a board's card."""
    return (board["earlier_series"] or {}) | {board["series"]: board["last_seq"]}


def _have_parted(one: Board, other: Board) -> bool:
    """Whether two boards hold copies of one card. A card that moves starts a new series."""
    if one["series"] == other["series"]:
        return True
    ours, theirs = _held_by(one), _held_by(other)
    moved = one["series"] in theirs or other["series"] in ours
    return not moved and bool(ours.keys() & theirs.keys())


def _is_older(heard: Board, before: Board) -> bool:
    return heard["boot_id"] == before["boot_id"] and heard["monotonic_s"] < before["monotonic_s"]


def _lateness_s(heard: Board, before: Board | None) -> float | None:
    """How much longer this message took to come than the last from its boot, if there was one."""
    if before is None or heard["boot_id"] != before["boot_id"]:
        return None
    waited_s = (heard["heard_at"] - before["heard_at"]).total_seconds()
    return waited_s - (heard["monotonic_s"] - before["monotonic_s"])


def _evidence(heard: Board, before: Board | None, other: Board) -> str | None:
    """What shows two boards, if anything. Messages overtake, so order alone proves nothing."""
    if _rivals(heard, [other]) and _have_parted(heard, other):
        return "Two boards hold copies of one card."
    dated = heard["sent_at"] and other["sent_at"]
    sent_later = dated and heard["sent_at"] > other["sent_at"]
    if sent_later and heard["series"] == other["series"] and heard["last_seq"] < other["last_seq"]:
        return "Its count has gone backwards: a second board uses this ID, or an old copy."
    if before is None or other["heard_at"] < before["heard_at"]:
        return None
    if before["sent_at"] and other["sent_at"] and other["sent_at"] < before["sent_at"]:
        return None
    if (late_s := _lateness_s(heard, before)) is None:
        # A card that has been in another board comes back with a new series.
        came_back = heard["series"] == before["series"]
    else:
        is_news = heard["monotonic_s"] > before["monotonic_s"]
        came_back = sent_later or (is_news and abs(late_s) < _IN_STEP_S)
    return "Two boards take turns to report under this ID." if came_back else None


def _ask_for_all(connection: Connection, board: Board, held: dict[str, int]) -> None:
    """Have a board resend these series, since no gap shows where a number was used twice."""
    kiosk, name = board["kiosk"], None if board["id"].startswith("boot ") else board["id"]
    if not held or commands.is_under_way(connection, kiosk, "resend", name):
        return
    for series, last in held.items():
        if last > (reached := board["resent"].get(series, 0)):
            resend = Resend(
                id=commands.new_id(),
                series=series,
                ranges=[(reached + 1, last)],
                board=name,
            )
            commands.queue(connection, [(kiosk, resend)])


def _notice(theirs: Collection[Board]) -> CloneNotice:
    in_use = [board["series"] for board in theirs if not board["id"].startswith("boot ")]
    shared = sorted({series for series in in_use if in_use.count(series) > 1})
    return CloneNotice(id=commands.new_id(), shared_series=shared)
