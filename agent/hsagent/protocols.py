"""Where to listen and for how long."""

from dataclasses import dataclass

LONGEST_PLACEMENT_S = 30.0

VALVE_SITES = ("aortic", "pulmonary", "tricuspid", "mitral")
# Dai et al., section 3.1: three vertical lines, each at the 3rd, 4th and 5th rib space.
NINE_SITES = tuple(
    f"{line}_{space}" for line in ("sternum", "left_border", "left_chest") for space in (3, 4, 5)
)
SITES = VALVE_SITES + NINE_SITES


@dataclass(frozen=True)
class ExamProtocol:
    name: str
    sites: tuple[str, ...]
    site_s: float
    min_usable_sites: int
