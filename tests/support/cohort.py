"""A small simulated cohort on disk, for trainings that take seconds."""

import csv

import numpy as np
import soundfile

from hsbridge.simulator import simulate


def write_cohort(folder, subjects=20, duration_s=8.0):
    """Return a manifest of one recording a subject. Every second subject has a murmur.

    `grade` splits the same people into three classes.
    """
    folder.mkdir(parents=True, exist_ok=True)
    rng = np.random.default_rng(0)
    rows = []
    for number in range(subjects):
        grade = ("normal", "soft", "normal", "loud")[number % 4]
        heart = simulate(
            duration_s,
            heart_rate_bpm=rng.uniform(60, 110),
            murmur={"normal": 0.0, "soft": 0.4, "loud": 0.9}[grade],
            noise=0.015,  # A quiet room: in a noisier one, nobody could be cleared.
            rate_hz=2000,
            seed=number,
        )
        soundfile.write(folder / f"{number}.wav", heart.samples, heart.rate_hz)
        split = ("train", "train", "train", "val", "test")[number // 4 % 5]
        rows.append([f"{number}.wav", f"p{number}", split, int(grade != "normal"), grade])
    with (folder / "manifest.csv").open("w", newline="") as file:
        csv.writer(file).writerows([["path", "subject", "split", "murmur", "grade"], *rows])
    return folder / "manifest.csv"
