from itertools import pairwise

import numpy as np
import pytest
import soundfile

from hsagent.analysis.regularity import regularity
from hsagent.screening import Screening
from hsbridge.simulator import simulate

BEATS = np.arange(20)


def cycles(lengths_s):
    edges = np.round(2000 * np.cumsum([0, *lengths_s])).astype(int).tolist()
    return list(pairwise(edges))


def assess(samples, rate_hz):
    screening = Screening([], rate_hz)
    screening.push(samples)
    return screening.finish()


@pytest.mark.parametrize(
    ("lengths_s", "expected"),
    [
        (np.full(20, 0.8), "regular"),
        (0.7 + 0.1 * np.sin(BEATS * 2 * np.pi / 7), "regular"),  # 75-100 bpm with each breath.
        (np.where(BEATS == 9, 1.6, 0.8), "regular"),  # One beat went unheard.
        (np.where(BEATS % 2, 0.55, 1.05), "irregular"),  # Bigeminy.
        (np.where(BEATS % 3, 0.8, 1.6), "irregular"),  # Every fourth beat is dropped.
        (np.random.default_rng(0).uniform(0.5, 1.1, 20), "irregular"),
        (np.where(BEATS % 2, 0.8, 0.9), None),
        ([0.5, 1, 0.5, 1, 0.5], None),
    ],
)
def test_rhythms(lengths_s, expected):
    assert regularity(cycles(lengths_s)) == expected


def test_cycles_with_unheard_sound_between_them_are_not_compared():
    assert regularity(cycles(np.where(BEATS % 4, 0.5, 1.0))[::2]) is None


@pytest.mark.parametrize(("irregularity", "expected"), [(0, "regular"), (1, "irregular")])
def test_the_assessment_has_the_rhythm_and_the_mean_rate(irregularity, expected):
    heart = simulate(25, heart_rate_bpm=80, irregularity=irregularity, seed=3)
    found = assess(heart.samples, heart.rate_hz)
    assert found.rhythm == expected
    assert found.heart_rate_bpm == pytest.approx(heart.heart_rate_bpm, abs=2)


def test_long_cycles_count_towards_the_rate():
    time_s, lengths_s = np.arange(60000) / 2000, np.tile([0.6, 0.65, 1.5, 0.55, 0.7], 8)
    sound = np.random.default_rng(0).normal(0, 0.01, len(time_s))
    for s1_s in np.cumsum(lengths_s):
        for at_s, width_s, pitch_hz in ((s1_s, 0.03, 50), (s1_s + 0.29, 0.02, 75)):
            sound += np.exp(-(((time_s - at_s) / width_s) ** 2)) * np.sin(6.28 * pitch_hz * time_s)
    found = assess(sound, 2000)
    assert (found.rhythm, found.heart_rate_bpm) == ("irregular", pytest.approx(75, abs=2))


def test_poor_sound_has_no_rhythm():
    assert assess(np.random.default_rng(0).normal(size=24000), 2000).rhythm is None


def test_a_recording_spaced_as_in_fibrillation(shared_data):
    found = assess(*soundfile.read(shared_data.parent / "inputs" / "irregular.wav"))
    assert (found.rhythm, found.heart_rate_bpm) == ("irregular", pytest.approx(68.5, abs=1))
