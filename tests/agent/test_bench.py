"""What `hsagent bench` reports, never how fast this machine is."""

import json
import signal

import pytest
from typer.testing import CliRunner

from hsagent.analysis import denoising
from hsagent.analysis.features.entropy import kernel_name
from hsagent.analysis.stretch import Stretch
from hsagent.cli.builder import build_app
from hsagent.errors import UserError
from hsagent.kiosk import bench
from hsagent.models.catalogue import load_models
from hsagent.models.runner import Model


@pytest.fixture
def run(monkeypatch):
    monkeypatch.setattr("hsagent.cli.bench._CPU_S", 0.2)
    app = build_app("hsagent.cli", "")
    return lambda *options: CliRunner().invoke(app, ["bench", *options], catch_exceptions=False)


def test_the_table_names_the_kernel_the_stages_and_the_headroom(run):
    printed = run().stdout
    for expected in (kernel_name(), "segmentation", "inference", "times real time"):
        assert expected in printed


def test_the_stages_add_up_to_the_headroom(run):
    before = signal.getsignal(signal.SIGPROF)
    figures = json.loads(run("--json", "--model", "cad").stdout)
    assert sum(figures["stage_ms_per_s"].values()) * figures["times_real_time"] == pytest.approx(
        1000
    )
    assert figures["models"].startswith("cad@")
    assert signal.getsignal(signal.SIGPROF) == before
    assert signal.getitimer(signal.ITIMER_PROF) == (0, 0)


def test_added_work_is_charged_to_its_own_stage(monkeypatch):
    denoise = denoising.denoise

    def wasteful(chunk):
        for _ in range(150):
            denoise(chunk)
        return denoise(chunk)

    monkeypatch.setattr(denoising, "denoise", wasteful)
    stages = bench.measure(load_models(["cad"]), 72, cpu_s=0).stage_ms_per_s
    assert max(stages, key=stages.get) == "denoising"


def test_the_live_display_is_charged_with_its_previews(monkeypatch):
    preview = Stretch.preview
    monkeypatch.setattr(
        Stretch, "preview", lambda *given: [preview(*given) for _ in range(100)].pop()
    )
    stages = bench.measure(load_models(["cad"]), 72, cpu_s=0).stage_ms_per_s
    assert max(stages, key=stages.get) == "live display"


def test_a_run_in_which_no_model_scored_is_refused(monkeypatch):
    monkeypatch.setattr(Model, "score", lambda self, window: None)
    with pytest.raises(UserError, match="nothing to time"):
        bench.measure(load_models(["cad"]), 72, cpu_s=0)


@pytest.mark.parametrize("rate", ["10", "nan"])
def test_an_impossible_heart_rate_is_refused(run, rate):
    with pytest.raises(UserError, match="35 to 200"):
        run("--heart-rate", rate)
