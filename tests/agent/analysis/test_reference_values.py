"""Holds the analysis to the values that its version gave when models were trained on it.

The other tests say that the values are right. This one says that tuning, a new library or another
processor has not moved them. After raising ANALYSIS_VERSION, run this file as a script.
"""

import json
from pathlib import Path

import numpy as np
import pytest

from hsagent.analysis import ANALYSIS_VERSION, RATE_HZ
from hsagent.analysis.analyser import Analyser
from hsagent.analysis.features import pairs
from hsagent.analysis.features.sets import MDF, MMDF
from hsagent.analysis.quality.measures import measure
from hsagent.analysis.records import Quality
from hsagent.analysis.segmenter import viterbi

REFERENCE = Path(__file__).with_name("reference_values.json")


def heartbeats():
    """Made here, so that the simulator is free to change. RandomState's stream is frozen.

    It needs no resampling, whose last digits differ between processors.
    """
    rng, time_s = np.random.RandomState(0), np.arange(12 * RATE_HZ) / RATE_HZ

    def burst(at_s, width_s):
        return np.exp(-(((time_s - at_s) / width_s) ** 2))

    hiss, murmur = rng.standard_normal((2, len(time_s)))
    sound = 0.01 * hiss + 0.02 * np.sin(2 * np.pi * 50 * time_s)
    for s1_s in np.cumsum(rng.uniform(0.75, 0.85, 14)):
        sound += burst(s1_s, 0.03) * np.sin(2 * np.pi * 45 * time_s)
        sound += burst(s1_s + 0.16, 0.05) * np.convolve(murmur, np.ones(4) / 28, "same")
        sound += burst(s1_s + 0.31, 0.02) * np.sin(2 * np.pi * 70 * time_s) * 0.7
    return sound


def analyse():
    measures = []

    def judge(evidence):
        measures.append(measure(evidence).tolist())
        return Quality(1.0)

    analyser = Analyser(RATE_HZ, mains_hz=50, keep_segments=True, judge=judge)
    window = (analyser.push(heartbeats()) + analyser.finish())[1]
    return {
        "analysis_version": [ANALYSIS_VERSION],
        "s1_starts_s": [s.start_s for s in analyser.segments if s.state == "S1"],
        "segment_ends_s": [s.end_s for s in analyser.segments],
        "gate_measures": measures[1],
        "denoised": window.signal[::100].tolist(),
        "mdf": MDF.of(window).tolist(),
        "mmdf": MMDF.of(window).tolist(),
    }


@pytest.mark.parametrize("kernels", ["as built", "NumPy"])
def test_the_values_are_those_that_models_were_trained_on(kernels, monkeypatch):
    if kernels == "NumPy":
        monkeypatch.setattr(pairs, "_pairs", None)
        monkeypatch.setattr(viterbi, "_viterbi", None)
    found = analyse()
    for part, expected in json.loads(REFERENCE.read_text()).items():
        np.testing.assert_allclose(found[part], expected, rtol=1e-3, atol=1e-6, err_msg=part)


if __name__ == "__main__":
    rounded = {part: [float(f"{v:.6g}") for v in values] for part, values in analyse().items()}
    lines = (f' "{part}": {json.dumps(values)}' for part, values in rounded.items())
    REFERENCE.write_text("{\n" + ",\n".join(lines) + "\n}\n")
