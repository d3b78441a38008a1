"""The tone canceller, against the same sound with no tone in it."""

import numpy as np
import pytest
from scipy import signal

from hsagent.analysis.conditioning import Filter
from hsagent.analysis.tones.canceller import ToneCanceller
from hsagent.screening import Screening
from hsbridge.simulator import simulate

TIME_S = np.arange(24000) / 2000


def heart(murmur=0.0, seed=1):
    return Filter().push(simulate(12, murmur=murmur, rate_hz=2000, seed=seed).samples.astype(float))


def note(pitch_hz, orders, wander=0.0):
    turns = np.cumsum(pitch_hz * (1 + wander * np.sin(2 * np.pi * 0.3 * TIME_S))) / 2000
    waves = sum(np.sin(2 * np.pi * order * turns + order) / order for order in orders)
    return waves / waves.std()


def cancelled(sound, block=1000):
    canceller = ToneCanceller()
    pieces = [canceller.push(sound[at : at + block]) for at in range(0, len(sound), block)]
    return np.concatenate([*pieces, canceller.push(np.empty(0), last=True)])


def level_db(sound, low_hz=130):
    """In the band of murmurs, away from the two ends."""
    band = signal.butter(6, low_hz, "highpass", fs=2000, output="sos")
    return 20 * np.log10(signal.sosfilt(band, sound)[400:-400].std())


TONES = {
    "50 Hz mains": note(50, [1, 3, 5, 7], 0.001),
    "60 Hz mains": note(59.7, range(1, 9), 0.001),
    "a hunting engine": note(29, range(1, 13), 0.015),
    "a missing fundamental": note(25, range(5, 15), 0.008),
    "a lone whine": note(317, [1]),
    "two machines": note(50, [1, 3, 5]) + note(27.3, range(4, 12), 0.005),
}


@pytest.mark.parametrize("murmur", [0, 0.3])
@pytest.mark.parametrize("name", TONES)
def test_a_tone_is_removed_and_the_heart_is_left(name, murmur):
    clean = heart(murmur)
    tone = 0.3 * clean.std() * TONES[name]
    error = cancelled(clean + tone) - clean
    seconds_db = [level_db(error[at : at + 2800]) for at in range(0, 22000, 2000)]
    assert np.median(seconds_db) < level_db(tone) - 18
    assert level_db(error) < level_db(clean) - 3


@pytest.mark.parametrize("rate_bpm", [40, 72, 180])
def test_sound_with_no_tone_passes_unchanged_even_if_every_beat_is_the_same(rate_bpm):
    sound = simulate(12, heart_rate_bpm=rate_bpm, murmur=1, rate_hz=2000).samples.astype(float)
    assert np.array_equal(cancelled(sound), sound)
    looped = np.resize(sound[: 120000 // rate_bpm], 24000)
    assert level_db(cancelled(looped) - looped + 1e-12 * sound) < level_db(looped) - 15


def test_a_musical_murmur_is_not_taken_for_a_tone():
    clean = heart()
    coo = (
        clean.std()
        * np.sin(2 * np.pi * 220 * TIME_S)
        * np.sin(np.pi * (TIME_S * 3.6 % 3).clip(0, 1))
    )
    assert level_db(cancelled(clean + coo)) == pytest.approx(level_db(clean + coo), abs=0.5)


def test_blocks_gain_and_polarity_change_nothing():
    sound = heart() + 0.003 * TONES["a hunting engine"]
    whole = cancelled(sound, len(sound))
    assert np.array_equal(cancelled(sound, 137), whole)
    assert cancelled(-1e4 * sound) / -1e4 == pytest.approx(whole, abs=1e-4 * sound.std())


@pytest.mark.parametrize("length", [0, 1, 511, 2999, 3000, 6655, 6656, 6657, 8400])
def test_every_length_and_silence_come_out_whole(length):
    assert len(cancelled((heart() + 0.01 * TONES["50 Hz mains"])[:length])) == length
    assert not cancelled(np.zeros(length)).any()


def test_a_tone_that_cannot_be_followed_is_refused_as_hum():
    clean, rng = heart(), np.random.default_rng(0)
    band = signal.butter(2, [236, 244], "band", fs=2000, output="sos")
    rattle = signal.sosfilt(band, rng.standard_normal(len(clean)))
    screening = Screening([], 2000)
    screening.push(clean + 0.3 * clean.std() / rattle.std() * rattle)
    found = screening.finish()
    assert (found.status, found.fault, found.too_noisy) == ("poor_signal", "hum", True)
