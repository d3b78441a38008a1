"""The latest sound, kept so that a placement can start and end before it was noticed."""

import numpy as np
from numpy.typing import NDArray

Samples = NDArray[np.float32]

_KEPT_S = 36
_ROOM_S = 44


class SoundHistory:
    """The last 36 s of sound and ECG, addressed by samples since the start.

    A lost sample is NaN, which analysis takes as a gap.
    """

    def __init__(self, rate_hz: int, has_ecg: bool) -> None:
        self.rate_hz, self.has_ecg = rate_hz, has_ecg
        self.end = 0
        self.heard = 0  # How many of the samples were not lost.
        self._first = 0
        self._channels = np.empty((1 + has_ecg, _ROOM_S * rate_hz), np.float32)

    def append(self, sound: Samples, ecg_mv: Samples | None = None) -> Samples:
        """Add a few seconds at most. Returns the samples that were not lost."""
        used, kept = self.end - self._first, _KEPT_S * self.rate_hz
        if used + len(sound) > self._channels.shape[1]:
            self._channels[:, :kept] = self._channels[:, used - kept : used]
            self._first, used = self.end - kept, kept
        self._channels[0, used : used + len(sound)] = sound
        if self.has_ecg:
            self._channels[1, used : used + len(sound)] = np.nan if ecg_mv is None else ecg_mv
        finite = np.isfinite(sound)
        received = sound if np.count_nonzero(finite) == len(sound) else sound[finite]
        self.end += len(sound)
        self.heard += len(received)
        return received

    def read(self, start: int, end: int) -> tuple[Samples, Samples | None]:
        """Copies of the sound and the ECG, as far back as they are kept."""
        rows = self._channels[:, max(0, start - self._first) : max(0, end - self._first)].copy()
        return rows[0], rows[1] if self.has_ecg else None

    def before(self, heard: int) -> int:
        """The position that has `heard` samples after it, not counting lost ones."""
        reach = heard
        while True:
            start = max(self._first, self.end - reach)
            lost = self.lost_since(start)
            if start == self._first or reach - lost >= heard:
                return start
            reach = heard + lost

    def lost_since(self, start: int) -> int:
        latest = self._channels[0, max(0, start - self._first) : self.end - self._first]
        return len(latest) - int(np.count_nonzero(np.isfinite(latest)))
