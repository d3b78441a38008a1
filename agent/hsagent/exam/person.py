"""What an exam records about the person. It holds no name."""

from typing import Any, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from hsagent.errors import UserError
from hsagent.messages.ages import OLDEST_YEARS, age_group_of
from hsagent.messages.exam import AgeGroup, DangerSign, Sex


def whole_years(age_years: float | None) -> int | None:
    """Completed years. Raises UserError for an age that nobody has."""
    if age_years is not None and not 0 <= age_years <= OLDEST_YEARS:
        raise UserError(f"the age is in years, from 0 to {OLDEST_YEARS}, not {age_years:g}")
    return None if age_years is None else int(age_years)


class Person(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    reference: str | None = Field(default=None, max_length=200)
    age_group: AgeGroup | None = None
    age_years: int | None = Field(default=None, ge=0, le=OLDEST_YEARS)
    sex: Sex | None = None
    consent: bool = False
    danger_signs: list[DangerSign] = []

    def changed(self, **changes: Any) -> Self:
        """A copy with some details changed. Years given here settle the age group.

        Raises UserError for an impossible value.
        """
        try:
            person = self.model_validate(self.model_dump() | changes)
        except ValidationError as error:
            first = error.errors()[0]
            raise UserError(
                f"{first['loc'][0]} can't be {first['input']!r:.40}: {first['msg']}"
            ) from None
        settled: dict[str, Any] = {"danger_signs": list(dict.fromkeys(person.danger_signs))}
        if person.age_years is not None and age_group_of(person.age_years) != person.age_group:
            if "age_years" in changes:
                settled["age_group"] = age_group_of(person.age_years)
            else:
                settled["age_years"] = None
        return person.model_copy(update=settled)
