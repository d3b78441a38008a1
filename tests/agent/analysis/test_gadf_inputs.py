"""Xiong et al.'s pictures, against pyts and known signals."""

import numpy as np
import pytest

from benchmarks.yaseen_splits import ALIKE, likeness
from hsagent.analysis.inputs import find_input, gadf
from hsagent.analysis.records import Window

NOISE = np.random.default_rng(0).normal(size=4000)


def window_of(samples):
    return Window(0, samples, (), spec=gadf.WINDOW)


@pytest.mark.parametrize("side", gadf.SIDES)
def test_the_fields_agree_with_pyts(side, monkeypatch):
    from numba import config

    monkeypatch.setattr(config, "DISABLE_JIT", True)  # Compiling pyts takes a quarter of a minute.
    from pyts.image import GramianAngularField, MarkovTransitionField

    series = np.cumsum(NOISE)
    theirs = GramianAngularField(side, method="difference").transform([series])[0]
    assert gadf.angular_difference_field(series, side) == pytest.approx(theirs, abs=1e-6)
    series = series[:500]
    theirs = MarkovTransitionField(side, n_bins=8).transform([series])[0]
    assert np.allclose(gadf.markov_transition_field(series, side), theirs)


@pytest.mark.parametrize("side", gadf.SIDES)
def test_a_burst_shows_at_its_time_and_pitch(side):
    time_s = np.arange(4000) / 2000
    sound = 0.01 * NOISE + np.sin(2 * np.pi * 250 * time_s) * np.exp(
        -(((time_s - 1.5) / 0.05) ** 2)
    )
    picture = gadf.spectrogram(sound, side)
    row, column = np.unravel_index(picture.argmax(), picture.shape)
    assert (row / side, column / side) == pytest.approx((0.25, 0.75), abs=0.04)
    assert gadf.cepstrogram(sound, side)[0].argmax() / side == pytest.approx(0.75, abs=0.04)


@pytest.mark.parametrize("source", gadf.INPUTS, ids=lambda source: source.name)
def test_inputs_show_neither_gain_polarity_nor_a_clips_length(source):
    beat = NOISE[:1250] * np.exp(-np.arange(1250) / 300)
    whole = source.of(window_of(np.tile(beat, 4)[:4000]))
    assert whole.shape == source.shape
    assert np.allclose(source.of(window_of(-0.25 * np.tile(beat, 2))), whole, atol=1e-5)
    assert np.isfinite(source.of(window_of(np.zeros(4000)))).all()


def test_the_signal_keeps_a_faint_murmur_above_an_int8_step():
    sound = 0.003 * NOISE
    sound[:200] = np.sin(np.arange(200) / 6)
    values = find_input("gadf_signal").of(window_of(sound))
    assert values[200:].std() > 2 * np.ptp(values) / 255


def test_shifted_inverted_and_shortened_copies_are_near_duplicates():
    other = np.random.default_rng(1).normal(size=3000)
    alike = likeness([NOISE, -3 * NOISE[1500:] + 0.3 * other[:2500], other[::-1]]) > ALIKE
    assert alike.tolist() == [[True, True, False], [True, True, False], [False, False, True]]
