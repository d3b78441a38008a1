from contextlib import nullcontext

import numpy as np
import pytest
from scipy import fft, ndimage, signal

from hsagent.analysis.conditioning import Filter
from hsagent.analysis.features.mfcc import cepstra
from hsagent.analysis.smoothing import moving_mean
from tests.support.kernels import numpy_only


@pytest.mark.parametrize("kernels", [nullcontext, numpy_only])
@pytest.mark.parametrize("mains_hz", [None, 50, 60])
def test_the_filters_agree_with_scipy_however_the_stream_is_cut(mains_hz, kernels):
    samples = np.random.default_rng(0).standard_normal(5000)
    expected = signal.lfilter(*signal.butter(2, 20, "highpass", fs=2000), samples)
    if mains_hz:
        expected = signal.lfilter(*signal.iirnotch(mains_hz, 25, 2000), expected)
    stream = Filter(mains_hz)
    with kernels():
        blocks = [stream.push(block) for block in np.split(samples, [1, 2, 2, 4, 7, 1000])]
    np.testing.assert_allclose(np.concatenate(blocks), expected, atol=1e-11)


@pytest.mark.parametrize("size", [1, 9, 100])
@pytest.mark.parametrize("length", [1, 3, 49, 100, 731])
def test_the_moving_mean_agrees_with_scipy(length, size):
    rows = np.random.default_rng(0).standard_normal((length, 3))
    expected = ndimage.uniform_filter1d(rows, size, axis=0, mode="reflect")
    np.testing.assert_allclose(moving_mean(rows, size), expected, atol=1e-12)


def test_cepstra_agree_with_scipy():
    energies = np.random.default_rng(0).standard_normal((7, 20))
    np.testing.assert_allclose(cepstra(energies, 13), fft.dct(energies, norm="ortho")[:, :13])
