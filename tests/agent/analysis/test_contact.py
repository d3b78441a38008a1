import numpy as np
import pytest

from hsagent.analysis.contact import ContactDetector
from hsbridge.simulator import idle_head, simulate


def changes(*parts, blocks=1):
    detector = ContactDetector(4000)
    stream = np.array_split(np.concatenate(parts), blocks)
    return [(c.on_chest, c.at_s) for block in stream for c in detector.push(block)]


@pytest.mark.parametrize("gain", [1e-2, 1e3])
@pytest.mark.parametrize("rate_bpm", [35, 72, 200])
def test_a_placement_is_dated_at_any_rate_and_gain(rate_bpm, gain):
    heart = simulate(12, heart_rate_bpm=rate_bpm).samples
    found = changes(*(gain * part for part in (idle_head(6), heart, idle_head(6))), blocks=214)
    assert [on for on, _ in found] == [True, False]
    assert [at_s for _, at_s in found] == pytest.approx([6, 18], abs=1.6)


def test_an_idle_head_silence_and_one_bump_are_no_placement():
    bumped = idle_head(60)
    bumped[100000:100300] += 0.5 * np.sin(np.arange(300) / 10)
    assert changes(bumped) == changes(np.zeros(40000)) == []


def test_a_lift_is_noticed_in_a_loud_room():
    room = np.random.default_rng(0).normal(0, 0.1, 32000)
    assert [on for on, _ in changes(simulate(10).samples, room)] == [True, False]


def test_a_rumble_taken_for_a_chest_does_not_swallow_the_next_patient():
    time_s = np.arange(40000) / 4000
    rumble = 1e-4 * np.sin(2 * np.pi * 60 * time_s) * np.where(time_s % 1 < 0.2, 3.4, 1)
    found = changes(rumble, simulate(10).samples)
    assert [on for on, _ in found] == [True, False, True]
    assert found[-1][1] == pytest.approx(10, abs=1)
