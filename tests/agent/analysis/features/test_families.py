"""Each family against an oracle or a signal whose answer is known, looked up by name."""

import numpy as np
import pytest
import pywt
from scipy import signal, stats

from hsagent.analysis.features import entropy, mfcc, spectrum, wavelet
from hsagent.analysis.features.sets import MDF, MMDF
from hsagent.analysis.records import Cycle, Window

STATES = ("s1", "systole", "s2", "diastole")
LENGTHS = (240, 400, 200, 800)


def tone(frequency_hz, length=10_000):
    return np.sin(2 * np.pi * frequency_hz * np.arange(length) / 2000 + 0.4)


def noise(length=10_000, seed=0):
    return np.random.default_rng(seed).standard_normal(length)


def cycle_of(*parts):
    bounds = tuple(np.cumsum([0, *map(len, parts)]).tolist())
    return Cycle(0, bounds, np.concatenate(parts))


def named(*cycles, features=MDF):
    return dict(zip(features.names, features.of(Window(0, noise(), cycles)), strict=True))


def means(cycle, features=MDF):
    return {k.removesuffix("_mean"): v for k, v in named(cycle, features=features).items()}


def of_window(family, samples):
    return dict(zip(family.names, family.measure(Window(0, samples, ())), strict=True))


def assert_holds(found, expected, **tolerance):
    assert {name: found[name] for name in expected} == pytest.approx(expected, **tolerance)


def square_waves():
    levels = (8, 1, 5, 2)
    return cycle_of(*(a * (-1.0) ** np.arange(n) for a, n in zip(levels, LENGTHS, strict=True)))


def test_durations_and_amplitudes():
    whole = (8 * 240 + 400 + 5 * 200 + 2 * 800) / 1640
    expected = {
        "cycle_duration_s": 0.82,
        "s1_duration_s": 0.12,
        "systole_duration_s": 0.2,
        "s2_duration_s": 0.1,
        "diastole_duration_s": 0.4,
        "systole_to_cycle_duration": 20 / 82,
        "diastole_to_cycle_duration": 40 / 82,
        "systole_to_diastole_duration": 0.5,
        "systole_to_s1_amplitude": 1 / 8,
        "diastole_to_s2_amplitude": 2 / 5,
        "s1_to_cycle_amplitude": 8 / whole,
        "s2_to_cycle_amplitude": 5 / whole,
    }
    assert_holds(means(square_waves()), expected)


def test_energy_ratios():
    s1, systole, s2, diastole, whole = 15_360, 400, 5000, 3200, 23_960
    expected = {
        "s1_to_systole_energy": s1 / systole,
        "s1_to_diastole_energy": s1 / diastole,
        "s2_to_systole_energy": s2 / systole,
        "s2_to_diastole_energy": s2 / diastole,
        "diastole_to_systole_energy": diastole / systole,
        "s1_to_cycle_energy": s1 / whole,
        "systole_to_cycle_energy": systole / whole,
        "s2_to_cycle_energy": s2 / whole,
        "diastole_to_cycle_energy": diastole / whole,
        "s1_and_s2_to_cycle_energy": (s1 + s2) / whole,
    }
    assert_holds(means(square_waves()), expected)


def test_a_silent_state_gives_a_bounded_ratio():
    found = means(cycle_of(noise(240), np.zeros(400), noise(200), np.zeros(800)))
    assert found["s1_to_systole_energy"] == 1e6
    assert found["diastole_to_systole_energy"] == 0


def test_band_shares_of_tones():
    cycle = cycle_of(
        tone(25, 240),
        tone(30, 400) + 2 * tone(175, 400),
        tone(400, 200),
        3 * tone(100, 800) + tone(300, 800),
    )
    by_state = {"s1": (1, 0), "systole": (0.2, 0), "s2": (0, 1), "diastole": (0, 0.1)}
    for state, (low, high) in by_state.items():
        expected = {f"{state}_share_below_50hz": low, f"{state}_share_above_200hz": high}
        assert_holds(means(cycle), expected, abs=1e-3)
    for state, (low, high) in {"systole": (0.2, 0.8), "diastole": (0.9, 0.1)}.items():
        expected = {f"{state}_share_20_to_150hz": low, f"{state}_share_above_150hz": high}
        assert_holds(means(cycle, MMDF), expected, abs=1e-3)


def test_a_cut_through_a_low_tone_is_not_taken_for_high_frequencies():
    found = means(cycle_of(*(tone(33, length) for length in LENGTHS)))
    assert found["systole_share_above_200hz"] < 1e-7


def test_moments_agree_with_scipy():
    rng = np.random.default_rng(1)
    parts = [(-1) ** k * rng.gamma(k + 1, size=length) for k, length in enumerate(LENGTHS)]
    found = means(cycle_of(*parts))
    for state, part in zip(STATES, parts, strict=True):
        assert found[f"{state}_abs_skewness"] == pytest.approx(abs(stats.skew(part)))
        assert found[f"{state}_kurtosis"] == pytest.approx(stats.kurtosis(part))


def test_each_entropy_is_under_its_own_name():
    systole, diastole = noise(400), tone(40, 800)
    found = means(cycle_of(noise(240), systole, noise(200), diastole))
    for state, part in {"systole": systole, "diastole": diastole}.items():
        for kind, value in entropy.entropies(part)._asdict().items():
            assert found[f"{state}_{kind}_entropy"] == value


def test_a_window_summarises_its_cycles():
    cycles = [cycle_of(noise(240), noise(400), noise(200), noise(n)) for n in (600, 600, 1200)]
    expected = {"mean": 0.4, "sd": 0.02**0.5, "min": 0.3, "max": 0.6}
    assert_holds(named(*cycles), {f"diastole_duration_s_{k}": v for k, v in expected.items()})


def test_the_spectrum_agrees_with_scipy():
    samples = 4 * tone(35) + noise()
    scaled = samples / abs(samples).max()
    frequencies_hz, density = signal.periodogram(
        scaled, 2000, "hann", detrend=False, return_onesided=False
    )
    frequencies_hz, power = abs(frequencies_hz[:5001]), density[:5001] * 2000 * 3 / 8
    high, low = power[frequencies_hz >= 200].sum(), power[frequencies_hz < 50].sum()
    expected = {
        "spectrum_mean": np.sqrt(power).mean(),
        "spectrum_sd": np.sqrt(power).std(),
        "spectrum_skewness": stats.skew(np.sqrt(power)),
        "spectrum_kurtosis": stats.kurtosis(np.sqrt(power)),
        "spectrum_share_above_200hz": high / power.sum(),
        "spectrum_share_below_50hz": low / power.sum(),
        "spectrum_high_to_low": high / low,
        "spectrum_entropy": stats.entropy(power),
    }
    assert of_window(spectrum.FAMILY, samples) == pytest.approx(expected)


@pytest.mark.parametrize("name", [n for n in wavelet.FAMILY.names if n.endswith("hz")])
def test_a_tone_lands_in_the_wavelet_band_named_for_it(name):
    kind, _, low_hz, _, high_hz = name.removesuffix("hz").split("_")
    centre_hz = (int(low_hz) + int(high_hz)) / 2
    found = of_window(wavelet.FAMILY, tone(centre_hz))
    part = "low" if centre_hz < 125 else "mid" if centre_hz < 500 else "high"
    assert found[name] > 0.6
    assert found[f"{kind}_share_{part}"] > 0.6
    assert found[f"{kind}_total"] == pytest.approx(0.5, rel=0.2)
    assert name in wavelet.RANGES[f"wavelet_{part}"]


def test_wavelet_energies_agree_with_pywavelets_own_trees():
    samples = np.cumsum(noise())
    nodes = pywt.WaveletPacket(samples, "db6").get_level(3, "freq")
    packets = np.array([np.sum(node.data**2) for node in nodes])
    bands = np.array([np.sum(c**2) for c in pywt.wavedec(samples, "db6", level=4)])
    samples.flags.writeable = False
    assert wavelet.packet_energies(samples) == pytest.approx(packets)
    assert wavelet.band_energies(samples) == pytest.approx(bands)
    expected = {
        "packet_entropy": stats.entropy(packets),
        "packet_share_mid": packets[1:4].sum() / packets.sum(),
        "wavelet_share_mid": bands[2:4].sum() / bands.sum(),
    }
    assert_holds(of_window(wavelet.FAMILY, samples), expected)


def test_mfccs_agree_with_the_textbook_formulas():
    samples = 3 * tone(90) + noise()
    _, _, spectra = signal.stft(
        samples / np.sqrt(np.mean(samples**2)), 2000, "hann", 128, 64, boundary=None, padded=False
    )
    mels = np.linspace(*(2595 * np.log10(1 + hz / 700) for hz in (20, 1000)), 22)
    edges, bins = 700 * (10 ** (mels[:, None] / 2595) - 1), np.arange(65) * 2000 / 128
    rising = (bins - edges[:-2]) / (edges[1:-1] - edges[:-2])
    falling = (edges[2:] - bins) / (edges[2:] - edges[1:-1])
    energies = np.minimum(rising, falling).clip(0) @ (abs(spectra * 64) ** 2 / 128)
    cosines = np.cos(np.pi * np.outer(range(13), np.arange(20) + 0.5) / 20) * np.sqrt(2 / 20)
    cosines[0] /= np.sqrt(2)
    frames = cosines @ np.log(energies)
    expected = [*frames.mean(axis=1), *frames.std(axis=1)]
    assert mfcc.measure(Window(0, samples, ())) == pytest.approx(expected, abs=1e-4)
