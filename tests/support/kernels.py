"""Runs the analysis as it runs where no C compiler was found."""

from contextlib import ExitStack, contextmanager
from unittest import mock

_KERNELS = (
    "conditioning._biquad",
    "features.bands._bands",
    "features.moments._moments",
    "features.pairs._pairs",
    "quality.beats._beats",
    "segmenter.network._network",
    "segmenter.viterbi._viterbi",
    "wavelets._wavelets",
)


@contextmanager
def numpy_only():
    with ExitStack() as patches:
        for kernel in _KERNELS:
            patches.enter_context(mock.patch(f"hsagent.analysis.{kernel}", None))
        yield
