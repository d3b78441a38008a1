"""`too_noisy`: whether a murmur could have been heard."""

import numpy as np
import pytest
from scipy import signal

from hsagent.messages.describing import describe_assessment
from hsagent.models.catalogue import load_models
from hsagent.screening import Screening
from hsbridge.simulator import simulate

HEART = simulate(12, seed=4).samples.astype(float)
RNG = np.random.default_rng(0)
HISS = signal.sosfilt(
    signal.butter(4, 120, "highpass", fs=4000, output="sos"), RNG.standard_normal(len(HEART))
)
BURSTS = HISS * 10 ** np.interp(np.arange(len(HEART)) / 1000, range(49), RNG.uniform(-0.5, 0.5, 49))


def screened(sound, models=()):
    screening = Screening(models, 4000)
    screening.push(sound)
    return screening.finish()


@pytest.mark.parametrize("gain", [1, -1e-3])
@pytest.mark.parametrize(("noise", "named"), [(0 * HISS, None), (HISS, "fan"), (BURSTS, "voices")])
def test_a_clear_heartbeat_over_a_high_floor_is_too_noisy_with_its_cause(noise, named, gain):
    found = screened(gain * (HEART + 2 * HEART.std() * noise))
    assert (found.status, found.too_noisy, found.noise) == ("ok", bool(named), named)
    assert found.heart_rate_bpm == pytest.approx(72, abs=2)
    assert ("switch off fans" in describe_assessment("", found)) == (named == "fan")


def test_a_loud_murmur_is_still_found_through_the_noise():
    loud = simulate(12, murmur=1.5, seed=4).samples + 2 * HEART.std() * HISS
    assert screened(loud, load_models(["murmur"])).findings["murmur"].positive


def test_the_live_display_warns_within_five_seconds_and_stops_when_the_fan_does():
    screening, warned = Screening([], 4000), []
    sound = np.r_[HEART[:24000] + 2 * HEART.std() * HISS[:24000], HEART[24000:]]
    for start in range(0, len(sound), 2000):
        screening.push(sound[start : start + 2000])
        warned.append(screening.live().noise)
    assert warned[9] == "fan" and warned[-1] is None
