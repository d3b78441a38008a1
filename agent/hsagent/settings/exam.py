"""The `[exam]` table of the configuration."""

from typing import Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from hsagent.rules.protocols import (
    LONGEST_PLACEMENT_S,
    NINE_SITES_PROTOCOL,
    SITES,
    VALVES_PROTOCOL,
    ExamProtocol,
    usable_sites_needed,
)


class ExamSettings(BaseModel):
    """A named protocol, and optional changes to it."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    # `valves` is four sites of 15 s; `nine_sites` is Dai et al.'s nine of 30 s.
    protocol: Literal["valves", "nine_sites"] = "valves"
    # Your own sites, in order. The exam's `protocol` is then `custom`.
    sites: tuple[str, ...] | None = Field(default=None, min_length=1)
    site_s: float | None = Field(default=None, ge=8, le=LONGEST_PLACEMENT_S)  # Seconds a site.
    # Usable sites that "nothing found" needs. Unset, three quarters, rounded up.
    min_usable_sites: int | None = Field(default=None, ge=1)
    refer_irregular_rhythm: bool = True  # Refer an adult who is irregular at two or more sites.

    @model_validator(mode="after")
    def _can_be_carried_out(self) -> Self:
        plan = self.plan()
        for site in plan.sites:
            if site not in SITES:
                raise ValueError(f"sites: there is no site {site!r}; use {', '.join(SITES)}")
            if plan.sites.count(site) > 1:
                raise ValueError(f"sites: {site!r} is listed twice")
        if plan.min_usable_sites > len(plan.sites):
            raise ValueError(f"min_usable_sites is more than the {len(plan.sites)} sites")
        return self

    def plan(self) -> ExamProtocol:
        named = VALVES_PROTOCOL if self.protocol == "valves" else NINE_SITES_PROTOCOL
        sites = self.sites or named.sites
        return ExamProtocol(
            name="custom" if self.sites else named.name,
            sites=sites,
            site_s=self.site_s or named.site_s,
            min_usable_sites=self.min_usable_sites or usable_sites_needed(len(sites)),
            refer_irregular_rhythm=self.refer_irregular_rhythm,
        )
