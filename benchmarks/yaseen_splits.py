"""Writes two manifests of the Yaseen clips, and measures what a random split gives away.

    python benchmarks/yaseen_splits.py MANIFEST OUT_DIR

MANIFEST has a `valve` column. `random.csv` is the paper's 8:1:1 split by clip. In `grouped.csv`,
clips that repeat each other's beats share a subject, so no split by subject parts them.
"""

import csv
import sys
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import soxr
from numpy.typing import NDArray
from scipy import fft
from scipy.sparse.csgraph import connected_components

from hsbridge.files import read_recording
from hstrainer.manifest.reading import read_manifests
from hstrainer.manifest.recording import Recording
from hstrainer.manifest.splits import folds, split_by_subject

RATE_HZ = 1000
# Unrelated clips correlate at about 0.2, and loops of one recording at over 0.9.
ALIKE = 0.5


def likeness(clips: Sequence[NDArray[np.floating]]) -> NDArray[np.float64]:
    """For each pair of clips, the peak of their normalised cross-correlation."""
    size = fft.next_fast_len(2 * max(map(len, clips)), real=True)
    spectra = np.array([fft.rfft(c / np.linalg.norm(c), size) for c in clips], np.complex64)
    peaks = np.zeros((len(clips), len(clips)))
    for index, spectrum in enumerate(spectra):
        correlations = fft.irfft(spectra[index:] * spectrum.conj(), size)
        peaks[index, index:] = peaks[index:, index] = np.abs(correlations).max(axis=1)
    return peaks


def write(recordings: Sequence[Recording], file: Path) -> None:
    with file.open("w", newline="", encoding="utf-8") as stream:
        table = csv.writer(stream)
        table.writerow(["path", "subject", "source", "split", "valve"])
        table.writerows(
            [r.path.resolve(), r.subject, "yaseen", r.split, r.label] for r in recordings
        )


def main(manifest: Path, out: Path) -> None:
    recordings = read_manifests([manifest], "valve")
    sounds = [read_recording(r.path) for r in recordings]
    clips = [soxr.resample(sound.samples, sound.rate_hz, RATE_HZ) for sound in sounds]
    peaks = likeness(clips)
    count, groups = connected_components(peaks > ALIKE)
    print(f"{len(clips)} clips fall into {count} groups of near-duplicates")

    labels = np.array([r.label for r in recordings])
    lengths = np.array([len(clip) for clip in clips])
    closeness = {"most alike": peaks, "nearest in length": -np.abs(lengths[:, None] - lengths)}
    out.mkdir(parents=True, exist_ok=True)
    for name, subjects in (("random", range(len(clips))), ("grouped", groups)):
        rows = [
            replace(r, subject=f"{name}-{s}") for r, s in zip(recordings, subjects, strict=True)
        ]
        write(split_by_subject(rows, (8, 1, 1)), out / f"{name}.csv")
        fold = np.array(folds(rows, 5))
        for rule, close in closeness.items():
            nearest = np.where(fold[:, None] == fold, -np.inf, close).argmax(axis=1)
            accuracy = np.mean(labels[nearest] == labels)
            print(f"{name}.csv, five folds, copying the class of the clip {rule}: {accuracy:.3f}")


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    main(Path(sys.argv[1]), Path(sys.argv[2]))
