"""Wang et al.'s maps, on cycles whose content is known."""

from dataclasses import replace

import numpy as np
import pytest

from hsagent.analysis.inputs import find_input, lcacnn
from hsagent.analysis.records import Cycle, Window


def beat(systole=500, diastole=1000, murmur_hz=300, murmur=0.05):
    """Tones: S1 at 50 Hz, the murmur, a softer S2 at 100 Hz, then near silence."""
    states = ((240, 50, 1.0), (systole, murmur_hz, murmur), (200, 100, 0.8), (diastole, 70, 0.01))
    parts = [level * np.sin(2 * np.pi * hz * np.arange(n) / 2000) for n, hz, level in states]
    return Cycle(0, tuple(np.cumsum([0, *map(len, parts)]).tolist()), np.concatenate(parts))


def window_of(*cycles):
    return Window(0, np.zeros(10_000), cycles)


def mel(hz):
    return 2595 * np.log10(1 + hz / 700)


@pytest.mark.parametrize("hz", [150, 300, 600])
@pytest.mark.parametrize(("systole", "diastole"), [(300, 300), (700, 2000)])
def test_a_murmur_lands_at_its_pitch_in_the_systolic_columns_at_any_rate(hz, systole, diastole):
    found = lcacnn.cycle_maps(beat(systole, diastole, hz)).mel
    row = (mel(hz) - mel(20)) / (mel(800) - mel(20)) * 33 - 1
    assert found[:, 11:21].argmax(axis=0) == pytest.approx(row, abs=0.7)
    assert found[round(row), 11:21].min() > found[round(row), 36:46].max() + 0.2


def test_the_mel_map_spans_80_decibels():
    soft, loud = (lcacnn.cycle_maps(beat(murmur=level)).mel for level in (0.005, 0.05))
    assert loud[:, 16].max() - soft[:, 16].max() == pytest.approx(20 / 80, abs=0.005)


def test_the_envelope_map_stacks_the_root_of_the_amplitude():
    envelope = lcacnn.cycle_maps(beat(systole=1200, diastole=2000, murmur=0.16)).envelope
    assert (envelope == envelope[0]).all()
    assert envelope[0].argmax() < 8
    assert envelope[0, 16] / envelope[0, 40] == pytest.approx(np.sqrt(0.16 / 0.01), rel=0.1)


def test_the_maps_add_around_the_heart_sounds_and_average_elsewhere():
    maps = lcacnn.cycle_maps(beat())
    share = maps.fused / (maps.mel + maps.envelope)
    assert share[:, [*range(8), *range(25, 31)]] == pytest.approx(1)
    assert share[:, [16, *range(36, 44)]] == pytest.approx(0.5)


def test_the_centred_map_has_no_bands_mean_and_its_second_channel_no_columns_either():
    window = window_of(beat(murmur=0.05))
    plain, centred = (find_input(f"lcacnn_fused{end}").of(window) for end in ("", "_centred"))
    assert np.diff(centred[..., 0]) == pytest.approx(np.diff(plain[..., 0]), abs=1e-6)
    assert centred.mean(axis=1) == pytest.approx(0, abs=1e-5)
    assert centred[..., 1].mean(axis=0) == pytest.approx(0, abs=1e-5)
    across_bands = np.diff(centred, axis=0)
    assert across_bands[..., 1] == pytest.approx(4 * across_bands[..., 0], abs=1e-5)


@pytest.mark.parametrize("source", lcacnn.INPUTS, ids=lambda source: source.name)
def test_a_window_ignores_gain_polarity_and_one_odd_beat(source):
    usual = beat()
    cough = replace(usual, signal=np.random.default_rng(0).normal(size=len(usual.signal)))
    found = source.of(window_of(usual, cough, replace(usual, signal=-300 * usual.signal)))
    assert found.shape == source.shape
    assert found == pytest.approx(source.of(window_of(usual)), abs=1e-5)
    assert np.isfinite(source.of(window_of(replace(usual, signal=0 * usual.signal)))).all()
    assert source.of(window_of()) is None
