import numpy as np
import pytest
from scipy import signal

from hsagent.analysis.conditioning import Filter, Resampler
from hsagent.analysis.denoising import Denoiser

TIME_S = np.arange(20000) / 2000


def gain_db(hz, mains_hz=None):
    out = Filter(mains_hz).push(np.sin(2 * np.pi * hz * TIME_S))
    return 20 * np.log10(out[10000:].std() * np.sqrt(2))


def test_the_filter_removes_drift_and_only_the_chosen_mains():
    assert gain_db(1) < -45
    assert gain_db(50, 50) < -40 and gain_db(60, 60) < -40
    assert gain_db(50) > -0.5 and gain_db(60, 50) > -0.5 and gain_db(300, 50) > -0.1


@pytest.mark.parametrize("rate_hz", [1000, 4000, 44100])
def test_resampling_adds_no_delay(rate_hz):
    resampler = Resampler(rate_hz)
    tone = np.sin(2 * np.pi * 90 * np.arange(10 * rate_hz) / rate_hz)
    out = np.r_[resampler.push(tone[:777]), resampler.push(tone[777:], last=True)]
    assert np.allclose(out[500:-500], np.sin(2 * np.pi * 90 * TIME_S)[500:-500], atol=1e-3)


def test_resampling_does_not_alias():
    whistle = np.sin(2 * np.pi * 1900 * np.arange(8000) / 8000)
    assert np.abs(Resampler(8000).push(whistle, last=True)[200:-200]).max() < 1e-4


def test_denoising_removes_hiss_and_leaves_a_faint_murmur():
    rng, phase_s = np.random.default_rng(0), TIME_S % 1
    sounds = np.sin(2 * np.pi * 55 * TIME_S) * np.exp(-(((phase_s - 0.1) / 0.02) ** 2))
    band = signal.butter(4, [150, 400], "band", fs=2000, output="sos")
    systole = (phase_s > 0.2) & (phase_s < 0.4)
    murmur = signal.sosfilt(band, rng.standard_normal(len(TIME_S)))
    murmur *= 0.01 * systole / murmur.std()  # 40 dB under S1's peak.
    hiss = rng.normal(0, 0.002, len(TIME_S))
    out = Denoiser().push(sounds + murmur + hiss, last=True)
    kept = out @ murmur / (murmur @ murmur)
    assert 20 * np.log10(kept) > -0.5
    assert (out - sounds - murmur).std() < 0.9 * hiss.std()
