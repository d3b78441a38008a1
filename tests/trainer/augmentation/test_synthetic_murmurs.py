"""Nuisance and synthetic murmurs, on the typical beat of a simulated heart."""

import numpy as np
import pytest

from hsagent.analysis.analyser import windows_of
from hsagent.analysis.inputs import beat, find_input
from hsbridge.simulator import simulate
from hstrainer.augmentation.nuisance import add_nuisance
from hstrainer.augmentation.synthetic_murmurs import KINDS, add_murmurs

SYSTOLE, DIASTOLE = beat.STATE_OF_PHASE == 1, beat.STATE_OF_PHASE == 3


def batch(murmur):
    heart = simulate(6, murmur=murmur, noise=0.1)
    profile = find_input("beat_profile").of(windows_of(heart.samples, heart.rate_hz)[0])
    return np.repeat(profile[None], 400, axis=0)


def systole_over_diastole_db(profiles):
    levels_db = profiles[..., 1] * beat.DB_PER_UNIT
    return levels_db[:, SYSTOLE].mean(axis=1) - levels_db[:, DIASTOLE].mean(axis=1)


def test_each_kind_of_murmur_lies_in_its_own_phase_and_pitch():
    healthy = batch(0)
    added = add_murmurs(healthy, np.random.default_rng(0))
    change_db = systole_over_diastole_db(added.profiles) - systole_over_diastole_db(healthy)
    for kind, (_, lowest_hz, highest_hz) in KINDS.items():
        own = change_db[added.kind == kind].mean(axis=0)
        assert (own.sum() < 0) == (kind in ("decrescendo", "rumble")), kind
        pitch_hz = 2 ** np.average(np.log2(beat.CENTRES_HZ), weights=np.abs(own))
        assert lowest_hz <= pitch_hz <= highest_hz, kind
    assert added.severity[added.diastolic].min() == 2
    assert added.severity[added.kind == "flow"].max() == 1


def test_nuisance_is_fresh_each_time_and_neither_makes_nor_hides_a_murmur():
    rng, healthy, ill = np.random.default_rng(0), batch(0), batch(0.7)
    before = healthy.copy()
    varied = add_nuisance(healthy, rng)
    assert np.array_equal(healthy, before)
    assert len(np.unique(varied[:, 10, 5, 1])) > 390
    assert varied.mean(axis=(1, 3)) == pytest.approx(0, abs=0.05)
    band = systole_over_diastole_db(ill)[0].argmax()
    well_db = systole_over_diastole_db(varied)[:, band]
    ill_db = systole_over_diastole_db(add_nuisance(ill, rng))[:, band]
    assert abs(np.median(well_db) - systole_over_diastole_db(healthy)[0, band]) < 1
    assert np.mean(ill_db[:, None] > well_db) > 0.95
