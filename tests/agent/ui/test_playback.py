import io

import numpy as np
import pytest
import soundfile

from hsagent.ui.playback import playable


def played(samples, rate_hz):
    sound, played_hz = soundfile.read(io.BytesIO(playable(samples.astype(np.float32), rate_hz)))
    assert played_hz == 8000
    return sound


@pytest.mark.parametrize("rate_hz", [2000, 4000, 44100])
def test_quiet_sound_keeps_its_pitch_and_is_levelled_despite_a_drift_and_a_knock(rate_hz):
    at_s = np.arange(10 * rate_hz) / rate_hz
    tone = 0.01 * np.sin(2 * np.pi * 100 * at_s) + 0.03 * at_s
    tone[rate_hz : rate_hz + 20] = 1
    sound = played(tone, rate_hz)
    assert len(sound) == 80_000
    steady = sound[16_000:72_000]
    assert np.abs(np.fft.rfft(steady)).argmax() / 7 == 100
    assert (steady.min(), steady.max()) == pytest.approx((-0.8, 0.8), abs=0.02)


def test_silence_stays_silent():
    assert not played(np.zeros(8000), 4000).any()
