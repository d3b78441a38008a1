"""Takes tones out of a stream, a second at a time. Sound that has none passes unchanged."""

from collections import deque

import numpy as np

from hsagent.analysis import RATE_HZ
from hsagent.analysis.buffers import Tail
from hsagent.analysis.records import Signal, Tones
from hsagent.analysis.tones.lines import log_spectra, tallest_line, tallest_peak_db
from hsagent.analysis.tones.tracking import note_near

# Each second is judged within 3.3 s of sound, of which 0.19 s comes after it. The first block ends
# where the live view's first three seconds and their margin do, so that it waits for only one.
_FIRST_BLOCK, _AHEAD = 6280, 376
_CONTEXT = _FIRST_BLOCK + _AHEAD
_SHORTEST = 3 * RATE_HZ // 2
_FADE = np.sin(np.linspace(0, np.pi / 2, 120)) ** 2
_LOWEST_LINE_DB = 6.0
_MOST_NOTES = 3


class ToneCanceller:
    """Filtered samples in; the same without their tones out, up to 1.2 s later."""

    def __init__(self) -> None:
        self._heard, self._done, self._due = Tail(), 0, _FIRST_BLOCK
        self._spectra_db = np.empty((0, 0))
        self._carried: Signal | None = None  # The last block's tones, as they would have gone on.
        self._blocks: deque[tuple[int, int, Tones]] = deque()  # Each with its start and end.

    def tones_in(self, start: int, end: int) -> Tones:
        """What most of the blocks between these samples held."""
        found = [tones for first, last, tones in self._blocks if first < end and last > start]
        if not found:
            return Tones()
        return Tones(*(sorted(values)[len(found) // 2] for values in zip(*found, strict=True)))

    def forget_before(self, position: int) -> None:
        while self._blocks and self._blocks[0][1] <= position:
            self._blocks.popleft()

    def push(self, samples: Signal, last: bool = False) -> Signal:
        self._heard.extend(samples)
        blocks = [np.empty(0)]
        while self._heard.end >= self._due + _AHEAD:
            blocks.append(self._block(self._due, self._due + _AHEAD))
            self._due += RATE_HZ
        if last and self._heard.end > self._done:
            self._spectra_db = np.empty((0, 0))
            blocks.append(self._block(self._heard.end, self._heard.end))
        return np.concatenate(blocks)

    def _block(self, end: int, horizon: int) -> Signal:
        start = max(0, horizon - _CONTEXT)
        sound = self._heard.cut(start, horizon)
        self._heard.forget_before(start)
        tones, left_db = (
            self._tones(sound) if len(sound) >= _SHORTEST else (np.zeros(len(sound)), 0)
        )
        first, count = self._done - start, end - self._done
        taken = tones[first : first + count]
        if self._carried is not None:
            joint = taken[: len(_FADE)]
            joint += (self._carried[: len(joint)] - joint) * _FADE[::-1][: len(joint)]
        share = float(tones @ tones / (sound @ sound + 1e-300))
        self._blocks.append((self._done, end, Tones(left_db, share)))
        self._carried, self._done = tones[first + count :], end
        return sound[first : first + count] - taken

    def _tones(self, sound: Signal) -> tuple[Signal, float]:
        if len(self._spectra_db):  # All but the last second's are known.
            fresh = log_spectra(sound[-RATE_HZ - 400 :])
            self._spectra_db = np.concatenate([self._spectra_db[len(fresh) :], fresh])
        else:
            self._spectra_db = log_spectra(sound)
        tones, spectra_db = np.zeros(len(sound)), self._spectra_db
        for _ in range(_MOST_NOTES):
            if (line := tallest_line(spectra_db)).height_db < _LOWEST_LINE_DB:
                return tones, line.height_db
            if (note := note_near(sound - tones, line.hz)) is None:
                break
            tones += note
            spectra_db = log_spectra(sound - tones)
        return tones, tallest_peak_db(spectra_db)
