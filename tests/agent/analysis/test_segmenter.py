import numpy as np
import pytest

from hsagent.analysis.analyser import Analyser
from hsagent.analysis.records import STATES
from hsagent.analysis.segmenter import viterbi
from hsagent.screening import Screening
from hsbridge.simulator import simulate
from hstrainer.analysis.segment_matching import count_sounds, f1
from tests.support.heartbeats import above_rumble


def rows(segments):
    return np.array([(start, end, STATES.index(state) + 1) for start, end, state in segments])


@pytest.mark.parametrize("murmur", [0, 1])
@pytest.mark.parametrize("rate_bpm", [35, 55, 80, 120, 160, 200])
def test_sounds_are_found_at_every_rate(rate_bpm, murmur):
    heart = simulate(20, heart_rate_bpm=rate_bpm, murmur=murmur, seed=1)
    analyser = Analyser(heart.rate_hz, keep_segments=True)
    analyser.push(heart.samples)
    analyser.finish()
    assert f1(*count_sounds(rows(analyser.segments), rows(heart.segments))) > 0.93


def amid_rumble(rumble_hz):
    """F1 of S1 and S2, and the gate's verdict on the recording."""
    screening = Screening([], 2000, keep_segments=True)
    screening.push(above_rumble(rumble_hz))
    status = screening.finish().status
    beat = np.array([[-0.06, 0.06, 1], [0.06, 0.26, 2], [0.26, 0.36, 3], [0.36, 0.77, 4]])
    labels = np.vstack([np.add(beat, [at_s, at_s, 0]) for at_s in np.arange(0.4, 14, 60 / 72)])
    return f1(*count_sounds(rows(screening.segments), labels)), status


@pytest.mark.parametrize("rumble_hz", [60, 150])
def test_the_beat_is_followed_in_the_bands_above_a_rumble(rumble_hz):
    found, status = amid_rumble(rumble_hz)
    assert found > 0.93 and status == "ok"


def test_a_steady_upper_band_outweighs_another_pulse_below_it():
    below = simulate(15, heart_rate_bpm=95, irregularity=1, rate_hz=2000).samples
    hz = np.fft.rfftfreq(len(below), 1 / 2000)
    below = np.fft.irfft(np.fft.rfft(below) / (1 + (hz / 90) ** 8))
    analyser = Analyser(2000, keep_segments=True)
    analyser.push(above_rumble(60) + 2 * below / below.std())
    analyser.finish()
    starts_s = [s.start_s for s in analyser.segments[1:] if s.state == "S1"]
    assert len(starts_s) > 15 and np.abs(np.diff(starts_s) - 60 / 72).max() < 0.09


def test_a_rumble_that_hides_the_beat_in_every_band_is_refused():
    assert amid_rumble(260)[1] == "poor_signal"


def every_score(evidence, durations, start=0, state=None):
    """Walk all paths: the oracle for the dynamic programme."""
    frames = len(evidence)
    for now in range(4) if state is None else [state]:
        for length in range(1, min(durations.shape[1], frames - start) + 1):
            end = start + length
            cut_short = start == 0 or end == frames
            chance = durations[now, length - 1 :].sum() if cut_short else durations[now, length - 1]
            if chance:
                score = np.log(chance) + evidence[start:end, now].sum()
                score += 0 if cut_short else viterbi.STATE_BONUS
                if end == frames:
                    yield score, [now] * length
                else:
                    for rest, path in every_score(evidence, durations, end, (now + 1) % 4):
                        yield score + rest, [now] * length + path


@pytest.mark.parametrize("compiled", [True, False])
@pytest.mark.parametrize("seed", range(8))
def test_viterbi_agrees_with_brute_force(seed, compiled, monkeypatch):
    if not compiled:
        monkeypatch.setattr(viterbi, "_viterbi", None)
    elif not viterbi.COMPILED:
        pytest.skip("the C kernel was not built")
    rng = np.random.default_rng(seed)
    evidence, support = rng.normal(0, 2, (3 + seed, 4)), rng.normal(size=2)
    durations = rng.dirichlet(np.ones(4), (2, 4))
    durations[1, :, 0] = 0
    best = max(
        (score + support[k], path)
        for k in (0, 1)
        for score, path in every_score(evidence, durations[k])
    )
    path, score = viterbi.best_path(evidence, durations, support)
    assert score == pytest.approx(best[0])
    assert path.tolist() == best[1]
