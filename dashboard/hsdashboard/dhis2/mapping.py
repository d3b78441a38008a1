"""The mapping file: which DHIS2 organisation unit and data element each total belongs to."""

import re
import tomllib
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    ValidationError,
    field_validator,
    model_validator,
)

from hsagent.errors import UserError
from hsagent.files.text import read_text
from hsdashboard.store.districts import normal_district
from hsdashboard.store.measures import AGE_BANDS, MEASURES, SEXES, AgeBand, Sex

VERSION = 1


def _uid(text: str) -> str:
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9]{10}", text):
        raise ValueError(
            f"{text[:40]!r} is no DHIS2 ID, which is a letter and 10 letters or digits"
        )
    return text


Uid = Annotated[str, AfterValidator(_uid)]
UnitOrNone = Annotated[str, AfterValidator(lambda text: text and _uid(text))]  # "" leaves it out.


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid", str_strip_whitespace=True)


class Value(_Section):
    """One of the report's measures, for some or all people, and its place in DHIS2."""

    measure: str
    data_element: Uid
    category_option_combo: Uid | None = None
    age_bands: frozenset[AgeBand] = Field(default=frozenset(AGE_BANDS), min_length=1)
    sexes: frozenset[Sex] = Field(default=frozenset(SEXES), min_length=1)

    @field_validator("measure")
    @classmethod
    def _is_counted(cls, measure: str) -> str:
        if measure not in MEASURES:
            raise ValueError(f"{measure[:40]!r} is not one of {', '.join(MEASURES)}")
        return measure


class Mapping(_Section):
    version: int = Field(default=VERSION, ge=1)
    url: str | None = None
    data_set: Uid | None = None
    attribute_option_combo: Uid | None = None
    districts: dict[str, UnitOrNone] = {}
    kiosks: dict[str, UnitOrNone] = {}  # A kiosk that is named here overrides its district.
    values: list[Value] = Field(min_length=1)

    @field_validator("url")
    @classmethod
    def _is_a_server(cls, url: str) -> str:
        if not re.fullmatch(r"https?://[\w.:\[\]-]+(/[\w./-]*)?", url, re.ASCII):
            raise ValueError("write it as https://dhis2.example.org, with no user or password")
        return url.rstrip("/").removesuffix("/api")

    @field_validator("districts")
    @classmethod
    def _as_stored(cls, districts: dict[str, str]) -> dict[str, str]:
        normal = {normal_district(name): unit for name, unit in districts.items()}
        if len(normal) < len(districts):
            raise ValueError("a district is named twice")
        return normal

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if not self.units:
            raise ValueError("give an organisation unit under [districts] or [kiosks]")
        places = [(value.data_element, value.category_option_combo) for value in self.values]
        if twice := next((place for place in places if places.count(place) > 1), None):
            raise ValueError(
                f"two values go to data element {twice[0]}, where one would overwrite the other: "
                "give each its own category_option_combo"
            )
        return self

    @property
    def units(self) -> list[str]:
        return sorted({*self.districts.values(), *self.kiosks.values()} - {""})

    def unit_of(self, kiosk: str, district: str | None) -> str | None:
        """A kiosk's organisation unit: empty text if it is left out, and None if it has none."""
        return self.kiosks.get(kiosk, self.districts.get(district or ""))


def read_mapping(path: Path) -> Mapping:
    """Raises UserError with the place and cause of the first mistake."""
    try:
        fields: dict[str, Any] = tomllib.loads(read_text(path))
        if isinstance(version := fields.get("version"), int) and version > VERSION:
            raise UserError(
                f"{path} has version {version}, for a newer hsdashboard: upgrade this one"
            )
        return Mapping.model_validate(fields)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise UserError(f"{path} is not valid TOML: {error}") from None
    except ValidationError as error:
        # A misspelt name is also a missing one, and the misspelling says more.
        first = min(error.errors(), key=lambda each: each["type"] != "extra_forbidden")
        place = " ".join(str(part + 1 if isinstance(part, int) else part) for part in first["loc"])
        cause = "there is no such setting" if first["type"] == "extra_forbidden" else first["msg"]
        where = f"{path}, {place}" if place else path
        raise UserError(f"{where}: {cause.removeprefix('Value error, ')}") from None
