"""Notices the chest piece going on and coming off, cheaply enough to run all day.

It knows nothing of a device's gain. A chest gives repeated low thumps, or at least far more sound
than the idle head did. Whether that sound is a usable heartbeat is for the gate to say.

It is on when thumps stand 9 dB above their surroundings for 3.5 s, or the level stays 15 dB above
the idle head's. It is off after a fall of 14 dB for 2 s with no beat, or 3.5 s without thumps.
Each change is dated back to when it happened, so no sound is lost, and none after a lift is used.
"""

from collections import deque
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from hsagent.analysis.buffers import Chunker
from hsagent.analysis.records import Signal

_FRAMES_A_STEP = 10  # A step is half a second.
_POINTS_A_FRAME = 20
_BEAT_STEPS = 4  # Two seconds hold a beat at any rate.
_ONSET_STEPS = 7
_THUMP_DB = 9.0
_CLEAR_THUMP_DB = 12.0
_STEADY_DB = 5.0
_RISE_DB = 15.0
_FALL_DB = 14.0
_SILENT_DB = -140.0


@dataclass(frozen=True)
class ContactChange:
    on_chest: bool
    at_s: float  # Since the first sample pushed; at most four seconds ago.


class ContactDetector:
    def __init__(self, rate_hz: int) -> None:
        self._rate_hz = rate_hz
        self._points = _FRAMES_A_STEP * _POINTS_A_FRAME
        self._size = rate_hz // 2
        self._edges = np.linspace(0, self._size, self._points + 1).astype(int)
        self._widths = np.diff(self._edges)
        self.reset()

    def reset(self) -> None:
        """Forget everything, and count time from the next sample."""
        self.on_chest = False
        self._chunker = Chunker(self._size)
        self._steps = 0
        self._levels_db: deque[Signal] = deque(maxlen=_ONSET_STEPS)
        self._idle_db: float | None = None
        self._peaks_db: deque[float] = deque(maxlen=20)
        self._thumped = False
        self._doubtful_db: float | None = None

    def push(self, samples: ArrayLike) -> list[ContactChange]:
        changes = []
        for chunk in self._chunker.push(np.asarray(samples)):
            self._steps += 1
            self._levels_db.append(self._measure(chunk))
            levels_db = np.concatenate(self._levels_db)
            ago = self._lifted(levels_db) if self.on_chest else self._placed(levels_db)
            if ago is not None:
                self.on_chest = not self.on_chest
                at_s = (self._steps - ago) * self._size / self._rate_hz
                changes.append(ContactChange(self.on_chest, at_s))
                while not self.on_chest and len(self._levels_db) > ago:
                    self._levels_db.popleft()
        return changes

    def _measure(self, chunk: Signal) -> Signal:
        # Averaging down to 400 Hz and differencing makes a rough 30-150 Hz band-pass.
        points = np.add.reduceat(chunk, self._edges[:-1]) / self._widths
        points = points.reshape(_FRAMES_A_STEP, -1)
        slope = points[:, 2:] - points[:, :-2]
        power = (slope * slope).sum(axis=1) / slope.shape[1]
        return np.asarray(10 * np.log10(np.fmax(power, 10 ** (_SILENT_DB / 10))))

    def _placed(self, levels_db: Signal) -> int | None:
        """How many steps ago the head went on, if it did."""
        if len(self._levels_db) < _ONSET_STEPS:
            return None
        half = len(levels_db) // 2
        halves = np.sort(levels_db.reshape(2, half), axis=1)
        peak_db = halves[:, -1].min()
        contrast_db = (halves[:, -1] - halves[:, half // 3]).min()
        thumps = contrast_db > _THUMP_DB
        risen = self._idle_db is not None and peak_db > self._idle_db + _RISE_DB
        if not (thumps or risen):
            if halves[:, -1].max() < peak_db + _STEADY_DB:
                self._idle_db = peak_db
            return None
        self._thumped = bool(thumps)
        self._doubtful_db = None if risen or contrast_db > _CLEAR_THUMP_DB else peak_db
        self._peaks_db.clear()
        self._peaks_db.extend([peak_db] * _BEAT_STEPS)
        return _ONSET_STEPS - int(np.argmax(levels_db > peak_db - _STEADY_DB)) // _FRAMES_A_STEP

    def _lifted(self, levels_db: Signal) -> int | None:
        """How many steps ago the head came off, if it did."""
        peak_db = float(levels_db[-_BEAT_STEPS * _FRAMES_A_STEP :].max())
        usual_db = sorted(self._peaks_db)[len(self._peaks_db) // 3]
        self._peaks_db.append(peak_db)
        if peak_db < usual_db - _FALL_DB:
            last_beat = np.sort(levels_db[-_BEAT_STEPS * _FRAMES_A_STEP :])
            if last_beat[-1] - last_beat[len(last_beat) // 3] <= _CLEAR_THUMP_DB:
                self._idle_db = peak_db
                return _BEAT_STEPS
            if peak_db < usual_db - 1.6 * _FALL_DB:
                return _BEAT_STEPS
        # A rumbling room can pass for a faint chest, until a real one shows it up.
        if self._doubtful_db is not None:
            sustained_db = levels_db.reshape(2, -1).max(axis=1).min()
            if sustained_db > self._doubtful_db + _RISE_DB + 5:
                self._idle_db = self._doubtful_db
                return _ONSET_STEPS
        # In a loud room the level may not fall, but the thumps stop.
        ordered = np.sort(levels_db)
        contrast_db = ordered[-1] - ordered[len(ordered) // 3]
        if self._thumped and contrast_db < _STEADY_DB:
            self._idle_db = peak_db
            return _ONSET_STEPS
        return None
