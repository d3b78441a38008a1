"""Recordings of noise and of lungs, which the segmenter and the gate learn to hear through."""

import zlib
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import soxr
from numpy.random import Generator

from hsagent.analysis.records import Signal
from hsbridge.files import read_recording
from hstrainer.manifest.reading import Recording, read_manifests


@dataclass(frozen=True)
class Background:
    samples: Signal
    rate_hz: int
    source: str
    split: str
    heartless: bool  # False for a person's lungs, behind which the heart may be heard.

    def excerpt(self, length: int, rate_hz: int, rng: Generator) -> Signal:
        """Looped to `length` from a random start, at a random pitch."""
        pitch = float(np.exp(rng.uniform(-0.5, 0.3)))
        needed = int(length * pitch * self.rate_hz / rate_hz) + 8
        at = rng.integers(len(self.samples)) + np.arange(needed)
        looped = self.samples.take(at, mode="wrap")
        return np.resize(soxr.resample(looped, self.rate_hz * pitch, rate_hz, "LQ"), length)


def read_backgrounds(noise: Iterable[Path], lungs: Iterable[Path]) -> list[Background]:
    """The rows of these manifests, but for those that name a heart sound in a `heart` column."""
    backgrounds = []
    for manifests, heartless in ((noise, True), (lungs, False)):
        for manifest in manifests:
            rows = read_manifests([manifest])
            has_val = any(row.split == "val" for row in rows)
            for row in rows:
                if row.columns.get("heart"):
                    continue
                sound = read_recording(row.path)
                samples = np.nan_to_num(sound.samples.astype(float))
                if len(samples) and samples.std() > 0:
                    split = row.split if has_val else _with_val(row)
                    centred = samples - samples.mean()
                    backgrounds.append(
                        Background(centred, sound.rate_hz, row.source, split, heartless)
                    )
    return backgrounds


def _with_val(row: Recording) -> str:
    """A fifth of the training subjects stand in for a missing val split."""
    chosen = row.split == "train" and zlib.crc32(row.subject.encode()) % 5 == 0
    return "val" if chosen else row.split
