"""A model that takes only an ECG: what it may hang on, and what it says when the lead is bad."""

import csv

import numpy as np
import pytest
import soundfile
from scipy import signal
from sklearn.metrics import roc_auc_score

import hsagent
from hsagent.analysis.ecg.faults import ECG_ADVICE
from hsagent.analysis.ecg.reading import EcgReading
from hsagent.analysis.inputs.ecg import WINDOW
from hsagent.screening import Screening
from hsbridge.simulator import simulate
from tests.support.ecg import RATE_HZ, drawn_ecg

NOISE = np.random.default_rng(0).standard_normal(20 * RATE_HZ)


@pytest.fixture(scope="module")
def models():
    return hsagent.load_models(["ischaemia"])


@pytest.fixture(scope="module")
def sound():
    return simulate(20, rate_hz=RATE_HZ, noise=0.05).samples


def screen(models, ecg_mv, samples=None):
    samples = np.zeros(len(ecg_mv)) if samples is None else samples
    return hsagent.analyze_array(samples, RATE_HZ, models=models, ecg_mv=ecg_mv)


def chance(assessment):
    return assessment.findings["ischaemia"].probability


def test_a_sunken_st_and_inverted_t_are_found_for_research_in_adults(models):
    healthy, ill = (screen(models, ecg) for ecg in (drawn_ecg(), drawn_ecg(-0.15, -0.08)))
    assert (healthy.status, healthy.heart_rate_bpm, healthy.usable_s) == ("ok", 75, 20)
    assert [a.findings["ischaemia"].positive for a in (healthy, ill)] == [False, True]
    assert models[0].scope.uses == {"adult": "research"}
    assert not hsagent.result_refers(ill)


def test_the_answer_is_the_same_beside_good_sound_noise_or_silence(models, sound):
    ecg_mv, with_murmur = drawn_ecg(0.1), [*models, *hsagent.load_models(["murmur"])]
    alone = screen(models, ecg_mv)
    for samples, status in ((sound, "ok"), (NOISE / 10, "poor_signal"), (0 * sound, "poor_signal")):
        assert screen(models, ecg_mv, samples) == alone
        both = screen(with_murmur, ecg_mv, samples)
        # A good ECG must not pass poor sound off as screened.
        assert (both.status, "murmur" in both.findings) == (status, status == "ok")
        assert chance(both) == chance(alone)


def test_gain_polarity_offset_and_hum_change_nothing(models):
    ecg_mv = drawn_ecg(0.1)
    hum = 0.2 * np.sin(2 * np.pi * 50 * np.arange(len(ecg_mv)) / RATE_HZ)
    expected = chance(screen(models, ecg_mv))
    for altered in (-ecg_mv, 0.01 * ecg_mv, 5 - 20 * ecg_mv, ecg_mv + hum):
        assert chance(screen(models, altered)) == pytest.approx(expected, abs=0.06)


def test_ten_seconds_at_100_hz_give_nearly_the_same_answer(models, tmp_path):
    ecg_mv = drawn_ecg(0.1, duration_s=10)
    counts = np.int16(1000 * signal.resample_poly(ecg_mv, 1, 20))
    soundfile.write(path := tmp_path / "ecg.flac", np.column_stack([0 * counts, counts]), 100)
    slow = hsagent.analyze_file(path, models=models, ecg="channel:2")
    assert chance(slow) == pytest.approx(chance(screen(models, ecg_mv)), abs=0.15)
    assert hsagent.analyze_file(path, models=models, ecg="channel:1").fault == "ecg_flat"


BAD_LEADS = {
    "off": ("ecg_flat", lambda sound: np.full(len(sound), 2.5)),
    "dither": ("ecg_flat", lambda sound: np.rint(NOISE) / 1000),
    "hiss": ("ecg_noise", lambda sound: NOISE),
    "wander": ("ecg_noise", lambda sound: np.cumsum(NOISE) / 100),
    "buried": ("ecg_noise", lambda sound: drawn_ecg() + 2 * NOISE),
    "heart sound": ("ecg_noise", lambda sound: 10 * sound),
    "clipped": ("ecg_clipping", lambda sound: np.minimum(drawn_ecg(), 0.5)),
    "holes": ("ecg_dropouts", lambda sound: np.where(NOISE > 0, np.nan, drawn_ecg())),
}


@pytest.mark.parametrize("kind", BAD_LEADS)
def test_a_bad_lead_gives_no_finding_and_names_the_cause(models, sound, kind):
    fault, make = BAD_LEADS[kind]
    alone = screen(models, make(sound), sound)
    assert (alone.status, alone.fault, alone.findings) == ("poor_signal", fault, {})
    assert alone.reason == ECG_ADVICE[fault]
    both = screen([*models, *hsagent.load_models(["murmur"])], make(sound), sound)
    assert (both.status, list(both.findings)) == ("ok", ["murmur"])
    assert both.skipped == {"ischaemia": ECG_ADVICE[fault]}


def test_a_short_broken_or_absent_ecg_gives_no_finding(models, sound):
    assert screen(models, drawn_ecg(duration_s=8)).fault == "ecg_too_short"
    screening = Screening(models, RATE_HZ)
    for _ in range(3):
        screening.push(sound[: 6 * RATE_HZ], drawn_ecg(duration_s=6))
        screening.gap(0.5)
    assert screening.finish().fault == "ecg_too_short"
    assert "needs an ECG" in screen(models, None, sound).skipped["ischaemia"]


def test_one_clear_window_in_minutes_of_noise_earns_no_finding(models):
    ecg_mv = np.concatenate([drawn_ecg(duration_s=11), NOISE, NOISE[::-1]])
    assert screen(models, ecg_mv).findings == {}


def test_how_the_ecg_is_cut_into_blocks_changes_nothing():
    ecg_mv = np.repeat(drawn_ecg(duration_s=18), 2)

    def windows(size):
        reading = EcgReading(2 * RATE_HZ, [WINDOW])
        blocks = np.split(ecg_mv, range(size, len(ecg_mv), size))
        return [w for block in blocks for w in reading.push(block, block)] + reading.finish()

    whole, pieces = windows(len(ecg_mv)), windows(777)
    assert [w.start_s for w in whole] == [w.start_s for w in pieces] == [0, 5, 8]
    assert all(np.array_equal(a.ecg_mv, b.ecg_mv) for a, b in zip(whole, pieces, strict=True))


def test_people_whom_the_model_never_met(models, shared_data):
    with (shared_data / "ecg" / "manifest.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["split"] == "test"][::4]
    found = [hsagent.analyze_file(shared_data / "ecg" / r["ecg"], models=models) for r in rows]
    pairs = [(r["ischaemia"], chance(a)) for r, a in zip(rows, found, strict=True) if a.findings]
    assert len(pairs) > 0.9 * len(rows)
    assert roc_auc_score(*zip(*pairs, strict=True)) > 0.85


def test_a_child_is_not_checked_and_the_silence_is_not_blamed(models):
    ecg_mv = drawn_ecg()
    found = hsagent.analyze_array(0 * ecg_mv, RATE_HZ, models=models, ecg_mv=ecg_mv, age_years=8)
    assert (found.status, found.findings) == ("ok", {})
    assert found.skipped == {"ischaemia": "This model is for adults only."}
