"""Checks that another installation of the agent gives the same results as this one.

    python scripts/same_results.py OTHER_PYTHON [RECORDING]...

Every bundled model takes its self-test and scores every recording, here and there. Simulated
recordings with an ECG are always among them.
"""

import importlib.metadata
import json
import platform
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import soundfile

from hsagent.analysis.analyser import windows_of
from hsagent.analysis.features.entropy import kernel_name
from hsagent.analysis.inputs.fusion import fusion_mdf
from hsagent.analysis.segmenter import viterbi
from hsagent.models.catalogue import bundled_names, load_models
from hsagent.models.findings import combine
from hsagent.screening import screen_file
from hsbridge.files import read_recording
from hsbridge.simulator import simulate

# Anything else must be equal. int8 kernels round differently from one runtime to the next. So does
# the resampler, by 2e-7, which can carry a pair of templates across sample entropy's tolerance.
TOLERANCES = {"probabilities": 0.02, "features": 0.01}
_SIMULATED = {"slow": (48, 0.0), "murmur": (85, 0.7), "child": (150, 0.2)}
_RUNTIMES = ("ai-edge-litert", "tflite-runtime", "numpy")


def describe(path: Path, models: list[Any]) -> dict[str, Any]:
    beside = path.with_suffix(f".ecg{path.suffix}")
    ecg = beside if beside.exists() else None
    screening = screen_file(path, models, ecg=ecg, force=True, keep_segments=True)
    assessment, sound = screening.finish(), read_recording(path)
    scored = [model for model in models if screening.scores[model.id]]
    features = (fusion_mdf.of(window) for window in windows_of(sound.samples, sound.rate_hz))
    return {
        "status": [assessment.status, assessment.fault, assessment.usable_s],
        "heart rate": assessment.heart_rate_bpm,
        "segments": screening.segments,
        "models": [model.id for model in scored],
        "features": [values.tolist() for values in features if values is not None],
        "probabilities": [combine([m], screening.scores)[m.label].probability for m in scored],
    }


def report(paths: list[str]) -> dict[str, Any]:
    models = load_models(bundled_names())
    installed = {d.name.replace("_", "-"): d.version for d in importlib.metadata.distributions()}
    versions = ", ".join(f"{name} {installed[name]}" for name in _RUNTIMES if name in installed)
    return {
        "platform": f"{platform.machine()}, Python {platform.python_version()}, {versions}",
        "kernels": f"entropy {kernel_name()}, Viterbi {'C' if viterbi.COMPILED else 'NumPy'}",
        "self-tests": [model.check() for model in models],
        "recordings": [describe(Path(path), models) for path in paths],
    }


def compare(ours: dict[str, Any], theirs: dict[str, Any]) -> Iterator[tuple[str, bool]]:
    """A phrase for each part of a recording's description, and whether the two agree on it."""
    for part, value in ours.items():
        if part in TOLERANCES and np.shape(value) == np.shape(theirs[part]):
            scale = np.abs(value) + 1e-3 if part == "features" else 1
            worst = np.max(np.abs(np.subtract(value, theirs[part])) / scale, initial=0)
            yield f"{part} within {worst:.1g}", bool(worst <= TOLERANCES[part])
        else:
            same = value == theirs[part]
            yield f"{'same' if same else 'DIFFERENT'} {part}", same


def write_simulated(folder: Path) -> Iterator[str]:
    for name, (rate_bpm, murmur) in _SIMULATED.items():
        heart = simulate(16, heart_rate_bpm=rate_bpm, murmur=murmur, noise=0.05)
        soundfile.write(folder / f"{name}.wav", heart.samples, heart.rate_hz)
        soundfile.write(folder / f"{name}.ecg.wav", heart.ecg_mv / 32.768, heart.rate_hz)
        yield str(folder / f"{name}.wav")


def main(other_python: str, *recordings: str) -> int:
    with tempfile.TemporaryDirectory() as folder:
        paths = [*write_simulated(Path(folder)), *recordings]
        ours, theirs = (
            json.loads(subprocess.check_output([python, __file__, "--report", *paths]))
            for python in (sys.executable, other_python)
        )
    for side, found in (("here", ours), ("there", theirs)):
        print(f"{side}: {found['platform']}; {found['kernels']}")
    print(*(f"self-test passed: {line}" for line in theirs["self-tests"]), sep="\n")
    failures = 0
    for path, *both in zip(paths, ours["recordings"], theirs["recordings"], strict=True):
        phrases, agreed = zip(*compare(*both), strict=True)
        print(f"{'ok' if all(agreed) else 'FAILED'} {Path(path).name}: {', '.join(phrases)}")
        failures += not all(agreed)
    print(f"{len(paths) - failures} passed, {failures} failed")
    return 1 if failures else 0


if __name__ == "__main__":
    if len(sys.argv) < 2 or sys.argv[1] in ("-h", "--help"):
        sys.exit(__doc__)
    if sys.argv[1] == "--report":
        print(json.dumps(report(sys.argv[2:])))
    else:
        sys.exit(main(*sys.argv[1:]))
