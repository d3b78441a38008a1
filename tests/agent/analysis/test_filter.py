import numpy as np
import pytest
from scipy import signal

from hsagent.analysis.conditioning import Filter


@pytest.mark.parametrize("mains_hz", [None, 50, 60])
def test_the_filters_agree_with_scipy_however_the_stream_is_cut(mains_hz):
    samples = np.random.default_rng(0).standard_normal(5000)
    expected = signal.lfilter(*signal.butter(2, 20, "highpass", fs=2000), samples)
    if mains_hz:
        expected = signal.lfilter(*signal.iirnotch(mains_hz, 25, 2000), expected)
    stream = Filter(mains_hz)
    blocks = [stream.push(block) for block in np.split(samples, [1, 2, 2, 4, 7, 1000])]
    np.testing.assert_allclose(np.concatenate(blocks), expected, atol=1e-11)
