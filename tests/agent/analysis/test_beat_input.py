"""The typical beat keeps what is locked to the cycle, and loses the rest."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from hsagent.analysis.analyser import windows_of
from hsagent.analysis.inputs import beat, find_input
from hsbridge.simulator import simulate


@pytest.fixture(scope="module")
def window():
    heart = simulate(8, heart_rate_bpm=90, noise=0.1)
    return windows_of(heart.samples, heart.rate_hz)[0]


def profile_db(window, sound):
    return find_input("beat_profile").of(replace(window, signal=sound)) * beat.DB_PER_UNIT


def with_tone(window, cycles, state):
    sound = window.signal.copy()
    for cycle in cycles:
        at = cycle.start - window.start + np.arange(*cycle.bounds[state : state + 2])
        sound[at] += window.signal.std() * np.sin(2 * np.pi * 234 * at / 2000)
    return profile_db(window, sound) - profile_db(window, window.signal)


@pytest.mark.parametrize("state", [1, 3])
def test_a_tone_in_every_beat_shows_at_its_phase_and_pitch(window, state):
    change_db = with_tone(window, window.cycles, state)[..., 1]
    phase, band = np.unravel_index(change_db.argmax(), change_db.shape)
    assert (beat.STATE_OF_PHASE[phase], beat.CENTRES_HZ[band]) == (state, 234.375)
    assert change_db.max() > 10


def test_a_tone_in_one_beat_hardly_shows(window):
    assert with_tone(window, window.cycles[2:3], 1)[beat.STATE_OF_PHASE == 1].mean(0).max() < 2


def test_gain_polarity_and_a_stethoscopes_response_are_taken_away(window):
    plain = profile_db(window, window.signal)
    assert profile_db(window, -1e-3 * window.signal) == pytest.approx(plain, abs=1e-3)
    coloured = signal.filtfilt(*signal.butter(1, 250, fs=2000), window.signal)
    assert np.abs(profile_db(window, coloured) - plain).mean() < 0.6


def test_a_window_with_no_cycle_or_no_sound_has_none(window):
    source = find_input("beat_profile")
    assert source.of(replace(window, cycles=())) is None
    assert source.of(replace(window, signal=0 * window.signal)) is None
