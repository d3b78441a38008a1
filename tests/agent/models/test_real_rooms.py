"""The bundled `murmur` on real recordings: in rooms, and as teaching clips."""

import csv

import pytest

import hsagent


@pytest.fixture(scope="module")
def murmur():
    return hsagent.load_models(["murmur"])


@pytest.mark.parametrize("name", ["hum", "generator", "gain-control"])
def test_a_healthy_heart_is_negative_in_a_room(shared_data, murmur, name):
    found = hsagent.analyze_file(
        shared_data / "rooms" / f"{name}.flac", age_years=21, models=murmur
    )
    assert (found.status, found.too_noisy, found.findings["murmur"].positive) == (
        "ok",
        False,
        False,
    )


def test_a_patient_under_a_fan_is_not_cleared(shared_data, murmur):
    found = hsagent.analyze_file(shared_data / "rooms" / "fan.flac", age_years=40, models=murmur)
    assert found.noise == "fan" or hsagent.result_refers(found)


def test_teaching_clips_are_assessed_and_right(shared_data, murmur):
    with (shared_data / "teaching" / "manifest.csv").open() as file:
        rows = list(csv.DictReader(file))
    wrong = []
    for row in rows:
        found = hsagent.analyze_file(
            shared_data / "teaching" / row["path"], age_years=40, models=murmur
        )
        if found.status != "ok" or hsagent.result_refers(found) != (row["murmur"] == "1"):
            wrong.append(row["heard"])
    assert len(rows) == 12 and len(wrong) <= 1, wrong
