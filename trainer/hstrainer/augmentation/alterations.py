"""Real heartbeats altered into rarer ones, which the gate must still let through.

`cycles` holds the five boundaries of each cycle, in seconds.
"""

from itertools import pairwise

import numpy as np
from numpy.random import Generator
from scipy import signal

from hsagent.analysis.records import Signal


def make_irregular(samples: Signal, rate_hz: int, cycles: Signal, rng: Generator) -> Signal:
    """Vary the length of each diastole and the strength of each beat, as fibrillation does."""
    return respace(samples, rate_hz, cycles, rng)[0]


def respace(samples: Signal, rate_hz: int, cycles: Signal, rng: Generator) -> tuple[Signal, Signal]:
    """The sound of `make_irregular`, and its cycles."""
    edges = np.round(cycles * rate_hz).astype(int).clip(0, len(samples) - 1)
    pieces = []
    for start, _, _, diastole, end in edges:
        margin = (end - diastole) // 4
        quiet = samples[diastole + margin : end - margin + 1]
        wanted = max(1, int((end - diastole) * np.exp(rng.uniform(-0.8, 0.7))) - 2 * margin)
        quiet = np.pad(quiet, (0, max(0, wanted - len(quiet))), mode="reflect")[:wanted]
        # A ramp closes the step at the splice, which would otherwise click.
        quiet = quiet + np.linspace(0, samples[end - margin] - quiet[-1], wanted)
        pieces.append(np.r_[samples[start : diastole + margin], quiet, samples[end - margin : end]])
    starts = np.cumsum([0, *map(len, pieces)])
    middles = [(a + b) / 2 for a, b in pairwise(starts)]
    strength = np.interp(np.arange(starts[-1]), middles, np.exp(rng.normal(0, 0.3, len(pieces))))
    moved = np.column_stack([edges[:, :4] - edges[:, :1] + starts[:-1, None], starts[1:]])
    return (np.concatenate(pieces) - samples.mean()) * strength, moved / rate_hz


def _during(length: int, rate_hz: int, spans_s: Signal, shape: tuple[float, ...]) -> Signal:
    """An outline that follows `shape` through each span, and is zero between them."""
    times_s = np.linspace(spans_s[:, 0], spans_s[:, 1], len(shape) + 2).T.ravel()
    outline = np.tile([0, *shape, 0], len(spans_s))
    return np.interp(np.arange(length) / rate_hz, times_s, outline)


def add_murmur(
    samples: Signal, rate_hz: int, cycles: Signal, rng: Generator, systolic_too: bool = False
) -> Signal:
    """A systolic murmur, a diastolic one or both, from faint to far louder than the sounds."""
    low_hz = rng.uniform(30, 250)
    band = signal.butter(
        2, [low_hz, low_hz * rng.uniform(1.5, 3)], "band", fs=rate_hz, output="sos"
    )
    turbulence = signal.sosfilt(band, rng.standard_normal(len(samples)))
    overlap_s = rng.uniform(0, 0.05) * np.array([-1, 1])
    systolic = _during(
        len(samples), rate_hz, cycles[:, 1:3] + overlap_s, tuple(rng.uniform(0.15, 1, 3) ** 1.5)
    )
    diastolic = _during(len(samples), rate_hz, cycles[:, 3:5], (1, 0.6, 0.3, rng.random()))
    outline = [systolic, systolic, systolic + 0.4 * diastolic, 0.5 * diastolic][
        rng.integers(4 - systolic_too)
    ]
    level = samples.std() / turbulence.std() * 10 ** rng.uniform(-0.3, 1)
    murmuring = samples + level * outline * turbulence
    if rng.random() < 0.35:  # The loudest murmurs drive a stethoscope to its limit.
        limit = np.quantile(np.abs(murmuring), rng.uniform(0.85, 0.97))
        murmuring = np.clip(murmuring, -limit, limit)
    return np.asarray(murmuring)


def add_extra_sound(samples: Signal, rate_hz: int, cycles: Signal, rng: Generator) -> Signal:
    """A third or fourth sound, an opening snap or a click, in every cycle."""
    anchor, earliest_s, latest_s = [
        (3, 0.04, 0.13),
        (4, -0.1, -0.04),
        (3, 0, 0.05),
        (1, 0.04, 0.1),
    ][rng.choice(4, p=[0.4, 0.35, 0.15, 0.1])]
    centres_s = cycles[:, anchor] + rng.uniform(earliest_s, latest_s)
    time_s = np.arange(len(samples)) / rate_hz
    nearest = np.searchsorted((centres_s[1:] + centres_s[:-1]) / 2, time_s)
    from_s = time_s - centres_s[nearest]
    tone = np.sin(2 * np.pi * np.exp(rng.uniform(np.log(30), np.log(180))) * from_s)
    outline = np.exp(-np.minimum((from_s / rng.uniform(0.007, 0.02)) ** 2 / 2, 30))
    return np.asarray(samples + samples.std() * rng.uniform(0.7, 4) * tone * outline)


def cancel_noise(samples: Signal, rate_hz: int, rng: Generator) -> Signal:
    """Push the quiet between the sounds far down, as a noise-cancelling stethoscope does."""
    band = signal.butter(2, rng.uniform(20, 70), "highpass", fs=rate_hz, output="sos")
    sound = signal.sosfilt(band, samples - samples[0])
    power = np.convolve(sound**2, np.hanning(rate_hz // 25), "same") + 1e-30
    knee = np.quantile(power, rng.uniform(0.55, 0.75))
    return np.asarray(sound * np.clip(power / knee, 0.03, 1) ** rng.uniform(0.5, 2))
