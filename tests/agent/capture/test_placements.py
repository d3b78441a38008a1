import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hsagent.analysis.contact import ContactDetector
from hsagent.capture.placements import PlacementRequest, Placements
from hsagent.models.catalogue import load_models
from hsagent.models.runner import Model
from hsagent.screening import Screening
from hsbridge.simulator import simulate
from hsbridge.stream import Block
from tests.support.bundles import plain_model
from tests.support.kiosk import RATE_HZ, air, block, chest

SITE = PlacementRequest(list, limit_s=10, for_exam=True)


def listening(order=None):
    recorded = []
    placements = Placements(recorded.append, None)
    placements.listen(order or PlacementRequest(list))
    return placements, recorded


def rates(recorded):
    return [each.assessment.heart_rate_bpm for each in recorded]


def test_each_placement_gives_one_result_from_its_own_sound():
    placements, recorded = listening()
    placements.push(block(air(), chest(12, 60), air(), chest(9, 110), air()))
    assert rates(recorded) == pytest.approx([60, 110], abs=3)
    assert [r.assessment.duration_s for r in recorded] == pytest.approx([12, 9], abs=1.1)


def test_a_long_placement_ends_at_30_s_and_is_not_screened_again():
    placements, recorded = listening()
    placements.push(block(air(), chest(70)))
    assert [r.assessment.duration_s for r in recorded] == [30]
    assert placements.needs_lift


def test_the_result_is_that_of_screening_the_placements_samples_alone():
    models = load_models(["cad"])
    placements, recorded = listening(PlacementRequest(lambda: models))
    placements.push(block(air(), chest(11), air()))
    alone = Screening(models, RATE_HZ)
    alone.push(recorded[0].samples)
    assert recorded[0].assessment.findings
    assert recorded[0].assessment == alone.finish()


@settings(max_examples=8)
@given(st.lists(st.integers(1, 26 * RATE_HZ - 1), max_size=12))
def test_block_sizes_and_watching_the_live_line_change_nothing(cuts):
    sound = block(air(), chest(11), air(), chest(5, 110)).samples
    (whole, expected), (pieces, recorded) = listening(SITE), listening(SITE)
    whole.push(block(sound))
    for piece in np.split(sound, sorted(cuts)):
        pieces.push(block(piece))
        if pieces.current:
            pieces.current.live()
    assert len(expected) == 1
    assert [r.assessment for r in recorded] == [r.assessment for r in expected]


def watched(sound, order):
    placements, recorded = listening(order)
    for piece in np.array_split(sound, 10 * len(sound) // RATE_HZ):
        placements.push(block(piece))
        if placements.current:
            placements.current.live()
    return recorded[0]


def calls_of(monkeypatch, owner, name):
    calls, real = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *given: calls.append(given) or real(*given))
    return calls


def test_the_live_display_and_the_result_share_one_analysis(monkeypatch):
    pushes = calls_of(monkeypatch, Screening, "push")
    recorded = watched(block(air(), chest(12)).samples, SITE)
    assert sum(len(samples) for _, samples, _ in pushes) == len(recorded.samples)


def test_what_the_live_display_heard_after_a_lift_is_not_in_the_result(monkeypatch):
    models = load_models(["cad"])
    scored = calls_of(monkeypatch, Model, "score")
    recorded = watched(block(air(), chest(19), air()).samples, PlacementRequest(lambda: models))
    assert [window.start for _, window in scored].count(0) == 1
    alone = Screening(models, RATE_HZ)
    alone.push(recorded.samples)
    assert recorded.assessment.findings and recorded.assessment == alone.finish()


def test_a_recording_comes_with_its_heart_sounds():
    heart = simulate(12, seed=1)
    placements, recorded = listening(SITE)
    placements.push(block(heart.samples))
    for state, spans in (("S1", recorded[0].s1_s), ("S2", recorded[0].s2_s)):
        true_s = [(a + b) / 2 for a, b, name in heart.segments if name == state and 1 < a < 9]
        assert np.abs(np.mean(spans, axis=1)[:, None] - true_s).min(axis=0).max() < 0.06


def test_the_live_heart_rate_comes_within_5_s_of_contact():
    placements, _ = listening()
    placements.push(block(air(), chest(12)[: 5 * RATE_HZ]))
    assert placements.current.live().heart_rate_bpm == pytest.approx(72, abs=5)


def test_nothing_is_analysed_while_the_head_is_in_the_air(monkeypatch):
    monkeypatch.delattr("hsagent.capture.recording.Screening")
    placements, recorded = listening()
    placements.push(block(air(60)))
    assert (placements.current, recorded) == (None, [])


@pytest.mark.parametrize("interruption", [Placements.cut, lambda placements: placements.gap(2.5)])
def test_sound_on_either_side_of_a_break_never_shares_a_result(interruption):
    placements, recorded = listening()
    placements.push(block(chest(12, 60)))
    interruption(placements)
    placements.push(block(chest(9, 110), air()))
    assert rates(recorded) == pytest.approx([60, 110], abs=3)
    assert np.array_equal(recorded[0].samples, chest(12, 60))
    assert np.array_equal(recorded[1].samples[:RATE_HZ], chest(9, 110)[:RATE_HZ])


def test_a_short_gap_stays_inside_its_placement():
    placements, recorded = listening()
    placements.push(block(air(), chest(9)))
    placements.gap(1.0)
    placements.push(block(chest(9), air()))
    (only,) = recorded
    assert (only.assessment.status, only.assessment.gaps) == ("ok", 1)
    assert only.assessment.duration_s == pytest.approx(19, abs=1.1)


def test_many_short_gaps_add_up_to_a_break_and_the_operator_is_told():
    placements, recorded = listening()
    placements.push(block(chest(4)))
    for _ in range(3):
        placements.gap(0.9)
        placements.push(block(chest(4)[:400]))
    assert [r.assessment.fault for r in recorded] == ["dropouts"]
    assert placements.dropping_out


def test_a_change_of_sample_rate_is_a_break():
    placements, recorded = listening()
    placements.push(block(chest(9, 110)))
    placements.push(Block(simulate(9, heart_rate_bpm=60, rate_hz=8000).samples, 8000, 0.0))
    placements.finish(owes_result=True)
    assert rates(recorded) == pytest.approx([110, 60], abs=3)


@pytest.mark.parametrize("sound", [np.zeros(0), np.zeros(8 * RATE_HZ), air(50), chest(2)], ids=len)
def test_a_finite_source_with_no_heartbeat_still_gives_one_result(sound):
    placements, recorded = listening()
    placements.push(block(sound))
    placements.finish(owes_result=True)
    assert [(r.assessment.status, r.assessment.findings) for r in recorded] == [("poor_signal", {})]


@pytest.mark.parametrize(("part", "method"), [(Model, "score"), (ContactDetector, "push")])
def test_an_exception_becomes_an_error_result_and_the_next_person_is_screened(
    monkeypatch, part, method, tmp_path
):
    models = [plain_model(tmp_path)]
    placements, recorded = listening(PlacementRequest(lambda: models))
    with monkeypatch.context() as patch:
        patch.setattr(part, method, lambda *_: 1 / 0)
        placements.push(block(chest(9), air()))
        placements.push(block(air()))
    placements.push(block(chest(9), air()))
    assert [r.assessment.status for r in recorded] == ["error", "ok"]
    assert "ZeroDivisionError" in recorded[0].assessment.reason


def test_an_order_takes_no_sound_from_before_it():
    placements, recorded = listening()
    placements.push(block(chest(9, 110)))
    placements.listen(SITE)
    placements.push(block(chest(12, 60)))
    (only,) = recorded
    assert np.array_equal(only.samples, chest(12, 60)[: 10 * RATE_HZ])


@pytest.mark.parametrize("between", [lambda _: None, Placements.cut])
def test_an_exam_does_not_record_one_spot_twice_even_across_a_reconnection(between):
    placements, recorded = listening(SITE)
    placements.push(block(chest(12, 60)))
    placements.listen(SITE)
    between(placements)
    placements.push(block(chest(12, 60)))
    assert (len(recorded), placements.needs_lift) == (1, True)
    placements.push(block(air(), chest(12, 110)))
    assert rates(recorded) == pytest.approx([60, 110], abs=3)


def test_finding_the_spot_is_not_an_attempt():
    placements, recorded = listening()
    placements.push(block(chest(9)))
    placements.listen(SITE)
    placements.push(block(chest(2), air(), chest(12, 110)))
    assert rates(recorded) == pytest.approx([110], abs=3)
