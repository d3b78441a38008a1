"""Training and evaluating on rows that have an ECG and no sound."""

import json

import numpy as np
import pytest
import soundfile
from scipy import signal

from hsagent.analysis.ecg.reading import ecg_windows_of
from hsagent.analysis.inputs import ecg
from hsagent.errors import UserError
from hsagent.models.runner import Model
from hstrainer.augmentation.ecg_copies import ecg_copy
from tests.support.ecg import RATE_HZ, drawn_ecg
from tests.support.hstrain import hstrain


def write_ecgs(folder):
    """Sixteen people with two leads at 100 Hz; every second one has an inverted T wave."""
    rows = ["ecg,subject,split,ischaemia"]
    for n in range(16):
        lead = drawn_ecg((0.2 + n / 100) * (-0.6 if n % 2 else 1), duration_s=10)
        counts = np.int16(1000 * signal.resample_poly(lead, 1, RATE_HZ // 100))
        soundfile.write(folder / f"{n}.flac", np.column_stack([counts, -counts // 2]), 100)
        rows.append(f"{n}.flac,p{n},{('train', 'train', 'val', 'test')[n // 4]},{n % 2}")
    (folder / "manifest.csv").write_text("\n".join(rows))
    return folder / "manifest.csv"


def test_from_ecg_only_rows_to_a_research_model_and_its_report(tmp_path, monkeypatch):
    monkeypatch.setenv("HSTRAIN_CACHE", str(tmp_path / "cache"))
    manifest, out = write_ecgs(tmp_path), tmp_path / "model"
    quick = ("--epochs", 1, "--copies", 2, "--option", "branches=features", "--ages", "adult")
    hstrain("train", manifest, "--label", "ischaemia", "--out", out, *quick)
    model = Model(out)
    assert (model.card.architecture, model.needs_sound) == ("ecg", False)
    assert (model.card.use, "only an ECG" in model.card.ages["adult"].reason) == ("research", True)

    hstrain("evaluate", out, manifest, "--out", tmp_path / "report")
    (report,) = (tmp_path / "report").glob("*.json")
    (found,) = json.loads(report.read_text())["levels"]["recording"]["sources"].values()
    assert (found["answered"], next(iter(found["figures"]["auc"].values()))) == (4, 1)
    with pytest.raises(UserError, match="drawn over heart sound"):
        hstrain("explain", out, manifest, "--out", tmp_path / "explained")


def test_copies_draw_on_every_lead_and_stay_readable():
    leads = np.array([drawn_ecg(0.4, duration_s=10), drawn_ecg(-0.3, duration_s=10)])
    t_waves = []
    for seed in range(12):
        (window,) = ecg_windows_of(
            ecg_copy(leads, np.random.default_rng(seed)), RATE_HZ, ecg.WINDOW
        )
        t_waves.append(ecg.expanded(ecg.INPUTS[0].of(window))[ecg.R_STEP + 25, 0])
    assert min(t_waves) < -0.15 and max(t_waves) > 0.25
