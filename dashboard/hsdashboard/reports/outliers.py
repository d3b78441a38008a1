"""Which kiosks' rates depart from the rest by more than chance and ordinary differences explain.

It is a funnel plot with room for overdispersion. Rates are compared on the arcsine scale, where a
count of n has variance 1/(4n) whatever the rate. The centre and the spread between kiosks come
from medians, so that a faulty kiosk neither hides itself nor makes its neighbours look odd.
"""

import math
from collections.abc import Mapping
from statistics import NormalDist, median
from typing import Literal

FEWEST_TRIALS = 20
FEWEST_KIOSKS = 3
SMALLEST_DIFFERENCE = 0.02
FALSE_ALARMS = 0.01  # The chance of flagging any kiosk in a fleet whose kiosks are all alike.
MAD_TO_SD = 1.4826


def departures(counts: Mapping[str, tuple[int, int]]) -> dict[str, Literal["high", "low"]]:
    """The kiosks whose rates stand out. `counts` holds each kiosk's (events, trials)."""
    judged = {kiosk: pair for kiosk, pair in counts.items() if pair[1] >= FEWEST_TRIALS}
    if len(judged) < FEWEST_KIOSKS:
        return {}
    # Anscombe's correction keeps the variance steady near a rate of zero.
    angles = {k: math.asin(math.sqrt((x + 3 / 8) / (n + 3 / 4))) for k, (x, n) in judged.items()}
    centre = median(angles.values())
    usual_rate = median(x / n for x, n in judged.values())
    chance = median(1 / (4 * n) for _, n in judged.values())
    spread = (MAD_TO_SD * median(abs(angle - centre) for angle in angles.values())) ** 2
    between_kiosks = max(0.0, spread - chance)
    of_centre = math.pi / 2 * max(spread, chance) / len(judged)
    limit = NormalDist().inv_cdf(1 - FALSE_ALARMS / 2 / len(judged))

    flags: dict[str, Literal["high", "low"]] = {}
    for kiosk, (events, trials) in judged.items():
        z = (angles[kiosk] - centre) / math.sqrt(1 / (4 * trials) + between_kiosks + of_centre)
        difference = events / trials - usual_rate
        if z > limit and difference >= SMALLEST_DIFFERENCE:
            flags[kiosk] = "high"
        elif z < -limit and difference <= -SMALLEST_DIFFERENCE:
            flags[kiosk] = "low"
    return flags
