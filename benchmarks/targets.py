"""Prints each figure beside its target, and remembers whether any was missed."""


class Scoreboard:
    def __init__(self) -> None:
        self.missed = 0

    def note(self, measure: str, value: float, unit: str, verdict: str = "") -> None:
        figure = f"{value:.0f}" if value >= 100 else f"{value:.3g}"
        print(f"{measure:<62}{figure:>8} {unit:<6}{verdict}".rstrip(), flush=True)

    def at_most(self, measure: str, value: float, unit: str, limit: float) -> None:
        self._judge(measure, value, unit, value <= limit, f"at most {limit:g}")

    def at_least(self, measure: str, value: float, unit: str, limit: float) -> None:
        self._judge(measure, value, unit, value >= limit, f"at least {limit:g}")

    def _judge(self, measure: str, value: float, unit: str, met: bool, target: str) -> None:
        self.missed += not met
        self.note(measure, value, unit, f"{'met' if met else 'MISSED'} ({target})")
