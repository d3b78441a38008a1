"""Bundles of earlier analysis versions, alone and beside later ones.

released/analysis-1 and -2 hold bundles of commits f196850 and b3b2691, and the answers that their
code gave.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from hsagent.analysis.analyser import Analyser
from hsagent.models.card import CARD_FILE
from hsagent.models.runner import Model
from hsagent.screening import Screening
from hsbridge.simulator import simulate
from tests.support import heartbeats

RELEASED = Path(__file__).parent / "released" / "analysis-1"
ANSWERS = json.loads((RELEASED / "answers.json").read_text())
OLD = Model(RELEASED / "cad")


def relabelled(folder, version, use, shadow=False):
    shutil.copytree(OLD.folder, folder)
    card = json.loads((folder / CARD_FILE).read_text())
    card |= {"name": folder.name, "label": folder.name, "analysis_version": version, "use": use}
    (folder / CARD_FILE).write_text(json.dumps(card))
    return Model(folder, shadow)


def screened(models, name, **options):
    screening = Screening(models, heartbeats.RATE_HZ, keep_segments=True, **options)
    screening.push(getattr(heartbeats, name)())
    return screening.finish(), screening.segments


@pytest.mark.parametrize("name", ANSWERS)
def test_an_old_bundle_alone_gives_the_released_answers(name):
    (found, segments), released = screened([OLD], name), ANSWERS[name]
    assert found.model_dump(include=set(released["assessment"])) == released["assessment"]
    assert [segment.end_s for segment in segments] == released["segment_ends_s"]
    probability = found.findings["cad"].probability if found.findings else None
    assert probability == pytest.approx(released["probability"], abs=0.02)  # int8 kernels differ.


@pytest.mark.parametrize("name", ANSWERS)
def test_version_2_bundles_give_the_released_answers(name):
    folder = RELEASED.with_name("analysis-2")
    released = json.loads((folder / "answers.json").read_text())[name]
    found, segments = screened([Model(folder / "murmur"), Model(folder / "cad")], name)
    assert found.model_dump(include=set(released["assessment"])) == released["assessment"]
    assert [segment.end_s for segment in segments] == released["segment_ends_s"]
    probabilities = {label: finding.probability for label, finding in found.findings.items()}
    assert probabilities == pytest.approx(released["probabilities"], abs=0.02)


def test_an_old_referral_model_clears_nobody_under_hum_that_the_new_analysis_cancels(tmp_path):
    heart = simulate(12).samples
    turns = 50 * np.arange(len(heart)) / 4000
    hum = 0.2 * heart.std() * sum(np.sin(2 * np.pi * order * turns) for order in range(2, 8))
    old = Model(RELEASED.with_name("analysis-2") / "murmur")
    new = relabelled(tmp_path / "new", 3, "referral")
    for models, noise in [([old], "hum"), ([old, new], "hum"), ([new], None)]:
        screening = Screening(models, 4000)
        screening.push(heart + hum)
        assert screening.finish().noise == noise


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("name", ["heartbeats", "with_a_gap"])
def test_side_by_side_each_bundle_answers_as_it_does_alone(name, version, tmp_path):
    new = relabelled(tmp_path / "new", version, "referral")
    both, old_alone, new_alone = (screened(m, name)[0] for m in ([OLD, new], [OLD], [new]))
    assert both.findings == old_alone.findings | new_alone.findings
    assert both.findings["cad"].probability != both.findings["new"].probability
    assert both.model_copy(update={"findings": new_alone.findings}) == new_alone


def test_an_old_bundle_is_skipped_when_only_the_new_gate_passes_the_sound(tmp_path):
    models = [OLD, relabelled(tmp_path / "new", 2, "referral")]
    found, _ = screened(models, "above_rumble")
    assert (found.status, set(found.findings)) == ("ok", {"new"})
    assert "analysis version 1" in found.skipped["cad"]
    assert set(screened(models, "above_rumble", force=True)[0].findings) == {"cad", "new"}


@pytest.mark.parametrize(("use", "shadow"), [("research", False), ("referral", True)])
def test_a_model_that_decides_nothing_does_not_choose_the_gate(use, shadow, tmp_path):
    old = relabelled(tmp_path / "old", 1, "referral")
    beside, _ = screened([old, relabelled(tmp_path / "new", 2, use, shadow)], "above_rumble")
    assert beside == screened([old], "above_rumble")[0]
    assert beside.status == "poor_signal"


@pytest.mark.parametrize(("use", "shadow"), [("research", False), ("referral", True)])
def test_a_model_that_decides_nothing_fails_alone(use, shadow, tmp_path, caplog):
    sound = relabelled(tmp_path / "sound", 2, "referral")
    broken = relabelled(tmp_path / "broken", 2, use, shadow)
    broken.score = lambda _: 1 / 0
    found, _ = screened([broken, sound], "heartbeats")
    assert found.findings == screened([sound], "heartbeats")[0].findings
    assert ["failed" in why for why in found.skipped.values()] == [True]
    assert caplog.text.count("ZeroDivisionError") == 1


@pytest.mark.parametrize("version", [0, 4])
def test_an_unknown_version_is_refused(version):
    with pytest.raises(ValueError, match="analysis version must be 1 to 3"):
        Analyser(2000, version=version)
