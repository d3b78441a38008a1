"""Where to listen and for how long."""

import math
from dataclasses import dataclass

LONGEST_PLACEMENT_S = 30.0
USABLE_SHARE = 0.75  # Of an exam's sites, for it to find nothing.

VALVE_SITES = ("aortic", "pulmonary", "tricuspid", "mitral")
# Dai et al., section 3.1: three vertical lines, each at the 3rd, 4th and 5th rib space.
NINE_SITES = tuple(
    f"{line}_{space}" for line in ("sternum", "left_border", "left_chest") for space in (3, 4, 5)
)
SITES = VALVE_SITES + NINE_SITES


@dataclass(frozen=True)
class ExamProtocol:
    """An exam's sites in order, the seconds at each, and how many clear a person."""

    name: str
    sites: tuple[str, ...]
    site_s: float
    min_usable_sites: int
    refer_irregular_rhythm: bool = True


def usable_sites_needed(site_count: int) -> int:
    return math.ceil(USABLE_SHARE * site_count)


VALVES_PROTOCOL = ExamProtocol("valves", VALVE_SITES, 15.0, usable_sites_needed(4))
NINE_SITES_PROTOCOL = ExamProtocol("nine_sites", NINE_SITES, 30.0, usable_sites_needed(9))
