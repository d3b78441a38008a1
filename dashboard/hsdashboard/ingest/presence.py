"""What each kiosk last said about itself, and when."""

from collections.abc import Sequence

from sqlalchemy import Connection, select, update

from hsagent.messages.telemetry import Health, Status
from hsdashboard.ingest.parsing import Arrival, KioskMessage
from hsdashboard.store.database import one_of, save_rows
from hsdashboard.store.tables import kiosks


def note_seen(connection: Connection, parsed: Sequence[tuple[Arrival, KioskMessage]]) -> None:
    heard, vouched_for = set(), set()
    for arrival, message in parsed:
        # The broker speaks for the kiosk in a last will, and in whatever it retained.
        if not arrival.retained and not (isinstance(message, Status) and message.reason == "lost"):
            heard.add(message.kiosk)
        elif isinstance(message, Status) and message.state == "online":
            vouched_for.add(message.kiosk)
    seen = update(kiosks).values(last_seen=parsed[-1][0].at)
    connection.execute(seen.where(one_of(connection, kiosks.c.id, heard)).values(retired_at=None))
    if vouched_for:  # A new dashboard has nothing better to go on.
        connection.execute(seen.where(kiosks.c.id.in_(vouched_for), kiosks.c.last_seen.is_(None)))


def note_statuses(connection: Connection, statuses: Sequence[Status]) -> None:
    if statuses:
        last = {status.kiosk: status.state == "online" for status in statuses}
        save_rows(connection, kiosks, [{"id": k, "connected": on} for k, on in last.items()])
    # One board's goodbye says nothing of its clone. Silence shows when both have gone.
    if left := {s.kiosk for s in statuses if s.state == "offline" and s.board}:
        cloned = update(kiosks).where(kiosks.c.id.in_(left), kiosks.c.cloned_at.is_not(None))
        connection.execute(cloned.values(connected=None))


def note_health(connection: Connection, healths: Sequence[Health]) -> list[Health]:
    """Keep each kiosk's newest, and return those that were news: workers overtake each other."""
    if not healths:
        return []
    query = select(kiosks.c.id, kiosks.c.health).where(
        one_of(connection, kiosks.c.id, {health.kiosk for health in healths}),
        kiosks.c.health.is_not(None),
    )
    before = {kiosk: Health.model_validate_json(body) for kiosk, body in connection.execute(query)}
    clocks = {kiosk: health.clock for kiosk, health in before.items()}
    news = []
    for health in healths:
        last, clock = clocks.get(health.kiosk), health.clock
        if last is None or last.boot_id != clock.boot_id or last.monotonic_s <= clock.monotonic_s:
            clocks[health.kiosk] = clock
            news.append(health)
    rows = [
        {
            "id": health.kiosk,
            "backlog": min(health.backlog, health.last_seq),
            "has_problems": bool(health.problems),
            "health": health.to_json(),
        }
        for health in {health.kiosk: health for health in news}.values()
    ]
    save_rows(connection, kiosks, rows)
    # A new card under a revoked ID got past the broker, so that ID has been enrolled again.
    if fresh := {h.kiosk for h in news if h.kiosk in before and _is_new_card(h, before[h.kiosk])}:
        connection.execute(update(kiosks).where(kiosks.c.id.in_(fresh)).values(revoked_at=None))
    return news


def _is_new_card(health: Health, before: Health) -> bool:
    return before.series != health.series and not health.earlier_series
