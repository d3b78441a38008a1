"""Whether averaging a second murmur model with the first helps, on sources that neither has met.

    hstrain rebuild trunk-mdf --data "$HSAGENT_DATA" --out build
    python -m benchmarks.averaging build/public.csv trunk build/trunk-mdf

Neither may have learnt from training-a, -b or -f. It reads no `test` row, so it may guide a choice.
"""

import sys
from pathlib import Path

import numpy as np

from hsagent.models.catalogue import load_models
from hstrainer import metrics
from hstrainer.manifest.reading import read_manifests
from hstrainer.scoring.recordings import Scored, score_side_by_side

SOURCES = ("training-a", "training-b", "training-f")
ROOMS = (None, "hum, -15 dB", "fan, -35 dB", "voices, -20 dB", "gain control")


def comparison(rows: list[tuple[Scored, ...]]) -> str:
    """AUCs by recording for `abnormal`, and the shares flagged: by the first, the second, both."""
    ill = np.array([row[0].recording.label for row in rows], bool)
    subjects = [row[0].recording.subject for row in rows]
    scores = np.array([[one.finding().probability for one in row] for row in rows]).T
    flags = np.array([[one.finding().positive for one in row] for row in rows]).T
    gain, low, high = metrics.auc_gain(ill, scores[2:], scores[:1], subjects)
    aucs = "; ".join(f"{metrics.auc(ill, way):.3f}" for way in scores)
    flagged = ("; ".join(f"{way[own].mean():.0%}" for way in flags) for own in (ill, ~ill))
    return f"{aucs} | {gain:+.3f} ({low:+.3f} to {high:+.3f}) | {' | '.join(flagged)}"


def main(manifest: str, *bundles: str) -> None:
    first, second = load_models(bundles)
    recordings = read_manifests([Path(manifest)], "abnormal")
    recordings = [r for r in recordings if r.source in SOURCES and r.split != "test"]
    print("Room | Source | AUC: first; second; both | Gain | Ill flagged | Healthy flagged")
    for room in ROOMS:
        scored = score_side_by_side([[first], [second], [first, second]], recordings, room)
        rows = [row for row in zip(*scored, strict=True) if all(one.finding() for one in row)]
        for source in SOURCES:
            own = [row for row in rows if row[0].recording.source == source]
            print(room or "as recorded", source, comparison(own), sep=" | ", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
