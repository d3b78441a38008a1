"""Holds the analysis to the values that its version gave when models were trained on it.

The other tests say that the values are right. This one says that tuning, a new library or another
processor has not moved them. After raising ANALYSIS_VERSION, run this module with -m.
"""

import json
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest

from hsagent.analysis import ANALYSIS_VERSION, RATE_HZ
from hsagent.analysis.analyser import Analyser
from hsagent.analysis.features.sets import MDF, MMDF
from hsagent.analysis.quality.beats import beat_measures
from hsagent.analysis.quality.measures import measure
from hsagent.analysis.records import Quality
from tests.support.heartbeats import heartbeats
from tests.support.kernels import numpy_only


def reference(version):
    return Path(__file__).with_name(f"reference_values_{version}.json")


def analyse(version):
    measures = []

    def judge(evidence):
        beats = beat_measures(evidence).tolist() if version > 1 else []
        measures.append(beats + measure(evidence).tolist())
        return Quality(1.0)

    analyser = Analyser(RATE_HZ, mains_hz=50, keep_segments=True, judge=judge, version=version)
    window = (analyser.push(heartbeats()) + analyser.finish())[1]
    return {
        "analysis_version": [version],
        "s1_starts_s": [s.start_s for s in analyser.segments if s.state == "S1"],
        "segment_ends_s": [s.end_s for s in analyser.segments],
        "gate_measures": measures[1],
        "denoised": window.signal[::100].tolist(),
        "mdf": MDF.of(window).tolist(),
        "mmdf": MMDF.of(window).tolist(),
    }


@pytest.mark.parametrize("kernels", ["as built", "NumPy"])
@pytest.mark.parametrize("version", range(1, ANALYSIS_VERSION + 1))
def test_the_values_are_those_that_models_were_trained_on(version, kernels):
    with numpy_only() if kernels == "NumPy" else nullcontext():
        found = analyse(version)
    for part, expected in json.loads(reference(version).read_text()).items():
        np.testing.assert_allclose(found[part], expected, rtol=1e-3, atol=1e-6, err_msg=part)


if __name__ == "__main__":
    found = analyse(ANALYSIS_VERSION)
    rounded = {part: [float(f"{v:.6g}") for v in values] for part, values in found.items()}
    lines = (f' "{part}": {json.dumps(values)}' for part, values in rounded.items())
    reference(ANALYSIS_VERSION).write_text("{\n" + ",\n".join(lines) + "\n}\n")
