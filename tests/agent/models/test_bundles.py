import hashlib
import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from hsagent.analysis.analyser import windows_of
from hsagent.errors import UserError
from hsagent.models.card import BUNDLE_FILES
from hsagent.models.catalogue import DEFAULT_MODELS, bundled_names, load_models
from hsagent.models.runner import Model
from hsbridge.simulator import simulate
from tests.support.bundles import copy_bundle


@pytest.fixture(scope="module")
def heart():
    return simulate(8, murmur=0.3, noise=0.1)


@pytest.mark.parametrize("name", bundled_names())
def test_each_bundled_model_passes_its_self_test_and_credits_its_data(name):
    (model,) = load_models([name])
    assert model.check().startswith(f"{name}@")
    assert model.card.credits
    assert all("ODC-By" in credit or "CC BY" in credit for credit in model.card.credits)


def test_the_default_models_are_small_and_share_one_feature_pass():
    models = load_models()
    assert [model.card.name for model in models] == list(DEFAULT_MODELS)
    assert len({model.window for model in models if "fusion_mdf" in model.feeds}) == 1
    for model in models:
        assert sum((model.folder / name).stat().st_size for name in BUNDLE_FILES) < 500_000


def test_scores_ignore_gain_and_polarity(heart):
    quiet, loud = (windows_of(heart.samples * gain, heart.rate_hz)[0] for gain in (0.01, -4))
    for model in load_models():
        assert model.score(quiet) == pytest.approx(model.score(loud), abs=0.15)


def test_a_window_with_no_heartbeat_gets_no_score(heart):
    window = replace(windows_of(heart.samples, heart.rate_hz)[0], cycles=())
    assert load_models(["cad"])[0].score(window) is None


def test_the_id_follows_the_threshold_and_not_the_folder_or_line_ends(tmp_path):
    first = Model(copy_bundle(tmp_path / "a", threshold=0.3))
    assert Model(copy_bundle(tmp_path / "b", threshold=0.3)).id == first.id
    assert Model(copy_bundle(tmp_path / "c", threshold=0.4)).id != first.id
    (bundled,) = load_models(["cad"])
    windows_text = (bundled.folder / "model.json").read_bytes().replace(b"\n", b"\r\n")
    (tmp_path / "c" / "model.json").write_bytes(windows_text)
    assert Model(tmp_path / "c").id == bundled.id


def test_names_folders_and_the_defaults_mix_and_load_once(tmp_path, monkeypatch):
    copy_bundle(tmp_path / "cad", name="mine")
    monkeypatch.chdir(tmp_path)
    names = [m.card.name for m in load_models(["default", "cad", "./cad", "cad/model.tflite"])]
    assert names == [*DEFAULT_MODELS, "mine"]
    with pytest.raises(UserError, match=r"no model cda.*cad"):
        load_models(["cda"])


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"format": 3, "recording": "reshaped"}, "bundle format 3.*Upgrade"),
        ({"analysis_version": 99}, "model cad .*analysis version 99"),
        ({"inputs": [{"name": "sonar_pings", "shape": [3]}]}, "input 'sonar_pings'"),
        ({"inputs": [{"name": "bands_envelopes", "shape": [250, 16]}]}, "inputs are not those"),
        ({"use": "diagnosis"}, "model.json.use"),
        ({"name": "../up"}, "model.json.name"),
        ({"recording": {"threshold": 1.5}}, "threshold"),
        ({"recording": {"threshold": 0.5, "slope": float("nan")}}, "slope"),
        ({"recording": {}}, "needs its thresholds"),
        ({"window": {"length_s": 5, "hop_s": 0, "shortest_s": 5}}, "hop_s"),
        ({"sha256": "0" * 64}, "checksum"),
    ],
)
def test_a_card_that_cannot_be_honoured_is_refused_by_name(tmp_path, changes, cause):
    with pytest.raises(UserError, match=cause):
        Model(copy_bundle(tmp_path, **changes))


@pytest.mark.parametrize("name", BUNDLE_FILES)
@pytest.mark.parametrize("kept", [None, 0, 1000])
def test_a_missing_or_cut_file_is_named(tmp_path, name, kept):
    file = copy_bundle(tmp_path) / name
    if kept is None:
        file.unlink()
    else:
        file.write_bytes(file.read_bytes()[:kept])
    with pytest.raises(UserError, match=name):
        Model(tmp_path)


def test_weights_that_match_their_checksum_but_are_no_network_are_refused(tmp_path):
    copy_bundle(tmp_path, sha256=hashlib.sha256(b"not a network").hexdigest())
    (tmp_path / "model.tflite").write_bytes(b"not a network")
    with pytest.raises(UserError, match="runtime refused"):
        Model(tmp_path)


def test_the_self_test_notices_a_wrong_answer(tmp_path):
    wrong = (np.array(load_models(["cad"])[0].card.self_test) + 3).tolist()
    with pytest.raises(UserError, match="failed its self-test"):
        Model(copy_bundle(tmp_path, self_test=wrong)).check()


def test_loading_prints_nothing_and_needs_no_tensorflow():
    script = (
        "import json, sys; from hsagent.models.catalogue import load_models;"
        "[m.check() for m in load_models()]; print(json.dumps(list(sys.modules)))"
    )
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True)
    assert run.stderr == b""
    assert not {"tensorflow", "keras"} & set(json.loads(run.stdout))
