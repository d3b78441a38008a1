"""Compares every bundled murmur network on the same people, and writes the table into the manual.

    python -m benchmarks.networks build

`build` holds the manifests that `hstrain rebuild` writes.
"""

import os
import re
import sys
import time
from dataclasses import replace
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

from hsagent.analysis.analyser import windows_of
from hsagent.models.card import WEIGHTS_FILE
from hsagent.models.catalogue import load_models
from hsagent.models.runner import Model
from hsbridge.simulator import simulate
from hstrainer import metrics
from hstrainer.manifest.reading import read_manifests
from hstrainer.scoring.exams import exams_of
from hstrainer.scoring.recordings import Scored, score_side_by_side

MANUAL = Path(__file__).resolve().parents[1] / "docs/reference/models.md"
ROOMS = ("hum, -15 dB", "fan, -35 dB", "gain control")
# None of the papers measured murmurs on these people, so their figures are only for scale.
PAPERS = {
    "murmur": "Ours",
    "murmur-mdf": "Dai et al.: AUC 0.947, CAD",
    "murmur-lcacnn": "Wang et al.: accuracy 91.8%, PhysioNet 2016",
    "murmur-gadf-vit": "Xiong et al.: accuracy 98.8%, five valve classes",
    "murmur + murmur-mdf": "",
}
SITE_S = 15


def auc_text(rows: list[tuple[bool, float, str]], interval: bool = True) -> str:
    value, low, high = metrics.auc_estimate(*zip(*rows, strict=True))
    return f"{value:.3f} ({low:.2f}-{high:.2f})" if interval else f"{value:.3f}"


def by_recording(scored: list[Scored]) -> list[tuple[bool, float, str]]:
    found = ((one.recording, one.finding()) for one in scored)
    return [(r.label, finding.probability, r.subject) for r, finding in found if finding]


def by_exam(scored: list[Scored]) -> list[tuple[bool, float, str]]:
    exams = [exam for exam in exams_of(scored) if exam.finding]
    return [(exam.truth, exam.finding.probability, exam.first.subject) for exam in exams]


def site_ms(model: Model) -> float:
    """The least CPU time for a site's inputs and inference, after the analysis that all share."""
    windows = windows_of(simulate(SITE_S, noise=0.02).samples, 4000, model.window)
    times_s = []
    for _ in range(7):
        fresh = [replace(w, cycles=tuple(map(replace, w.cycles))) for w in windows]
        started_s = time.process_time()
        for window in fresh:
            model.score(window)
        times_s.append(time.process_time() - started_s)
    return 1000 * min(times_s)


def size_text(models: list[Model]) -> str:
    size = sum((model.folder / WEIGHTS_FILE).stat().st_size for model in models)
    return f"{size / 1000:.0f} kB, {'/'.join(sorted({model.card.precision for model in models}))}"


def table(build: Path) -> str:
    groups = [load_models(row.split(" + ")) for row in PAPERS]
    public, valves = (read_manifests([build / f"{n}.csv"], "murmur") for n in ("public", "valves"))
    children = [r for r in public if (r.source, r.split) == ("circor", "test")]
    columns = {
        "Bundle": [re.sub(r"[\w-]+", r"`\g<0>`", row) for row in PAPERS],
        "CirCor": [auc_text(by_recording(own)) for own in score_side_by_side(groups, children)],
        "BUET": [auc_text(by_exam(own)) for own in score_side_by_side(groups, valves)],
    }
    for room in ROOMS:
        scored = score_side_by_side(groups, valves, room)
        columns[f"BUET, {room}"] = [auc_text(by_exam(own), interval=False) for own in scored]
    columns["Size"] = [size_text(group) for group in groups]
    columns[f"Time for {SITE_S} s"] = [f"{sum(map(site_ms, group)):.1f} ms" for group in groups]
    columns["The paper's own figure"] = list(PAPERS.values())
    head, *rows = (
        f"| {' | '.join(row)} |\n" for row in [columns, *zip(*columns.values(), strict=True)]
    )
    return head + "|---" * len(columns) + "|\n" + "".join(rows)


if __name__ == "__main__":
    print(made := table(Path(sys.argv[1])))
    block = r"(?<=<!-- networks -->\n)(?:\|.*\n)*"
    MANUAL.write_text(re.sub(block, lambda _: made, MANUAL.read_text(), count=1))
