"""What the programme's report counts, and what one screened person adds to each count."""

from collections.abc import Mapping
from datetime import date
from typing import Any, Literal, get_args

from hsagent.messages.assessment import AgeGroup
from hsdashboard.store.diagnoses import CONDITIONS

# `child` and `adult` are for people whose age group was given, but not their age. Without
# the y, a spreadsheet would read 5-14 as a date.
AgeBand = Literal[
    "0-4y", "5-14y", "15-17y", "18-39y", "40-59y", "60y+", "child", "adult", "unknown"
]
Sex = Literal["female", "male", "other", "unknown"]
AGE_BANDS: tuple[AgeBand, ...] = get_args(AgeBand)
SEXES: tuple[Sex, ...] = get_args(Sex)
EVERYONE = "all"  # The age band and sex of the rows that add up the others.
_LOWEST_YEARS = (0, 5, 15, 18, 40, 60)

DISEASES = CONDITIONS["abnormal"]
# Each is a column of `monthly`, so a change needs a migration.
MEASURES = (
    *("screened", "assessed", "too_noisy", "referred"),
    *("referred_by_model", "referred_by_danger_sign", "referred_by_rhythm", "urgent"),
    *("attended", "attended_in_7_days", "attended_in_30_days", "days_to_attend", "did_not_attend"),
    *("confirmed", *(f"confirmed_{disease}" for disease in DISEASES)),
)


def age_band_of(years: int | None, group: AgeGroup | None) -> AgeBand:
    if years is None:
        return group or "unknown"
    return AGE_BANDS[sum(years >= lowest for lowest in _LOWEST_YEARS) - 1]


def age_group_of_band(band: str) -> AgeGroup | None:
    if band == "unknown":
        return None
    return "child" if band in (*AGE_BANDS[:3], "child") else "adult"


def measures_of(record: Mapping[Any, Any], screened_on: date) -> dict[str, int]:
    """What a row of `records` adds, without the zeros. Only a referral has a follow-up here."""
    found = {"screened": 1, "assessed": record["assessed"], "too_noisy": bool(record["noise"])}
    if state := record["review"]:
        found |= {
            "referred": 1,
            "referred_by_model": record["by_model"],
            "referred_by_danger_sign": record["danger"],
            "referred_by_rhythm": record["by_rhythm"],
            "urgent": record["urgent"],
            "did_not_attend": state == "did_not_attend",
            "confirmed": state == "confirmed",
        }
        diagnoses = (record.get("diagnoses") or "").split()
        found |= {f"confirmed_{name}": 1 for name in diagnoses if name in DISEASES}
        if attended_on := record.get("attended_on"):
            days = max(0, (attended_on - screened_on).days)
            found |= {"attended": 1, "days_to_attend": days}
            found |= {"attended_in_7_days": days <= 7, "attended_in_30_days": days <= 30}
    return {name: int(count) for name, count in found.items() if count}
