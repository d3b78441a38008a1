"""The sound and pictures that the player is given, against signals whose truth is known."""

import base64
import io
import wave

import numpy as np
import pytest

from hsagent.errors import UserError
from hsagent.files.playback import as_wav
from hsdashboard.listening.beats import whole_beats
from hsdashboard.listening.picture import picture_of
from hsdashboard.listening.playback import Sound, audible, decode
from tests.dashboard.pages import recording


def tones(rate_hz, *frequencies_hz, level=0.01):
    time_s = np.arange(6 * rate_hz) / rate_hz
    return Sound(sum(level * np.sin(2 * np.pi * hz * time_s) for hz in frequencies_hz), rate_hz)


def played(sound, band):
    with wave.open(io.BytesIO(as_wav(audible(sound, band)))) as file:
        assert file.getframerate() == 8000
        return np.frombuffer(file.readframes(file.getnframes()), "<i2") / 32768


@pytest.mark.parametrize("rate_hz", [1000, 2000, 4000])
def test_the_filters_keep_pitch_and_length_and_favour_their_band(rate_hz):
    for band, (least_db, most_db) in {
        "wide": (-2, 2),
        "bell": (-99, -20),
        "diaphragm": (20, 99),
    }.items():
        samples = played(tones(rate_hz, 50, 350), band)
        assert len(samples) == 6 * 8000
        spectrum = np.abs(np.fft.rfft(samples))
        assert least_db < 20 * np.log10(spectrum[6 * 350] / spectrum[6 * 50]) < most_db, band


@pytest.mark.parametrize("level", [0.001, 0.9])
def test_faint_and_loud_play_alike_despite_a_knock(level):
    sound = tones(2000, 80, level=level)
    sound.samples[100:110] = 1
    assert np.abs(played(sound, "wide")[16_000:32_000]).max() == pytest.approx(0.8, abs=0.05)


def test_silence_stays_silent_and_draws_no_beat():
    silence = Sound(np.zeros(8000), 2000)
    picture = picture_of(silence, "wide", [], [])
    assert not played(silence, "wide").any()
    assert (picture["averaged_beat"], picture["heart_sounds"]) == (None, [])
    assert not any(base64.b64decode(picture["spectrogram"]["levels"]))


def test_the_spectrogram_puts_a_tone_at_its_height_and_time():
    sound = tones(2000, 600)
    sound.samples[: 3 * 2000] = 0
    drawn = picture_of(sound, "wide", [], [])["spectrogram"]
    levels = np.frombuffer(base64.b64decode(drawn["levels"]), np.uint8)
    rows, columns = np.nonzero(levels.reshape(drawn["height"], drawn["width"]) == 15)
    assert rows.mean() / drawn["height"] == pytest.approx(0.25, abs=0.02)  # From 800 Hz, down.
    assert columns.min() / drawn["width"] == pytest.approx(0.5, abs=0.01)


@pytest.mark.parametrize("state", [None, 1, 3])
def test_the_averaged_beat_shows_a_murmur_in_its_own_phase_in_an_uneven_rhythm(state):
    flac, s1_s, s2_s = recording(12, irregularity=0.8)
    sound = decode(flac)
    starts, ends = {1: (s1_s, s2_s), 3: (s2_s, s1_s)}.get(state, ([], []))
    for _, start_s in starts:
        end_s = next((s for s, _ in ends if s > start_s), start_s)
        murmur = sound.samples[round(start_s * 2000) : round(end_s * 2000)]
        murmur += np.random.default_rng(0).normal(0, 0.01, len(murmur))
    beat = picture_of(sound, "wide", s1_s, s2_s)["averaged_beat"]
    times_s = np.linspace(0, beat["bounds_s"][-1], len(beat["high"]))
    for phase in (1, 3):
        middle = np.interp(np.mean(beat["bounds_s"][phase : phase + 2]), times_s, beat["high"])
        assert (middle > 0.3) == (phase == state), (phase, middle)


def test_a_sharp_second_sound_does_not_flatten_a_soft_murmur():
    time_s = np.arange(5 * 2000) / 2000
    phase_s = time_s % 1
    level = 0.03 * ((phase_s > 0.1) & (phase_s < 0.3)) + 0.5 * (np.abs(phase_s - 0.35) < 0.02)
    s1_s, s2_s = ([(n + at_s, n + at_s + 0.1) for n in range(5)] for at_s in (0, 0.3))
    sound = Sound(level * np.sin(2 * np.pi * 300 * time_s), 2000)
    high = picture_of(sound, "wide", s1_s, s2_s)["averaged_beat"]["high"]
    systole, diastole = high[len(high) // 5], high[3 * len(high) // 4]
    assert (systole > 0.4, diastole < 0.01, max(high)) == (True, True, 1)


def test_no_beat_spans_a_break_or_rests_on_impossible_marks():
    s1_s = [(0, 0.1), (1, 1.1), (2, 2.1), (7, 7.1), (8, 7.9), (9, 9.1), (10, 10.1)]
    s2_s = [(0.3, 0.4), (2.3, 2.4), (7.3, 7.4), (7.6, 7.7), (8.3, 8.4), (9.3, 9.4)]
    assert whole_beats(s1_s, s2_s, 9.5).tolist() == [[0, 0.1, 0.3, 0.4, 1]]


def test_what_cannot_be_played_is_refused_in_words():
    for flac, complaint in ((b"fLaC and no more", "damaged"), (recording(0.1)[0], "too short")):
        with pytest.raises(UserError, match=complaint):
            decode(flac)
