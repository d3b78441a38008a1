"""Each C kernel against its twin. The entropies' and the Viterbi's also meet other oracles."""

import subprocess
import sys

import numpy as np
import pytest
import pywt

from hsagent.analysis import conditioning, wavelets
from hsagent.analysis.analyser import Analyser
from hsagent.analysis.features import bands, moments
from hsagent.analysis.quality import beats
from hsagent.analysis.records import Quality
from hsagent.analysis.segmenter import network, viterbi
from hsagent.analysis.segmenter.envelopes import Envelopes
from hsagent.analysis.segmenter.parameters import bundled_parameters
from hsagent.analysis.segmenter.rhythm import rhythms_from
from hsbridge.simulator import simulate

NOISE = np.random.default_rng(0).normal(size=12000)
compiled = pytest.mark.skipif(not viterbi.COMPILED, reason="the C kernels were not built")


@compiled
def test_where_one_kernel_was_built_all_were():
    assert all((wavelets._wavelets, bands._bands, moments._moments, beats._beats, network._network))
    assert conditioning._biquad


@pytest.mark.parametrize("name", ["db6", "db8"])
@pytest.mark.parametrize("length", [1, 11, 12, 16, 17, 47, 5056])
def test_wavelets_agree_with_pywavelets(name, length):
    wavelet, theirs = wavelets.Wavelet(name), pywt.dwt(NOISE[:length], name)
    np.testing.assert_allclose(wavelet.split(NOISE[:length]), theirs, atol=1e-12)
    np.testing.assert_allclose(wavelet.join(*theirs), pywt.idwt(*theirs, name), atol=1e-12)


def test_the_wavelet_envelope_is_that_of_pywavelets_detail():
    second = Envelopes().push(NOISE, last=True)[1]
    detail = pywt.downcoef("d", NOISE[1720:4280], "rbio3.9", mode="periodization", level=4)
    expected = np.sqrt(np.repeat(detail**2, 16).reshape(-1, 40).mean(axis=1)) / 4
    np.testing.assert_allclose(second[:, 2], expected[7:57], rtol=1e-9)


@compiled
@pytest.mark.parametrize(
    "series",
    [NOISE[:401] ** 3 + 2, 1e300 * NOISE[:9], [], [0.0] * 5, [3.0] * 5, [1, np.nan], [1, -np.inf]],
)
def test_moments(series):
    ours, twin = moments.moments(series), moments.moments_numpy(np.array(series, float))
    np.testing.assert_allclose(ours.standardised, twin.standardised, atol=1e-12)
    assert ours[1:] == pytest.approx(twin[1:])


@compiled
@pytest.mark.parametrize("length", [0, 1, 2, 7, 40, 401, 4400])
def test_the_power_below_each_edge(length):
    rumble = NOISE[:length].cumsum()
    ours, twin = np.array(bands.power_below(rumble)), np.array(bands.power_below_numpy(rumble))
    np.testing.assert_allclose(ours, twin, rtol=1e-8)
    np.testing.assert_allclose(np.diff(ours), np.diff(twin), rtol=1e-3, atol=1e-12)


@compiled
@pytest.mark.parametrize("frames", [1, 25, 67, 350])
def test_the_emission_network(frames):
    levels = NOISE[: 7 * frames].reshape(frames, 7).astype(np.float32)
    layers = bundled_parameters().layers
    twin = network.hidden_units_numpy(levels, layers)
    assert twin.any()
    np.testing.assert_allclose(network.hidden_units(levels, layers), twin, atol=1e-4)


@compiled
@pytest.mark.parametrize("frames", [25, 111, 500])
def test_the_viterbi_on_real_durations(frames):
    rhythms = rhythms_from(NOISE[frames : frames + 92] / 9, frames, bundled_parameters())
    given = (NOISE[: 4 * frames].reshape(-1, 4), rhythms.durations, rhythms.support)
    (path, score), (twin_path, twin_score) = (
        decode(*given) for decode in (viterbi.best_path, viterbi.best_path_numpy)
    )
    assert (path.tolist(), score) == (twin_path.tolist(), pytest.approx(twin_score))


@compiled
@pytest.mark.parametrize("rate_bpm", [35, 190, None])
def test_the_gates_measures(rate_bpm):
    seen = []
    sound = simulate(6, heart_rate_bpm=rate_bpm, rate_hz=2000).samples if rate_bpm else NOISE
    analyser = Analyser(2000, judge=lambda evidence: seen.append(evidence) or Quality(1.0))
    analyser.push(sound[:7000])
    analyser.preview()
    analyser.push(sound[7000:])
    analyser.finish()
    assert [len(evidence.states) for evidence in seen] == [150, 250, 250]
    for evidence in seen:
        twin = beats.beat_measures_numpy(evidence)
        np.testing.assert_allclose(beats.beat_measures(evidence), twin, atol=1e-9)


@compiled
def test_arrays_of_the_wrong_size_are_refused():
    row = np.zeros(64)
    calls = [
        lambda: wavelets._wavelets.transform(row, b"", row[:32], row),
        lambda: moments._moments.moments(row, row[:9]),
        lambda: beats._beats.measure(row, row, row, row, 0.0, row),
        lambda: network._network.hidden_units(row, row, b"\1", row),
        lambda: viterbi._viterbi.best_path(row, row, row[:2], 0.0, row),
    ]
    for call in calls:
        with pytest.raises(ValueError, match="sizes do not agree"):
            call()


@compiled
def test_the_default_models_need_no_scipy_even_with_hum():
    script = (
        "import sys, numpy as np, hsagent; from hsbridge.simulator import simulate;"
        "heart = simulate(12).samples; hum = 0.01 * np.sin(np.arange(len(heart)) * np.pi / 40);"
        "print(len(hsagent.analyze_array(heart + hum, 4000).findings), *sys.modules)"
    )
    found, *modules = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert int(found) > 0 and "hsagent.analysis.tones.tracking" in modules
    assert "scipy" not in modules
