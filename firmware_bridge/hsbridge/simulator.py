"""A synthetic chest: heart sounds with their ECG and true states, at a Littmann CORE's level."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

PEAK = 3000 / 32768
IDLE_RMS = 18 / 32768
# Beats are laid out from before the start, so that a recording opens anywhere in a cycle.
_MARGIN_S = 2.5

Wave = NDArray[np.float64]


@dataclass(frozen=True)
class SimulatedRecording:
    """A synthetic heart sound, with its ECG and the true timing of its beats."""

    samples: NDArray[np.float32]
    ecg_mv: NDArray[np.float32]
    rate_hz: int
    heart_rate_bpm: float
    segments: list[tuple[float, float, str]]
    r_peaks_s: list[float]


@dataclass(frozen=True)
class _Beat:
    """One cycle's times from the start of its S1, which follows the R peak at once."""

    start_s: float
    s1_end_s: float
    s2_start_s: float
    s2_end_s: float
    length_s: float
    inspiration: float  # From 0 to 1.


def simulate(
    duration_s: float = 30.0,
    *,
    heart_rate_bpm: float = 72.0,
    murmur: float = 0.0,
    noise: float = 0.0,
    irregularity: float = 0.0,
    rate_hz: int = 4000,
    seed: int = 0,
) -> SimulatedRecording:
    """Synthesise one recording. Each `seed` is another chest, and always the same one.

    `murmur` is a systolic murmur, as loud as the heart sounds at 1. `noise` is room noise, which
    buries them at 1. `irregularity` scatters the beats, like atrial fibrillation at 1.
    """
    if not 35 <= heart_rate_bpm <= 200:
        raise ValueError(f"the heart rate must be from 35 to 200 bpm, not {heart_rate_bpm:g}")
    rng = np.random.default_rng(seed)
    time_s = np.arange(round((duration_s + 3 * _MARGIN_S) * rate_hz)) / rate_hz
    breath_hz = 0.12 + heart_rate_bpm / 600 * rng.uniform(0.8, 1.2)
    breath = np.sin(2 * np.pi * (breath_hz * time_s + rng.random()))
    beats = _rhythm(rng, duration_s, 60 / heart_rate_bpm, irregularity, breath, rate_hz)

    sound = _heart_sounds(rng, beats, time_s, rate_hz, murmur)
    sound += 0.022 * _band_noise(rng, len(time_s), rate_hz, 15, 55, order=2)
    sound += (
        0.006 * np.maximum(breath, -0.5 * breath) * _band_noise(rng, len(time_s), rate_hz, 90, 280)
    )
    sound += noise * _band_noise(rng, len(time_s), rate_hz, 20, 300, order=2)
    ecg_mv = _ecg(beats, time_s, rate_hz) + 0.04 * breath + rng.normal(0, 0.005, len(time_s))

    first = round(_MARGIN_S * rate_hz)
    kept = slice(first, first + round(duration_s * rate_hz))
    starts_s = [beat.start_s - _MARGIN_S for beat in beats]
    return SimulatedRecording(
        samples=(PEAK * sound[kept]).astype(np.float32),
        ecg_mv=ecg_mv[kept].astype(np.float32),
        rate_hz=rate_hz,
        heart_rate_bpm=60 / float(np.mean([beat.length_s for beat in beats])),
        segments=_segments(beats, duration_s),
        r_peaks_s=[start_s for start_s in starts_s if 0 <= start_s < duration_s],
    )


def idle_head(duration_s: float, rate_hz: int = 4000, seed: int = 0) -> NDArray[np.float32]:
    """What a chest piece hears in the air."""
    rng = np.random.default_rng(seed)
    hiss = _band_noise(rng, round(duration_s * rate_hz), rate_hz, 15, 120, order=2)
    return (IDLE_RMS * hiss).astype(np.float32)


def _rhythm(
    rng: np.random.Generator,
    duration_s: float,
    period_s: float,
    irregularity: float,
    breath: Wave,
    rate_hz: int,
) -> list[_Beat]:
    # Systole shortens far less than the cycle does, so diastole is the shorter at high rates.
    systole_s = min(0.335 * period_s**0.55, 0.42) * rng.uniform(0.96, 1.04)
    s1_s, s2_s = np.array([0.125, 0.10]) * min(period_s, 1.1) ** 0.42
    beats = []
    start_s = _MARGIN_S - period_s * rng.uniform(0.3, 1.0)
    while start_s < _MARGIN_S + duration_s:
        inspiration = float(breath[round(start_s * rate_hz)])
        sway = min(period_s, 1.0) * (rng.normal(0, 0.012) - 0.03 * inspiration)
        length_s = period_s * (1 + sway + irregularity * rng.uniform(-0.35, 0.35))
        s2_start_s = systole_s * rng.normal(1, 0.008)
        length_s = max(length_s, s2_start_s + s2_s + 0.04)
        beats.append(
            _Beat(start_s, s1_s, s2_start_s, s2_start_s + s2_s, length_s, (1 + inspiration) / 2)
        )
        start_s += length_s
    return beats


def _heart_sounds(
    rng: np.random.Generator, beats: list[_Beat], time_s: Wave, rate_hz: int, murmur: float
) -> Wave:
    s1_hz, s2_hz, s2_level = rng.uniform(42, 58), rng.uniform(58, 78), rng.uniform(0.55, 0.9)
    phases = rng.uniform(0, 2 * np.pi, 4)
    rumble = _band_noise(rng, len(time_s), rate_hz, 30, 130)
    turbulence = _band_noise(rng, len(time_s), rate_hz, 70, 260)
    sound = np.zeros(len(time_s))
    for beat in beats:
        span = slice(round(beat.start_s * rate_hz), round((beat.start_s + beat.s2_end_s) * rate_hz))
        t = time_s[span] - beat.start_s
        s1_s, s2_s = beat.s1_end_s, beat.s2_end_s - beat.s2_start_s
        split_s = s2_s * (0.12 + 0.2 * beat.inspiration)
        valves = [  # Mitral, tricuspid, aortic, pulmonary: onset, length, pitch and level.
            (0.0, 0.85 * s1_s, s1_hz, 0.85),
            (0.25 * s1_s, 0.75 * s1_s, 1.5 * s1_hz, 0.35),
            (beat.s2_start_s, 0.8 * s2_s, s2_hz, s2_level),
            (beat.s2_start_s + split_s, s2_s - split_s, 0.8 * s2_hz, 0.3 * s2_level),
        ]
        for (onset_s, length_s, pitch_hz, level), phase in zip(valves, phases, strict=True):
            age = np.clip((t - onset_s) / length_s, 0, 1)
            envelope = np.sin(np.pi * age**0.7) ** 2
            # A closing valve rings down in pitch as well as in level.
            turns = pitch_hz * rng.normal(1, 0.03) * length_s * (1.35 * age - 0.45 * age**2)
            ring = np.sin(2 * np.pi * turns + phase + rng.normal(0, 0.25)) + 0.16 * rumble[span]
            sound[span] += level * rng.normal(1.05 - 0.2 * beat.inspiration, 0.06) * envelope * ring
        ejection = np.clip((t - 0.6 * s1_s) / (beat.s2_start_s - 0.6 * s1_s), 0, 1)
        sound[span] += 0.35 * murmur * np.abs(np.sin(np.pi * ejection)) ** 0.7 * turbulence[span]
    return sound


def _ecg(beats: list[_Beat], time_s: Wave, rate_hz: int) -> Wave:
    ecg_mv = np.zeros(len(time_s))
    for beat in beats:
        span = slice(round((beat.start_s - 0.3) * rate_hz), round((beat.start_s + 0.6) * rate_hz))
        t = time_s[span] - beat.start_s
        pace = beat.s2_start_s / 0.33
        waves = [  # P, Q, R, S and T: centre, width and height. T ends as S2 begins.
            (-0.16 * pace, 0.022 * pace, 0.14),
            (-0.028, 0.008, -0.11),
            (0.0, 0.010, 1.15 - 0.1 * beat.inspiration),
            (0.028, 0.009, -0.24),
            (0.25 * pace, 0.04 * pace, 0.3),
        ]
        for centre_s, width_s, height_mv in waves:
            ecg_mv[span] += height_mv * np.exp(-0.5 * ((t - centre_s) / width_s) ** 2)
    return ecg_mv


def _segments(beats: list[_Beat], duration_s: float) -> list[tuple[float, float, str]]:
    segments = []
    for beat in beats:
        offsets_s = np.array([0, beat.s1_end_s, beat.s2_start_s, beat.s2_end_s, beat.length_s])
        edges_s = np.clip(beat.start_s + offsets_s - _MARGIN_S, 0, duration_s).tolist()
        for index, state in enumerate(("S1", "systole", "S2", "diastole")):
            if edges_s[index + 1] > edges_s[index]:
                segments.append((edges_s[index], edges_s[index + 1], state))
    return segments


def _band_noise(
    rng: np.random.Generator,
    count: int,
    rate_hz: int,
    low_hz: float,
    high_hz: float,
    order: int = 4,
) -> Wave:
    """Noise of unit power with Butterworth slopes, shaped in the frequency domain."""
    size = 1 << max(count, rate_hz).bit_length()
    hz = np.fft.rfftfreq(size, 1 / rate_hz)
    rising, falling = (hz / low_hz) ** (2 * order), (hz / high_hz) ** (2 * order)
    gain = np.sqrt(rising / (1 + rising) / (1 + falling))
    noise = np.fft.irfft(gain * rng.standard_normal(2 * len(hz)).view(np.complex128), size)
    return noise[:count] / noise.std()
