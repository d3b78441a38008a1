from dataclasses import replace

import numpy as np
import pytest

from hsagent.analysis.analyser import windows_of
from hsagent.analysis.inputs import bands, find_input
from hsagent.analysis.records import WindowSpec
from hsagent.errors import UserError
from hsbridge.files import read_recording
from hstrainer.augmentation.copies import DEVICE_RATE_HZ, augment
from hstrainer.manifest.reading import read_manifests
from hstrainer.training import cache
from tests.support.cohort import write_cohort

INPUTS = ["bands_envelopes", "fusion_mdf"]


@pytest.fixture
def recordings(tmp_path, monkeypatch):
    monkeypatch.setenv("HSTRAIN_CACHE", str(tmp_path / "cache"))
    return read_manifests([write_cohort(tmp_path / "cohort", subjects=2)], "murmur")


def load(recordings, variants=(cache.CLEAN,)):
    return cache.load_examples([(r, variants) for r in recordings], INPUTS, WindowSpec())


def test_examples_are_what_the_agent_computes_and_are_computed_once(recordings, monkeypatch):
    load(recordings)
    monkeypatch.setattr(cache, "_windows", None)
    examples = load(recordings)
    sound = read_recording(recordings[1].path)
    windows = windows_of(sound.samples, sound.rate_hz)
    assert examples.owner.tolist() == [0, 0, 1, 1]
    for name, values in examples.batch(examples.rows_of([1])).items():
        assert values == pytest.approx(
            np.array([find_input(name).of(w) for w in windows]), abs=1e-3
        )


def test_a_replaced_recording_or_a_cut_cache_file_is_analysed_again(recordings):
    before = load(recordings).values["fusion_mdf"]
    for file in cache.cache_root().glob("*/*.npy"):
        file.write_bytes(file.read_bytes()[:200])
    cache._folder.cache_clear()
    recordings[0].path.write_bytes(recordings[1].path.read_bytes())
    assert np.array_equal(load(recordings).values["fusion_mdf"], before[[2, 3, 2, 3]])


def test_changing_how_an_input_is_computed_leaves_no_stale_values(recordings, monkeypatch):
    before = load(recordings).values["bands_envelopes"]
    monkeypatch.setattr(bands, "ZERO_DB", bands.ZERO_DB - 20)
    cache._folder.cache_clear()
    after = load(recordings).values["bands_envelopes"]
    assert (after - before)[..., : bands.BANDS] == pytest.approx(1, abs=0.01)


def test_copies_have_their_own_features_whichever_process_makes_them(recordings, monkeypatch):
    variants = [cache.CLEAN, cache.copy_variant(1), cache.copy_variant(2)]
    here = load(recordings, variants)
    features = here.values["fusion_mdf"]
    assert len(np.unique(features, axis=0)) == len(features) > here.clean.sum() == 4
    monkeypatch.setenv("HSTRAIN_CACHE", str(cache.cache_root() / "second"))
    monkeypatch.setattr(cache, "_RECORDINGS_FOR_A_WORKER", 3)
    monkeypatch.setattr(cache.os, "cpu_count", lambda: 3)
    assert np.array_equal(load(recordings, variants).values["fusion_mdf"], features)


def test_an_unreadable_file_is_named_with_its_row(recordings, tmp_path):
    (tmp_path / "notes.wav").write_text("not sound")
    with pytest.raises(UserError, match=r"row 3.*notes\.wav"):
        load([replace(recordings[1], path=tmp_path / "notes.wav")])


def test_augmenting_changes_the_tempo_and_keeps_the_ecg_in_step():
    time_s = np.arange(40_000) / 2000
    beats = np.exp(-(((time_s % 1 - 0.5) / 0.02) ** 2))
    periods = []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        sound, ecg = augment(beats * np.sin(2 * np.pi * 100 * time_s), 2000, beats, 10, rng)
        assert len(sound) == len(ecg) == pytest.approx(10 * DEVICE_RATE_HZ, abs=5)
        near_a_beat = np.convolve(ecg, np.ones(200), "same") > 1
        assert np.sum(sound[near_a_beat] ** 2) > 0.9 * np.sum(sound**2)
        periods.append(np.diff(np.flatnonzero(np.diff((ecg > 0.5).astype(int)) == 1)).mean())
    assert 0.88 < min(periods) / DEVICE_RATE_HZ < 0.97 < 1.03 < max(periods) / DEVICE_RATE_HZ < 1.13
