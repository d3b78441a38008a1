"""How codes and numbers read on a page."""

from collections.abc import Callable, Sequence
from datetime import datetime
from typing import Any

from hsdashboard.store.tables import now

REVIEWS = {
    "new": "To review",
    "reviewed": "Awaiting outcome",
    "confirmed": "Condition confirmed",
    "not_confirmed": "No condition found",
    "did_not_attend": "Did not attend",
    "repeat": "Repeat or test",
}
STATUSES = {
    "results": {"ok": "Usable", "poor_signal": "Poor signal", "error": "Error"},
    "exams": {
        "refer": "Refer",
        "nothing_found": "Nothing found",
        "could_not_assess": "Could not assess",
    },
}
_NAMES = {
    **REVIEWS,
    **STATUSES["results"],
    **STATUSES["exams"],
    "pending": "Not reached",
    "cad": "CAD",
    "waiting": "Waiting for the kiosk",
    "staged": "Ready after this exam",
}


def name(code: str) -> str:
    return _NAMES.get(code) or code[:1].upper() + code[1:].replace("_", " ")


def percent(rate: float | None) -> str:
    return "\N{EN DASH}" if rate is None else f"{rate:.{1 if 0 < rate < 0.1 else 0}%}"


def number(value: float | None, unit: str = "") -> str:
    return "\N{EN DASH}" if value is None else f"{value:,.0f}{unit}"


def ago(moment: datetime | None) -> str:
    if moment is None:
        return "never"
    minutes = int((now() - moment).total_seconds() // 60)
    if minutes < 1:
        return "just now"
    if minutes < 120:
        return f"{minutes} min ago"
    return f"{minutes // 60} h ago" if minutes < 48 * 60 else f"{minutes // 1440} days ago"


def ranges(pairs: Sequence[Sequence[int]], most: int = 20) -> str:
    shown = [str(a) if a == b else f"{a}\N{EN DASH}{b}" for a, b in pairs[:most]]
    return ", ".join(shown) + (f" and {len(pairs) - most} more" if len(pairs) > most else "")


FILTERS: dict[str, Callable[..., Any]] = {
    function.__name__: function for function in (name, percent, number, ago, ranges)
}
