"""Detects lost notifications by their arrival times, where the frame counter can't show a loss."""

import math

from hsbridge.stream import Block, Gap

# Under half of the 0.9 s in which a Littmann's counter comes round to the same value.
LATE_S = 0.4
STEADY_WITHIN_S = 0.2
STEADY_FOR_S = 0.6
MAX_HELD_S = 5.0
# How much slower than its stated rate a device may run without seeming to lose sound.
CLOCK_ERROR = 0.02


class ArrivalCheck:
    """Holds late sound back until it is known whether any was lost.

    After a mere stall, of the radio or of this computer, the backlog comes in a burst and the
    stream catches up. After a loss it stays late. The loss can lie anywhere in the held sound,
    so all of that becomes part of the gap.
    """

    def __init__(self) -> None:
        self.losses = 0
        self._due_s = math.inf
        self._held: list[Block | Gap] = []
        self._held_s = 0.0
        self._steady_late_s = 0.0
        self._steady_s = 0.0

    def push(self, events: list[Block | Gap], arrived_s: float) -> list[Block | Gap]:
        """Take one notification's events, and return those that are now certain."""
        duration_s = sum(
            len(event.samples) / event.rate_hz if isinstance(event, Block) else event.missing_s
            for event in events
        )
        self._due_s = min(self._due_s + duration_s * (1 + CLOCK_ERROR), arrived_s)
        late_s = arrived_s - self._due_s
        self._held += events
        self._held_s += duration_s
        if late_s >= LATE_S:
            if abs(late_s - self._steady_late_s) > STEADY_WITHIN_S:
                self._steady_late_s, self._steady_s = late_s, 0.0
            else:
                self._steady_s += duration_s
            if self._steady_s < STEADY_FOR_S and self._held_s < MAX_HELD_S:
                return []
            self._held = [Gap("late notifications", late_s + self._held_s * (1 + CLOCK_ERROR))]
            self._due_s = arrived_s
            self.losses += 1
        certain, self._held = self._held, []
        self._held_s = self._steady_late_s = self._steady_s = 0.0
        return certain
