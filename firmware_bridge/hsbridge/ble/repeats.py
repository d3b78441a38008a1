"""Recognises a notification that arrives more than once.

Decoded again, a copy would look like a loss to the frame counter. With no counter, copies would
stretch the sound, and halve the heart rate.
"""

from hsbridge.options import BleProfile

# With this many different bytes, sound never comes out the same twice running. Silence can.
_VARIED_FROM = 9


class RepeatCheck:
    """Tells the copies in one connection's stream from sound that happens to be the same."""

    def __init__(self, profile: BleProfile) -> None:
        self._profile = profile
        self._counter_moves = profile.frames_per_notification % (1 << profile.counter_bits) != 0
        self._last = b""
        self._arrivals = 0  # Of the last notification.
        self._arrivals_of_each = 1

    def is_copy(self, notification: bytes) -> bool:
        if notification != self._last:
            if self._arrivals != self._arrivals_of_each and self._last_is_unique():
                self._arrivals_of_each = max(self._arrivals, 1)
            self._last, self._arrivals = notification, 1
            return False
        self._arrivals += 1
        # Silence is taken to arrive as many times as the sound before it did.
        return self._last_is_unique() or (self._arrivals - 1) % self._arrivals_of_each != 0

    def _last_is_unique(self) -> bool:
        if self._counter_moves:
            return True
        size, header_bytes = self._profile.frame_bytes, self._profile.header_bytes
        sound = {byte for at, byte in enumerate(self._last) if at % size >= header_bytes}
        return len(sound) >= _VARIED_FROM
