"""Bumble peripheral, BleakClient, the `hsagent run` program, Mosquitto, subscriber."""

import csv
from contextlib import contextmanager

import numpy as np
import pytest
import soundfile

from hstrainer.augmentation.rooms import STANDARD_ROOMS
from tests.support.bluez import bluez
from tests.support.kiosk import PageSocket, Program, air, chest, subscriber
from tests.support.stethoscope import VirtualStethoscope, littmann_notifications


def stream_of(folder, *sounds):
    path = folder / "stream.bin"
    path.write_bytes(b"".join(littmann_notifications(np.concatenate(sounds))))
    return path


def received(folder, broker, stream, count, *radio_options):
    through = ("tests.support.stethoscope", stream, "--speed", "10", *radio_options, "--")
    options = ("--device", "littmann", "--broker", broker.url, "--kiosk", "k7", "--json")
    with (
        subscriber(broker, "hsagent/v1/k7/result") as results,
        Program(folder, "run", *options, through=through) as agent,
    ):
        agent.wait_for(lambda: len(results) >= count, "the results")
    assert agent.process.returncode == 0
    assert "Traceback" not in agent.stderr
    assert results == agent.results
    assert [result["seq"] for result in results] == list(range(1, count + 1))
    for result in results:
        assert (result["status"], result["kiosk"], result["simulated"]) == ("ok", "k7", False)
        assert 0 < result["findings"]["cad"]["probability"] < 1
    return results


def test_a_placement_becomes_a_result_on_the_broker(tmp_path, mosquitto):
    stream = stream_of(tmp_path, air(), chest(20, 88), air())
    (result,) = received(tmp_path, mosquitto, stream, 1)
    assert result["heart_rate_bpm"] == pytest.approx(88, abs=3)


def test_a_disconnection_keeps_two_people_apart(tmp_path, mosquitto):
    notifications = 180
    first = chest(21, 60)[: notifications * 448]
    stream = stream_of(tmp_path, first, chest(20, 110), air())
    results = received(tmp_path, mosquitto, stream, 2, "--disconnect-after", notifications)
    assert [result["heart_rate_bpm"] for result in results] == pytest.approx([60, 110], abs=3)


def test_a_real_heart(tmp_path, mosquitto, shared_data):
    (result,) = received(tmp_path, mosquitto, shared_data / "littmann" / "stream.bin", 1)
    assert result["heart_rate_bpm"] == pytest.approx(55, abs=3)


def visit_as_streamed(folder, visit, room=None):
    """Its four sites in the exam's order, at a Littmann's level, with a lift before each."""
    with (folder / "manifest.csv").open() as file:
        paths = {row["site"]: row["path"] for row in csv.DictReader(file) if row["visit"] == visit}
    sounds = []
    for site in ("AV", "PV", "TV", "MV"):
        sound, rate_hz = soundfile.read(folder / paths[site])
        assert rate_hz == 4000
        if room:
            sound = STANDARD_ROOMS[room](sound, rate_hz, np.random.default_rng(0))
        sounds += [air(), sound * 3000 / 32768 / np.abs(sound).max()]
    return littmann_notifications(np.concatenate([*sounds, air()]))


@contextmanager
def adult_exam(folder, stethoscope):
    with (
        bluez() as radio,
        Program(folder, "run", "--device", "littmann", "--ui", "--port", "0") as agent,
        PageSocket(agent.page_url()) as page,
    ):
        page.tap("start", age_group="adult")
        page.state(lambda state: state["stage"] == "site")
        radio.switch_on(stethoscope)
        yield agent, page


# The set's first person with aortic stenosis, and its first healthy one.
@pytest.mark.parametrize(
    ("visit", "room", "outcome"),
    [
        ("bmd-005-sit", None, "refer"),
        ("bmd-089-sit", None, "nothing_found"),
        ("bmd-089-sit", "hum, -15 dB", "nothing_found"),
    ],
)
def test_a_real_adult_gets_the_right_outcome_on_the_page(
    tmp_path, shared_data, visit, room, outcome
):
    stethoscope = VirtualStethoscope(visit_as_streamed(shared_data / "bmd", visit, room), speed=10)
    with adult_exam(tmp_path, stethoscope) as (agent, page):
        state = page.state(lambda state: state["stage"] != "site")
        if state["stage"] == "poor_site":  # The gate refuses the patient's last site as noisy.
            page.tap("skip")
            state = page.state(lambda state: state["stage"] != "poor_site")
    assert (state["stage"], state["exam"]["outcome"]) == ("outcome", outcome), agent.stdout
    assert state["exam"]["findings"]["murmur"]["positive"] == (outcome == "refer")


def test_the_page_asks_for_the_fan_to_be_switched_off_and_clears_no_patient(tmp_path, shared_data):
    sound, _ = soundfile.read(shared_data / "rooms" / "fan.flac")  # Mitral regurgitation.
    placement = [air(), sound * 3000 / 32768 / np.abs(sound).max(), air()]
    stethoscope = VirtualStethoscope(littmann_notifications(np.concatenate(placement)), speed=10)
    with adult_exam(tmp_path, stethoscope) as (_, page):
        warned = page.state(lambda state: (state["live"] or {}).get("too_noisy"))
        state = page.state(lambda state: state["stage"] != "site")
    assert warned["live"]["noise"] == "fan"
    assert (state["stage"], state["attempt"]["site"]) == ("poor_site", "aortic")
    assert (state["attempt"]["status"], state["attempt"]["noise"]) == ("ok", "fan")
