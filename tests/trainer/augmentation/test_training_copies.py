"""Murmurs, rhythms and rooms made in the sound, judged by the agent's own analysis."""

import numpy as np
import pytest
from scipy import signal

from hsagent.analysis.analyser import windows_of
from hsagent.analysis.inputs import beat
from hsagent.analysis.records import STATES, WHOLE_RECORDING
from hsagent.errors import UserError
from hsagent.screening import Screening
from hsbridge.simulator import simulate
from hstrainer.analysis.segment_matching import whole_cycles
from hstrainer.augmentation import rooms
from hstrainer.augmentation.murmur_sounds import MID_SYSTOLE, contrast_db, with_murmur
from hstrainer.augmentation.pacing import paced, read_rhythms, uneven_intervals
from hstrainer.augmentation.training_copies import Heartbeats, _in_a_room, training_copy


def heart(murmur=0.0):
    made = simulate(16, murmur=murmur, noise=0.02, rate_hz=2000, seed=6)
    rows = np.array([(start, end, STATES.index(state) + 1) for start, end, state in made.segments])
    return Heartbeats(made.samples.astype(float), whole_cycles(rows)[1:-1], made.ecg_mv)


HEALTHY = heart()


def screened(sound):
    screening = Screening([], 2000)
    screening.push(sound)
    return screening.finish()


@pytest.mark.parametrize("seed", range(10))
def test_a_murmur_sounds_in_its_own_part_of_the_cycle(seed):
    sound, murmur, _ = with_murmur(HEALTHY.sound, HEALTHY.cycles, np.random.default_rng(seed))
    added, power = sound - HEALTHY.sound, np.zeros(4)
    for bounds in (HEALTHY.cycles * 2000).astype(int):
        power += [np.sum(added[bounds[state] : bounds[state + 1]] ** 2) for state in range(4)]
    assert (power[3] > power[1]) == murmur.diastolic[0]


def test_a_murmur_in_the_sound_has_the_power_that_was_drawn_for_the_typical_beat():
    (before,) = windows_of(HEALTHY.sound, 2000, WHOLE_RECORDING)
    errors_db = []
    for seed in range(8):
        sound, murmur, phases = with_murmur(
            HEALTHY.sound, HEALTHY.cycles, np.random.default_rng(seed)
        )
        at = np.array([beat.phase_samples(cycle) for cycle in before.cycles[1:-1]])
        heard = beat.band_powers(sound - HEALTHY.sound, at).mean(axis=0)[phases].mean(axis=0)
        drawn = murmur.profiles[0][phases].mean(axis=0)
        errors_db.append(10 * np.log10(heard[drawn.argmax()] / drawn.max()))
    assert np.abs(errors_db).max() < 4


@pytest.mark.parametrize("seed", range(3))
def test_beats_laid_on_fibrillation_have_its_rate_and_read_as_irregular(seed):
    rng = np.random.default_rng(seed)
    intervals_s = 0.55 * np.exp(rng.normal(0, 0.22, 50)).clip(0.65)
    sound, cycles = paced(HEALTHY.sound, 2000, HEALTHY.cycles, intervals_s, rng)
    assert np.ptp(cycles, axis=1) == pytest.approx(intervals_s, abs=1e-3)
    found = screened(sound)
    assert found.rhythm == "irregular"
    assert found.heart_rate_bpm == pytest.approx(60 / intervals_s.mean(), abs=5)


def test_made_up_fibrillation_outlasts_the_time_asked_for():
    assert all(uneven_intervals(10, np.random.default_rng(seed)).sum() > 10 for seed in range(50))


@pytest.mark.parametrize("cells", ["maybe,0.8 0.7", "1,800 750", "1,0.8", "0,0.8 x"])
def test_a_bad_row_of_intervals_is_named(tmp_path, cells):
    (file := tmp_path / "rr.csv").write_text(
        f"subject,split,fibrillation,intervals_s\na,test,{cells}\n"
    )
    with pytest.raises(UserError, match="row 2"):
        read_rhythms(file)


@pytest.mark.parametrize("rate_hz", [2000, 4000, 44100])
@pytest.mark.parametrize("name", [name for name in rooms.STANDARD_ROOMS if name.endswith("dB")])
def test_a_standard_room_has_the_level_in_its_name(name, rate_hz):
    sound = simulate(4, rate_hz=rate_hz).samples.astype(float)
    noise = rooms.STANDARD_ROOMS[name](sound, rate_hz, np.random.default_rng(0)) - sound
    hz, power = signal.periodogram(sound, rate_hz)
    level_db = 10 * np.log10(noise.var() / (power[hz > 25].sum() * hz[1]))
    assert level_db == pytest.approx(float(name.split()[-2]), abs=0.5)


def test_no_room_in_training_hides_the_murmur_that_a_copy_is_labelled_with():
    ill = heart(0.15)
    assert contrast_db(ill.sound, ill.cycles, MID_SYSTOLE) > 8
    for seed in range(40):
        heard = _in_a_room(ill.sound, ill.cycles, MID_SYSTOLE, np.random.default_rng(seed))
        (window,) = windows_of(heard, 2000, WHOLE_RECORDING)  # Which cancels its tones.
        assert contrast_db(window.signal, ill.cycles - window.start_s, MID_SYSTOLE) > 3, seed


def test_copies_repeat_by_seed_and_keep_their_ecg_in_step():
    for seed in range(8):
        copy, again = (training_copy(HEALTHY, np.random.default_rng(seed)) for _ in range(2))
        assert np.array_equal(copy.sound, again.sound) and copy.murmur is None
        (window, *_) = windows_of(copy.sound, copy.rate_hz, ecg_mv=copy.ecg_mv)
        peaks = signal.find_peaks(window.ecg_mv, height=0.7, distance=600)[0]
        late = [np.abs(peaks - cycle.start).min() for cycle in window.cycles]
        assert np.median(late) < 160, seed
