"""ECG filtering, landmarks and features, on leads whose waves were put at known places."""

import numpy as np
import pytest
import soundfile
from scipy import stats
from wfdb.processing import xqrs_detect

from hsagent.analysis.ecg.filtering import filter_ecg, longest_unbroken
from hsagent.analysis.ecg.landmarks import find_beats
from hsagent.analysis.features import dual_ecg

TIME_S = np.arange(30_000) / 2000


def wave_offsets_s(bpm):
    cycle_s = min(60 / bpm, 1.1)
    return {"p": -0.17 * cycle_s**0.5, "q": -0.03, "r": 0, "s": 0.035, "t": 0.3 * cycle_s**0.6}


def lead(bpm=60, t_mv=0.3, st_mv=0.0):
    """Gaussian waves at `wave_offsets_s` from each R, and the R times."""
    r_s = np.arange(0.5, 15, 60 / bpm)
    shapes = {"p": (0.15, 0.02), "q": (-0.15, 0.008), "r": (1.0, 0.011), "s": (-0.25, 0.009)}
    shapes["t"] = (t_mv, 0.035)
    since = TIME_S[:, None] - r_s
    ecg = st_mv * ((since > 0.06) & (since < 0.2)).sum(axis=1)
    for wave, (height_mv, width_s) in shapes.items():
        distance = (since - wave_offsets_s(bpm)[wave]) / width_s
        ecg = ecg + height_mv * np.exp(-0.5 * distance**2).sum(axis=1)
    return ecg, r_s


def features(ecg):
    values = dual_ecg.ecg_features(find_beats(filter_ecg(ecg)))
    return dict(zip(dual_ecg.NAMES, values, strict=True))


@pytest.mark.parametrize(
    ("hz", "least", "most"),
    [
        (0.2, 0, 0.01),
        (5, 0.98, 1.01),
        (25, 0.95, 1.01),
        (50, 0, 0.01),
        (60, 0, 0.01),
        (200, 0, 0.01),
    ],
)
def test_the_filter_keeps_the_ecg_band_and_drops_drift_and_mains(hz, least, most):
    filtered = filter_ecg(5 + np.sin(2 * np.pi * hz * TIME_S))
    assert len(filtered) == 15_000
    assert least <= np.abs(filtered[4000:-4000]).max() <= most


def test_the_longest_run_without_a_missing_sample():
    assert longest_unbroken(np.array([1, np.nan, 2, 3, 4, np.inf, 5, 6])) == slice(2, 5)
    assert longest_unbroken(np.ones(4)) == slice(0, 4)
    assert longest_unbroken(np.full(4, np.nan)) == slice(0, 0)


@pytest.mark.parametrize("bpm", [35, 60, 100, 150])
@pytest.mark.parametrize(("gain", "t_mv"), [(1, 0.3), (-40, 0.3), (1, -0.3)])
def test_each_wave_is_found_through_drift_hum_and_noise(bpm, gain, t_mv):
    ecg, r_s = lead(bpm, t_mv)
    ecg += 0.5 * np.sin(1.3 * TIME_S) + 0.2 * np.sin(2 * np.pi * 50 * TIME_S) + 5
    ecg += np.random.default_rng(0).normal(0, 0.02, len(ecg))
    ecg[:20] *= np.linspace(0, 1, 20)
    beats = find_beats(filter_ecg(gain * ecg))
    whole = r_s[r_s < 14.55]
    for wave, offset_s in wave_offsets_s(bpm).items():
        assert getattr(beats, wave) / 1000 == pytest.approx(whole + offset_s, abs=0.015), wave


def test_every_beat_is_found_at_200_bpm():
    ecg, r_s = lead(200, t_mv=0.2)
    assert find_beats(filter_ecg(ecg)).r / 1000 == pytest.approx(r_s[r_s < 14.55], abs=0.005)


@pytest.mark.parametrize("seed", range(5))
def test_a_lead_that_is_off_has_no_beats(seed):
    rng = np.random.default_rng(seed)
    noise = rng.normal(size=len(TIME_S))
    hum = np.sin(2 * np.pi * (50 + 0.1 * seed) * TIME_S)
    bursts = noise * (np.sin(2 * np.pi * TIME_S) > 0.9)
    for ecg in (np.full(len(TIME_S), float(seed)), noise, np.cumsum(noise), hum, bursts):
        assert find_beats(filter_ecg(ecg)) is None


def test_intervals_and_amplitudes_match_the_waves_put_in():
    found = features(lead(60)[0])
    assert len(found) == 81
    intervals_s = {"rr": 1, "rr_change": 0, "pr": 0.17, "rt": 0.3, "qs": 0.065, "qt": 0.33}
    for name, expected_s in intervals_s.items():
        for statistic in ("min", "mean", "max"):
            assert found[f"ecg_{name}_s_{statistic}"] == pytest.approx(expected_s, abs=0.008)
    assert found["ecg_heart_rate_bpm"] == pytest.approx(60)
    # R stands 1 mV high in a QRS of 1.25 mV, less the mean that the high-pass takes away.
    assert found["ecg_r_peak_mean"] == pytest.approx(0.77, abs=0.04)
    assert found["ecg_t_to_p_mean"] > 1.5
    assert found["ecg_t_to_q_mean"] < -1
    assert features(lead(60, t_mv=-0.3)[0])["ecg_t_to_q_mean"] > 1


@pytest.mark.parametrize("st_mv", [-0.2, 0.2])
def test_an_st_shift_is_measured_against_the_qrs(st_mv):
    shift = features(lead(st_mv=st_mv)[0])["ecg_st_shift_mean"]
    assert shift - features(lead()[0])["ecg_st_shift_mean"] == pytest.approx(st_mv / 1.25, abs=0.04)


def test_spectral_and_wavelet_features_agree_with_scipy_and_parseval():
    ecg = lead()[0]
    found, scaled = features(ecg), find_beats(filter_ecg(ecg)).ecg
    spectrum = np.abs(np.fft.rfft(scaled))
    assert found["ecg_spectrum_skewness"] == pytest.approx(stats.skew(spectrum))
    assert found["ecg_spectrum_kurtosis"] == pytest.approx(stats.kurtosis(spectrum))
    assert found["ecg_spectrum_entropy"] == pytest.approx(stats.entropy(spectrum))
    assert found["ecg_packet_energy"] == pytest.approx(scaled @ scaled / 15, rel=0.01)
    under_31_hz = (spectrum[: round(31.25 * 15)] ** 2).sum() / (spectrum**2).sum()
    assert found["ecg_packet_ratio1"] == pytest.approx(under_31_hz, abs=0.03)

    # A notched QRS moves energy from the coarsest scale into the 31-62 Hz one.
    notched = features(ecg * (1 + 0.4 * np.cos(2 * np.pi * 40 * TIME_S)))
    assert notched["ecg_qrs_ratio3_mean"] > 2 * found["ecg_qrs_ratio3_mean"]
    assert notched["ecg_qrs_ratio1_mean"] < found["ecg_qrs_ratio1_mean"]


@pytest.mark.parametrize("record", ["a0002", "a0018", "a0082", "a0127", "a0234"])
def test_real_beats_agree_with_wfdb(shared_data, record):
    counts, _ = soundfile.read(
        shared_data / f"physionet2016/audio/{record}.ecg.flac", dtype="int16"
    )
    ecg = filter_ecg(counts[:30_000] / 1000)
    theirs = xqrs_detect(ecg[::4], 250, verbose=False) * 4
    ours = find_beats(ecg).r
    inner = [found[(found > 600) & (found < 14_000)] for found in (ours, theirs)]
    assert len(inner[0]) >= 8
    for beats, others in zip(inner, (theirs, ours), strict=True):
        assert np.mean(np.abs(beats[:, None] - others).min(axis=1) < 75) >= 0.9
