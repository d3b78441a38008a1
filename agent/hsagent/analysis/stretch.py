"""Analysis of one gapless stretch of sound: from samples to segments and cycles."""

from collections import deque
from typing import NamedTuple

import numpy as np

from hsagent.analysis import ANALYSIS_VERSION, RATE_HZ
from hsagent.analysis.buffers import Tail
from hsagent.analysis.conditioning import EcgResampler, Filter, Resampler
from hsagent.analysis.denoising import Denoiser
from hsagent.analysis.quality.measures import Evidence
from hsagent.analysis.records import STATES, Cycle, Signal, Tones
from hsagent.analysis.segmenter.envelopes import FLAT, FRAME, FRAME_HZ, Envelopes
from hsagent.analysis.segmenter.parameters import SegmenterParameters
from hsagent.analysis.segmenter.streaming import CONTEXT, UNKNOWN, Run, Segmenter
from hsagent.analysis.tones.canceller import ToneCanceller

_STATE_FRAMES = np.repeat(np.arange(4.0)[:, None], CONTEXT, axis=1)


class Segment(NamedTuple):
    start_s: float
    end_s: float
    state: str


class Stretch:
    """Positions count samples at the working rate from `origin`, the stretch's own start."""

    def __init__(
        self,
        origin: int,
        rate_hz: int,
        mains_hz: int | None,
        parameters: SegmenterParameters,
        version: int = ANALYSIS_VERSION,
    ) -> None:
        self.origin, self._version = origin, version
        self._canceller = ToneCanceller() if version >= 3 else None
        self._offset: float | None = None
        self._resampler, self._ecg_resampler = Resampler(rate_hz), EcgResampler(rate_hz)
        # A notch would ring into systole, and the canceller has no need of one.
        self._filter = Filter(None if self._canceller else mains_hz)
        self._denoiser, self._envelopes = Denoiser(), Envelopes()
        self._segmenter = Segmenter(parameters)
        self._unfiltered, self._filtered, self._states = Tail(), Tail(), Tail()
        self.denoised, self.ecg_mv = Tail(), Tail()
        self.cycles: deque[Cycle] = deque()
        self._waiting: deque[Run] = deque()  # Committed, but not yet denoised.
        self._recent: deque[Run] = deque(maxlen=4)

    @property
    def length(self) -> int:
        return self._filtered.end

    @property
    def settled(self) -> int:
        """Every cycle that ends by this position is known."""
        return self._recent[-1].end * FRAME if self._recent else 0

    def push(self, samples: Signal, ecg_mv: Signal | None, last: bool = False) -> list[Segment]:
        """Returns the segments that are now final."""
        if self._offset is None:
            # Starting from zero spares the filters a step that would sound like a heartbeat.
            self._offset = float(samples[0]) if len(samples) else 0.0
        unfiltered = self._resampler.push(samples - self._offset, last)
        filtered = self._filter.push(unfiltered)
        if self._canceller:
            filtered = self._canceller.push(filtered, last)
        self._unfiltered.extend(unfiltered)
        if ecg_mv is not None:
            self.ecg_mv.extend(self._ecg_resampler.push(ecg_mv, last))
        if not (len(filtered) or last):
            return []
        self._filtered.extend(filtered)
        self.denoised.extend(self._denoiser.push(filtered, last))
        for frames in self._envelopes.push(filtered, last):
            self._waiting.extend(self._segmenter.push(frames))
        if last:
            self._waiting.extend(self._segmenter.finish())
        segments = []
        while self._waiting and self._waiting[0].end * FRAME <= self.denoised.end:
            run = self._waiting.popleft()
            self._settle(run, last)
            if run.state != UNKNOWN and not self._in_silence(run):
                segments.append(self._segment(run))
        return segments

    def _in_silence(self, run: Run) -> bool:
        """The decoder must name some state for every frame, even on a flat line."""
        envelopes = self._segmenter.envelopes
        if envelopes.row(run.end - 1)[1] >= FLAT:  # Nearly always, and far quicker to see.
            return False
        last_second = envelopes.cut(max(run.start - FRAME_HZ, envelopes.start), run.end)
        return bool(last_second[:, 1].max() < FLAT)

    def _settle(self, run: Run, last: bool) -> None:
        self._recent.append(run)
        self._states.extend(
            _STATE_FRAMES[run.state % 4, : run.end - run.start]
        )  # Unknown: diastole.
        # The states at either end of a stretch were cut short by it.
        touches_an_end = self._recent[0].start == 0 or (last and not self._waiting)
        if not touches_an_end and [r.state for r in self._recent] == [0, 1, 2, 3]:
            start = self._recent[0].start * FRAME
            s1, systole, s2, diastole = (r.end * FRAME - start for r in self._recent)
            signal = self.denoised.cut(start, start + diastole)
            self.cycles.append(Cycle(self.origin + start, (0, s1, systole, s2, diastole), signal))

    def _segment(self, run: Run) -> Segment:
        start_s, end_s = ((self.origin + frame * FRAME) / RATE_HZ for frame in run[:2])
        return Segment(start_s, end_s, STATES[run.state])

    def evidence(self, start: int, end: int) -> Evidence:
        first, last = start // FRAME, min(end // FRAME, self._states.end)
        heartbeat = self._segmenter.heartbeat
        return Evidence(
            self._unfiltered.cut(start, end),
            self._filtered.cut(start, end),
            self._segmenter.envelopes.cut(first, last),
            self._segmenter.log_posteriors.cut(first, last),
            self._states.cut(first, last).astype(np.int8),
            heartbeat.cut(first, last) if heartbeat else None,
            self._version,
            self._tones(start, end),
        )

    def _tones(self, start: int, end: int) -> Tones:
        return self._canceller.tones_in(start, end) if self._canceller else Tones()

    @property
    def enveloped(self) -> int:
        """How far `preview` can see."""
        return self._segmenter.envelopes.end * FRAME

    def preview(self, length: int) -> tuple[Evidence, list[Segment]]:
        """The latest `length` samples as they look now. Later sound may change the reading."""
        decoding, end = self._segmenter.provisional(), self.enveloped
        start = max(0, end - length)
        frames = (end - start) // FRAME
        evidence = Evidence(
            self._unfiltered.cut(start, end),
            self._filtered.cut(start, end),
            self._segmenter.envelopes.cut(start // FRAME, end // FRAME),
            decoding.log_posteriors[-frames:],
            decoding.states[-frames:],
            None if decoding.heartbeat is None else decoding.heartbeat[-frames:],
            self._version,
            self._tones(start, end),
        )
        return evidence, [self._segment(run) for run in decoding.runs()]

    def forget_before(self, position: int) -> None:
        for tail in (self._unfiltered, self._filtered, self.denoised, self.ecg_mv):
            tail.forget_before(position)
        if self._canceller:
            self._canceller.forget_before(position)
        self._states.forget_before(position // FRAME)
        self._segmenter.forget_before(position // FRAME)
        while self.cycles and self.cycles[0].start < self.origin + position:
            self.cycles.popleft()
