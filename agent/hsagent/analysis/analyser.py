"""The one path from samples to windows, for live streams, files and training alike."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from hsagent.analysis import ANALYSIS_VERSION, RATE_HZ
from hsagent.analysis.buffers import Chunker
from hsagent.analysis.heart_rate import heart_rate_bpm
from hsagent.analysis.pooling import Pool
from hsagent.analysis.quality import gate
from hsagent.analysis.records import Quality, Signal, Window, WindowSpec
from hsagent.analysis.segmenter.parameters import SegmenterParameters, bundled_parameters
from hsagent.analysis.stretch import Segment, Stretch
from hsagent.analysis.windowing import GATE_SPEC, Judge, Windower, judged

_CHUNKS_A_SECOND = 2
_PREVIEW_FROM_S = 3
_GOOD_FOR_S = 2  # A poor verdict is looked at again every second, and a good one this often.


@dataclass(frozen=True)
class Preview:
    """How the latest seconds look, before anything about them is committed."""

    quality: Quality
    segments: list[Segment]

    @cached_property
    def heart_rate_bpm(self) -> float | None:
        """The rate from S1 to S1 and from S2 to S2, so that two slow beats are enough."""
        whole = self.segments[1:]
        onsets_s = ([s.start_s for s in whole if s.state == sound] for sound in ("S1", "S2"))
        return heart_rate_bpm([b - a for each in onsets_s for a, b in pairwise(each)])


class Analyser:
    """Analyses one recording as it arrives. How it is cut into blocks changes nothing.

    The gate's five-second windows are always among those returned: tell them by `Window.spec`.
    An earlier `version` gives the sound, segmenter and gate that a bundle of that version knows.
    Only versions 1 and 2 use `mains_hz`.
    """

    def __init__(
        self,
        rate_hz: int,
        specs: Iterable[WindowSpec] = (GATE_SPEC,),
        mains_hz: int | None = None,
        *,
        keep_segments: bool = False,
        segmenter: SegmenterParameters | None = None,
        judge: Judge = gate.judge,
        version: int = ANALYSIS_VERSION,
    ) -> None:
        if rate_hz < 1000:
            raise ValueError(f"heart sounds need a rate of 1000 Hz or more, not {rate_hz}")
        if not 1 <= version <= ANALYSIS_VERSION:
            raise ValueError(f"the analysis version must be 1 to {ANALYSIS_VERSION}, not {version}")
        self._rate_hz, self._mains_hz, self._version = rate_hz, mains_hz, version
        wanted = dict.fromkeys(specs)
        self._specs = tuple(spec for spec in wanted if not spec.pooled)
        self._pools = [Pool(spec) for spec in wanted if spec.pooled]
        self._keep_segments, self._judge = keep_segments, judge
        self._parameters = segmenter or bundled_parameters(version)
        self.segments: list[Segment] = []
        self.gaps = 0
        self._received = 0
        self._missing_s = 0.0
        self._in_gap = False
        self._open: _OpenStretch | None = None

    @property
    def duration_s(self) -> float:
        """Of the recording so far, gaps of known length included."""
        return self._received / self._rate_hz + self._missing_s

    def push(self, samples: ArrayLike, ecg_mv: ArrayLike | None = None) -> list[Window]:
        """Samples that aren't finite count as a gap."""
        sound = np.asarray(samples)
        ecg = None if ecg_mv is None else np.asarray(ecg_mv)
        if sound.ndim != 1 or (ecg is not None and ecg.shape != sound.shape):
            raise ValueError("give one channel of sound, and as many ECG samples or none")
        if not len(sound):
            return []
        finite = np.isfinite(sound)
        if finite.all():
            return self._take(sound, ecg)
        windows = []
        edges = [0, *(np.flatnonzero(np.diff(finite)) + 1), len(sound)]
        for start, end in pairwise(edges):
            if finite[start]:
                windows += self._take(sound[start:end], None if ecg is None else ecg[start:end])
            else:
                windows += self.gap()
                self._received += int(end - start)
        return windows

    def gap(self, missing_s: float = 0.0) -> list[Window]:
        """Samples were lost here. No cycle or window will span the loss."""
        self.gaps += not self._in_gap
        self._in_gap = True
        self._missing_s += missing_s
        return self._close_stretch()

    def finish(self) -> list[Window]:
        return self._close_stretch() + [w for pool in self._pools for w in pool.finish()]

    def _close_stretch(self) -> list[Window]:
        if self._open is None:
            return []
        ended, self._open = self._open, None
        ecg = ended.ecg.rest() if ended.ecg else None
        return self._advance(ended, ended.sound.rest(), ecg, last=True)

    def preview(self) -> Preview | None:
        """None until three gapless seconds have arrived. Asking changes no result."""
        current = self._open
        if current is None or current.stretch.enveloped < _PREVIEW_FROM_S * RATE_HZ:
            return None
        if current.previewed != current.stretch.enveloped:
            evidence, segments = current.stretch.preview(round(GATE_SPEC.length_s * RATE_HZ))
            current.previewed, shown = current.stretch.enveloped, current.preview
            if shown and shown.quality.usable and current.previewed < current.good_until:
                quality = shown.quality
            else:
                quality = judged(evidence, self._judge)
                current.good_until = current.previewed + _GOOD_FOR_S * RATE_HZ
            current.preview = Preview(quality, segments)
        return current.preview

    def _take(self, sound: np.ndarray, ecg: np.ndarray | None) -> list[Window]:
        if self._open is None:
            origin, size = round(self.duration_s * RATE_HZ), self._rate_hz // _CHUNKS_A_SECOND
            stretch = Stretch(
                origin, self._rate_hz, self._mains_hz, self._parameters, self._version
            )
            windower = Windower(stretch, self._specs, self._judge)
            ecg_chunker = None if ecg is None else Chunker(size)
            self._open = _OpenStretch(stretch, windower, Chunker(size), ecg_chunker)
        current = self._open
        self._in_gap = False
        self._received += len(sound)
        chunks = current.sound.push(sound)
        if current.ecg is None:
            return [w for chunk in chunks for w in self._advance(current, chunk, None)]
        ecg_chunks = current.ecg.push(np.full(len(sound), np.nan) if ecg is None else ecg)
        pairs = zip(chunks, ecg_chunks, strict=True)
        return [w for pair in pairs for w in self._advance(current, *pair)]

    def _advance(
        self, current: "_OpenStretch", sound: Signal, ecg: Signal | None, last: bool = False
    ) -> list[Window]:
        segments = current.stretch.push(sound, ecg, last)
        if self._keep_segments:
            self.segments += segments
        windows = current.windower.take(last) if segments or last else []
        gated = [window for window in windows if window.spec == GATE_SPEC]
        return windows + [w for one in gated for pool in self._pools for w in pool.add(one)]


@dataclass
class _OpenStretch:
    stretch: Stretch
    windower: Windower
    sound: Chunker
    ecg: Chunker | None
    previewed: int = 0
    good_until: int = 0
    preview: Preview | None = None


def windows_of(
    samples: ArrayLike,
    rate_hz: int,
    spec: WindowSpec = GATE_SPEC,
    ecg_mv: ArrayLike | None = None,
    version: int = ANALYSIS_VERSION,
) -> list[Window]:
    """Every window of a whole recording, usable or not."""
    analyser = Analyser(rate_hz, [spec], version=version)
    return [w for w in analyser.push(samples, ecg_mv) + analyser.finish() if w.spec == spec]
