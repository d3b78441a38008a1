"""Inputs of Dai et al.'s fusion networks: the waveform, and hand-made features beside it."""

import numpy as np
from numpy.typing import NDArray

from hsagent.analysis import RATE_HZ
from hsagent.analysis.features import mfcc
from hsagent.analysis.features.scaling import upright
from hsagent.analysis.features.sets import FAMILIES, MDF, MMDF, FeatureSet, family_columns
from hsagent.analysis.inputs import ModelInput
from hsagent.analysis.records import Window, WindowSpec
from hsagent.analysis.whitening import whitened

__all__ = [
    "FAMILIES",
    "INPUTS",
    "family_columns",
    "fusion_mdf",
    "fusion_mfcc",
    "fusion_mmdf",
    "fusion_waveform",
    "fusion_whitened",
]

_LENGTH = round(WindowSpec().length_s * RATE_HZ)
_LOUDEST_RMS = 10  # A knock must not use up the range of an int8 input.


def _waveform(window: Window) -> NDArray[np.float32]:
    samples = upright(window.signal[:_LENGTH])
    tensor = np.zeros((_LENGTH, 1), np.float32)
    tensor[: len(samples), 0] = np.clip(samples, -_LOUDEST_RMS, _LOUDEST_RMS)
    return tensor


def _whitened(window: Window) -> NDArray[np.float32]:
    return whitened(np.resize(window.signal, _LENGTH), _LENGTH // 2)[:, None]


def _mfcc(window: Window) -> NDArray[np.float32]:
    return mfcc.measure(window).astype(np.float32)


def _input_of(name: str, features: FeatureSet) -> ModelInput:
    def compute(window: Window) -> NDArray[np.float32] | None:
        values = features.of(window)
        return None if values is None else values.astype(np.float32)

    return ModelInput(name, (len(features.names),), compute, features.names)


fusion_waveform = ModelInput("fusion_waveform", (_LENGTH, 1), _waveform)
fusion_whitened = ModelInput("fusion_whitened", (_LENGTH // 2, 1), _whitened)
fusion_mdf = _input_of("fusion_mdf", MDF)
fusion_mmdf = _input_of("fusion_mmdf", MMDF)
fusion_mfcc = ModelInput("fusion_mfcc", (len(mfcc.NAMES),), _mfcc, mfcc.NAMES)

INPUTS = (fusion_waveform, fusion_whitened, fusion_mdf, fusion_mmdf, fusion_mfcc)
