"""How codes and numbers read on a page."""

from collections.abc import Callable, Mapping, Sequence
from datetime import date, datetime
from typing import Any

from hsagent.messages.assessment import Accuracy, Finding
from hsagent.messages.scope import PEOPLE
from hsdashboard.reports.agreement import Proportion
from hsdashboard.reports.records import Record
from hsdashboard.store.diagnoses import REVIEWS as REVIEWS
from hsdashboard.store.diagnoses import in_words
from hsdashboard.store.tables import now

STATUSES = {
    "results": {"ok": "Usable", "poor_signal": "Poor signal", "error": "Error"},
    "exams": {
        "refer": "Refer",
        "nothing_found": "Nothing found",
        "could_not_assess": "Could not assess",
    },
}
_NAMES = {
    **STATUSES["results"],
    **STATUSES["exams"],
    "pending": "Not reached",
    "waiting": "Waiting for the kiosk",
    "staged": "Ready after this exam",
    "install_shadow": "Run in shadow",
    "ecg": "ECG",
    "due_on": "Due",
    "attended_on": "Seen on",
    "needs_more": "Needs more diagnoses",
    "diagnoses": "Diagnosis",
    "age_unknown": "the person's age was not known",
    "other_age": "it is not for this age",
}


def name(code: str) -> str:
    return _NAMES.get(code) or in_words(code)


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


def interval(proportion: Proportion) -> str:
    return "\N{EN DASH}".join(map(percent, proportion.interval))


def how_often_right(accuracy: Accuracy | None) -> str:
    if accuracy is None:
        return "The kiosk gave no figures for how often this model is right."
    found, false_alarms = round(100 * accuracy.sensitivity), round(100 * (1 - accuracy.specificity))
    unit = "people" if accuracy.by == "exam" else "recordings"
    tested = f"Tested on {accuracy.people:,} people" if accuracy.people else "In testing"
    caution = " The same people set its threshold, so expect worse." * accuracy.optimistic
    return (
        f"{tested}, it flagged {found} in 100 {unit} with the condition, "
        f"and wrongly flagged {false_alarms} in 100 without it.{caution}"
    )


def character(finding: Finding) -> str:
    """What a positive finding sounded like, such as "Loud, systolic". Else nothing."""
    site = finding.loudest_site and f"loudest at the {finding.loudest_site.replace('_', ' ')} site"
    parts = filter(None, (finding.loudness, finding.timing, site))
    return ", ".join(parts).capitalize() if finding.positive else ""


def uses(ages: Mapping[Any, str]) -> list[tuple[str, str]]:
    """Each use of a model, with the people for whom it has that use."""
    people = {
        use: " and ".join(PEOPLE[group] for group in PEOPLE if ages.get(group) == use)
        for use in ("referral", "research")
    }
    return [(use, named) for use, named in people.items() if named]


def cleared(record: Record) -> bool:
    """Whether a record's negative findings say that nothing was there."""
    noisy = getattr(record.message, "too_noisy", False)
    return bool(record.message.findings) and not (record.unassessed or noisy or record.under_way)


def month(year_and_month: str) -> str:
    return date.fromisoformat(f"{year_and_month}-01").strftime("%b %Y")


def group(value: str | None, dimension: str) -> str:
    """A row's heading in the report."""
    if value is None:
        return "No district"
    if dimension in ("age_band", "sex"):
        unstated = {"child": "Child, age not given", "adult": "Adult, age not given"}
        plain = value.capitalize().replace("y", "").replace("-", "\N{EN DASH}")
        return (unstated | {"unknown": "Not given"}).get(value, plain)
    return month(value) if dimension == "month" else value


def duration(seconds: float) -> str:
    hours = round(seconds / 3600)
    return f"{hours} h" if hours < 48 else f"{round(hours / 24):,} days"


def change(value: object, field: str) -> str:
    """A value of a follow-up, as its history shows it."""
    if not value:
        return "removed"
    if isinstance(value, list | tuple):
        return ", ".join(map(name, value))
    return name(str(value)) if field in ("state", "heard", "basis") else str(value)


FILTERS: dict[str, Callable[..., Any]] = {
    function.__name__: function
    for function in (
        name,
        percent,
        number,
        ago,
        ranges,
        interval,
        how_often_right,
        character,
        uses,
        change,
        cleared,
        month,
        group,
        duration,
    )
}
