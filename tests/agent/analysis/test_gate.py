import shutil
import subprocess

import numpy as np
import pytest
import soundfile

from hsagent.analysis.faults import ADVICE
from hsagent.analysis.quality.gate import bundled_gate
from hsagent.screening import Screening
from hsbridge.simulator import idle_head, simulate

TIME_S = np.arange(48000) / 4000
WHITE = np.random.default_rng(0).normal(0, 0.05, len(TIME_S))
HEART = simulate(12, seed=2).samples


def assess(samples, rate_hz=4000):
    screening = Screening([], rate_hz)
    screening.push(samples)
    return screening.finish()


def tune():
    pitch_hz = np.array([220, 262, 330, 294, 196])[(TIME_S * 2).astype(int) % 5]
    return np.sin(2 * np.pi * pitch_hz * TIME_S) * np.exp(-6 * (TIME_S % 0.5)) + WHITE / 50


NOT_HEARTS = {
    "silence": (np.zeros(48000), {"silence"}),
    "noise, then exact zeros": (np.r_[WHITE[:4000], np.zeros(16000)], {"silence"}),
    "white noise": (WHITE, {"no_heartbeat", "noise"}),
    "brown noise": (WHITE.cumsum(), {"no_heartbeat", "noise"}),
    "idle head": (idle_head(12), {"no_heartbeat", "noise"}),
    "hum": (np.sin(2 * np.pi * 50 * TIME_S) + WHITE / 10, {"hum"}),
    "music": (tune(), {"voices"}),
    "pulsing noise": (WHITE * (1 + np.sin(2 * np.pi * 1.2 * TIME_S)) ** 2, {"noise", "rubbing"}),
    "clipped heart": (np.clip(HEART * 1000, -1, 1), {"clipping"}),
    "an ECG": (simulate(12, seed=2).ecg_mv / 2, set(ADVICE)),
    "short heart": (HEART[:12000], {"too_short"}),
}


@pytest.mark.parametrize("name", NOT_HEARTS)
def test_what_is_not_a_clear_heart_is_refused_with_its_reason(name):
    samples, faults = NOT_HEARTS[name]
    found = assess(samples)
    assert (found.status, found.heart_rate_bpm) == ("poor_signal", None)
    assert found.fault in faults and found.reason == ADVICE[found.fault]


@pytest.mark.skipif(not shutil.which("espeak-ng"), reason="needs espeak-ng")
@pytest.mark.parametrize("voice", ["en", "sw+f3"])
def test_a_speech_synthesiser_that_the_gate_never_met_is_refused(voice, tmp_path):
    words = "Please sit down and breathe normally while I listen to your chest. " * 3
    subprocess.run(["espeak-ng", "-v", voice, "-w", tmp_path / "said.wav", words], check=True)
    assert assess(*soundfile.read(tmp_path / "said.wav")).fault == "voices"


@pytest.mark.parametrize("illness", [{}, {"murmur": 1.5}, {"irregularity": 1}])
@pytest.mark.parametrize("rate_bpm", [35, 72, 160, 200])
def test_sick_and_well_hearts_pass_with_their_rate(rate_bpm, illness):
    heart = simulate(20, heart_rate_bpm=rate_bpm, seed=5, **illness)
    found = assess(heart.samples)
    assert found.status == "ok"
    tolerance = 0.12 if "irregularity" in illness else 0.02
    assert found.heart_rate_bpm == pytest.approx(heart.heart_rate_bpm, rel=tolerance)


def test_a_few_good_seconds_do_not_carry_a_long_bad_recording():
    found = assess(np.r_[HEART[:24000], np.tile(WHITE, 4)])
    assert found.status == "poor_signal" and found.usable_s >= 5


def test_constant_dropouts_are_named():
    broken = HEART.copy()
    broken[::9000] = np.nan
    assert assess(broken).fault == "dropouts"


def test_every_fault_of_the_gate_has_advice():
    assert set(bundled_gate().faults) <= set(ADVICE)
