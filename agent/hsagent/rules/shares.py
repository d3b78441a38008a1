"""Shares of people, with their uncertainty, for the rules that judge a model."""

import math
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

_Z_95 = 1.96


class Share(NamedTuple):
    """A proportion with Wilson's 95% interval, which stays honest at 0 and at 1."""

    value: float
    size: float  # The number of equally weighted people that would be as precise.

    @property
    def low(self) -> float:
        return max(0.0, self._bound(-_Z_95))

    @property
    def high(self) -> float:
        return min(1.0, self._bound(_Z_95))

    def _bound(self, z: float) -> float:
        spread = math.sqrt(self.size * self.value * (1 - self.value) + z * z / 4)
        return (self.size * self.value + z * z / 2 + z * spread) / (self.size + z * z)

    def rounded(self) -> list[float]:
        """Value, low and high, as a model card lists them."""
        return [round(figure, 4) for figure in (self.value, self.low, self.high)]

    def chance_if_truly(self, true_share: float) -> float:
        """The binomial probability of a share this low or lower."""
        size = round(self.size)
        count = min(size, math.ceil(self.value * size - 1e-9))
        return sum(
            math.exp(
                math.lgamma(size + 1)
                - math.lgamma(k + 1)
                - math.lgamma(size - k + 1)
                + k * math.log(true_share)
                + (size - k) * math.log(1 - true_share)
            )
            for k in range(count + 1)
        )


def share_of(observations: Iterable[tuple[str, float, bool]]) -> Share | None:
    """The weighted share of (person, weight, holds) that hold, or None if there are none.

    One person's observations are alike, so they add no more precision than one would.
    """
    weights: dict[str, float] = defaultdict(float)
    holding = 0.0
    for person, weight, holds in observations:
        weights[person] += weight
        holding += weight * holds
    if not (total := sum(weights.values())):
        return None
    # Rounded, so that 15 of 20 is 0.75 whatever the weights.
    value = min(1.0, round(holding / total, 9))
    return Share(value, total**2 / sum(weight**2 for weight in weights.values()))
