"""The same exams under each room, and what that does to `referral`."""

import json
from pathlib import Path

import pytest
import soundfile

from hsagent.models.runner import Model
from hsagent.rules.evidence import Case, failure_in_rooms
from hsbridge.simulator import simulate
from hstrainer.augmentation.rooms import STANDARD_ROOMS
from hstrainer.export import trial
from hstrainer.manifest.reading import read_manifests
from tests.support.hstrain import hstrain

OLD_MURMUR = Path(__file__).parents[2] / "agent/released/analysis-2/murmur"


@pytest.fixture(scope="module")
def manifest(tmp_path_factory):
    folder, rows = tmp_path_factory.mktemp("exams"), ["path,subject,split,age,murmur"]
    for number in range(6):
        soundfile.write(
            folder / f"{number}.wav", simulate(8, murmur=number % 2, seed=number).samples, 4000
        )
        rows.append(f"{number}.wav,p{number},test,40,{number % 2}")
    (folder / "exams.csv").write_text("\n".join(rows))
    return folder / "exams.csv"


def test_evaluate_reports_each_room_and_the_bundled_model_never_gives_the_opposite_answer(
    manifest, tmp_path
):
    printed = hstrain("evaluate", "murmur", manifest, "--rooms", "--out", tmp_path).stdout
    rooms = json.loads((tmp_path / "evaluation.json").read_text())["rooms"]
    assert list(rooms) == ["as recorded", *STANDARD_ROOMS]
    assert (
        rooms["hum, -15 dB"]["well"]["nothing_found"] == rooms["hum, -15 dB"]["ill"]["refer"] == 3
    )
    assert not any(
        found["well"]["refer"] or found["ill"]["nothing_found"] for found in rooms.values()
    )
    assert "Hum, -15 dB" in printed and "Hum, -15 dB" in (tmp_path / "evaluation.html").read_text()


def cases(ill, right, wrong, unassessed):
    answers = ["nothing_found", "refer"]
    outcomes = (
        [answers[ill]] * right + [answers[not ill]] * wrong + ["could_not_assess"] * unassessed
    )
    return [
        Case(f"{ill} {number}", "clinic", ill, outcome) for number, outcome in enumerate(outcomes)
    ]


@pytest.mark.parametrize(
    ("ill", "healthy", "failure"),
    [
        ((15, 5, 0), (16, 4, 0), None),
        ((0, 0, 20), (0, 0, 20), None),
        ((2, 6, 12), (20, 0, 0), "with a fan, 30% of the ill had nothing found, over 25%"),
        ((20, 0, 0), (0, 5, 15), "with a fan, 25% of the healthy were referred, over 20%"),
    ],
)
def test_a_room_may_leave_anyone_unassessed_and_few_with_the_opposite_answer(ill, healthy, failure):
    assert failure_in_rooms({"a fan": cases(True, *ill) + cases(False, *healthy)}) == failure


def test_a_model_that_fails_in_one_room_loses_referral(manifest, monkeypatch):
    def with_a_murmur(sound, rate_hz, _):
        return simulate(8, murmur=1, rate_hz=rate_hz).samples

    model, rows = Model(OLD_MURMUR), read_manifests([manifest], "murmur")
    monkeypatch.setitem(STANDARD_ROOMS, "gain control", with_a_murmur)
    monkeypatch.setattr("hstrainer.scoring.rooms.STANDARD_ROOMS", ["gain control"])
    quiet = trial.card_from_exams(model.card, [], set())
    card = trial._held_in_rooms(
        quiet.model_copy(update={"ages": model.card.ages, "use": "referral"}), model, rows
    )
    assert (card.ages["adult"].use, card.ages["child"].use) == ("research", "referral")
    assert "with gain control, 100% of the healthy" in card.ages["adult"].reason
