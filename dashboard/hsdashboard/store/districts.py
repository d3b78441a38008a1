"""Districts: named groups of kiosks, to which a user or a token can be limited."""

import re
import unicodedata
from collections.abc import Collection, Iterable

from sqlalchemy import ColumnElement, Connection, select, update

from hsagent.errors import UserError
from hsdashboard.store.kiosks import lock_kiosks
from hsdashboard.store.tables import kiosks

LONGEST_NAME = 64

# The kiosks that someone may see. None means all, and an empty collection none.
Visible = Collection[str] | None


def normal_district(name: str) -> str:
    """One spelling for "North " and "north", or a slip would hide a kiosk from its users."""
    normal = " ".join(unicodedata.normalize("NFKC", name).lower().split())
    if not 0 < len(normal) <= LONGEST_NAME or re.search(r"[,\x00-\x1f\x7f]", normal):
        raise UserError(
            f"{name[:80]!r} is no district's name: use 1 to {LONGEST_NAME} characters and no comma"
        )
    return normal


def normal_districts(names: Iterable[str]) -> list[str] | None:
    """Districts' names, sorted and without repeats. None at all gives None: no limit."""
    return sorted({normal_district(name) for name in names}) or None


def kiosks_in(connection: Connection, districts: Collection[str] | None) -> frozenset[str] | None:
    if districts is None:
        return None
    query = select(kiosks.c.id).where(kiosks.c.district.in_(districts))
    return frozenset(connection.scalars(query))


def among(column: ColumnElement[str], visible: Visible) -> list[ColumnElement[bool]]:
    """The conditions, if any, that keep a column of kiosk IDs to those that are visible."""
    return [] if visible is None else [column.in_(sorted(visible))]


def by_district(connection: Connection) -> dict[str | None, list[str]]:
    """Each district's kiosks, in order. Those in no district are under None."""
    found: dict[str | None, list[str]] = {}
    query = select(kiosks.c.district, kiosks.c.id).order_by(kiosks.c.id)
    for district, kiosk in connection.execute(query):
        found.setdefault(district, []).append(kiosk)
    return found


def place_kiosks(connection: Connection, ids: Collection[str], district: str | None) -> None:
    lock_kiosks(connection, ids)
    connection.execute(update(kiosks).where(kiosks.c.id.in_(ids)).values(district=district))
