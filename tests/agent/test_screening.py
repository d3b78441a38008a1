import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hsagent.models.catalogue import load_models
from hsagent.screening import Screening
from hsbridge.simulator import simulate

HEART = simulate(11, murmur=0.3, seed=4).samples
NOISE = np.random.default_rng(0).normal(0, 0.02, 40000)


@pytest.fixture(scope="module")
def models():
    return load_models()


def assess(models, blocks, **options):
    screening = Screening(models, 4000, **options)
    for block in blocks:
        screening.push(block)
    return screening.finish()


@settings(max_examples=8)
@given(cuts=st.lists(st.integers(0, len(HEART)), max_size=60))
def test_any_cut_into_blocks_gives_the_same_result(models, cuts):
    whole = assess(models, [HEART])
    assert set(whole.findings) == {model.label for model in models}
    assert assess(models, np.split(HEART, sorted(cuts))) == whole


def test_gain_and_polarity_leave_the_findings_alone(models):
    plain, turned = (assess(models, [gain * HEART]).findings for gain in (1, -0.125))
    assert turned == plain


def test_only_force_scores_poor_sound_and_it_stays_poor(models):
    assert assess(models, [NOISE]).findings == {}
    forced = assess(models, [NOISE], force=True)
    assert forced.status == "poor_signal" and forced.findings


def test_force_does_not_change_a_usable_recording(models):
    mixed = [HEART, NOISE]
    assert assess(models, mixed, force=True) == assess(models, mixed)
    assert assess(models, mixed).usable_s < 13


@pytest.mark.parametrize("rate_bpm", [45, 50, 60])
@pytest.mark.parametrize("seed", range(4))
def test_a_slow_hearts_rate_is_in_the_first_live_view(rate_bpm, seed):
    screening = Screening([], 4000)
    screening.push(simulate(4, heart_rate_bpm=rate_bpm, seed=seed).samples)
    assert screening.live().heart_rate_bpm == pytest.approx(rate_bpm, rel=0.1)


def test_the_live_view_has_a_rate_within_five_seconds_and_follows_the_signal():
    screening = Screening([], 4000)
    screening.push(HEART[:4000])
    assert screening.live().signal == "unknown"
    screening.push(HEART[4000:18000])
    live = screening.live()
    assert live.signal == "good" and live.heart_rate_bpm == pytest.approx(72, abs=5)
    screening.push(NOISE)
    live = screening.live()
    assert (live.signal, live.heart_rate_bpm) == ("poor", None)
