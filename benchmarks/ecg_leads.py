"""Measures an ECG model on each lead of a manifest's test rows, as they are and altered.

    python -m benchmarks.ecg_leads ischaemia MANIFEST

Each lead goes through the agent. Muscle noise is an RMS, as a share of the lead's full height.
"""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import typer

import hsagent
from hsagent.analysis.records import Signal
from hsbridge.files import read_leads
from hstrainer import metrics
from hstrainer.augmentation.ecg_copies import muscle_noise
from hstrainer.manifest.reading import read_manifests

Alteration = Callable[[Signal, np.random.Generator], Signal]


def _with_muscle(share: float) -> Alteration:
    def altered(ecg_mv: Signal, rng: np.random.Generator) -> Signal:
        height_mv = np.nanmax(ecg_mv) - np.nanmin(ecg_mv)
        return np.asarray(ecg_mv + share * height_mv * muscle_noise(len(ecg_mv), rng))

    return altered


ALTERATIONS: dict[str, Alteration] = {
    "As recorded": lambda ecg_mv, _: ecg_mv,
    "Inverted, at a tenth of the gain": lambda ecg_mv, _: -0.1 * ecg_mv,
    "Muscle noise of 0.1": _with_muscle(0.1),
}


def main(model: str, manifest: Path) -> None:
    models = hsagent.load_models([model])
    label = models[0].label
    rows = [r for r in read_manifests([manifest], label) if r.split == "test"]
    print("| Channel | Alteration | Answered | AUC |\n|---|---|---|---|")
    for channel, leads in enumerate(zip(*(read_leads(r.path) for r in rows), strict=True), 1):
        for name, alter in ALTERATIONS.items():
            rng, scored = np.random.default_rng(0), []
            for row, lead in zip(rows, leads, strict=True):
                ecg_mv = alter(np.asarray(lead.ecg_mv, float), rng)
                found = hsagent.analyze_array(
                    lead.samples, lead.rate_hz, ecg_mv=ecg_mv, models=models
                )
                if finding := found.findings.get(label):
                    scored.append((row.label, finding.probability, row.subject))
            auc = metrics.auc_estimate(*zip(*scored, strict=True))
            print(f"| {channel} | {name} | {len(scored)} of {len(rows)} | {auc} |", flush=True)


if __name__ == "__main__":
    typer.run(main)
