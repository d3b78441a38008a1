"""A recording as another stethoscope, in another room, might have heard it.

The sound itself is changed, before any analysis, so segmentation and features change with it.
"""

import numpy as np
import soxr
from scipy import signal

from hsagent.analysis.records import Signal
from hsbridge import adpcm

# Raise this with any change here, since cached copies are named by it.
AUGMENTATION_VERSION = 1
DEVICE_RATE_HZ = 4000


def augment(
    samples: Signal, rate_hz: int, ecg_mv: Signal | None, longest_s: float, rng: np.random.Generator
) -> tuple[Signal, Signal | None]:
    """An altered excerpt and its ECG, both at `DEVICE_RATE_HZ`."""
    tempo = float(np.exp(rng.uniform(-0.12, 0.12)))
    length = min(len(samples), round(longest_s * rate_hz * tempo))
    start = rng.integers(len(samples) - length + 1)
    excerpt = slice(start, start + length)
    sound = soxr.resample(np.asarray(samples[excerpt], float), rate_hz * tempo, DEVICE_RATE_HZ)
    if ecg_mv is not None:
        at = np.arange(len(sound)) * (rate_hz * tempo / DEVICE_RATE_HZ)
        ecg_mv = np.interp(at, np.arange(length), ecg_mv[excerpt])
    if len(sound) < DEVICE_RATE_HZ // 2 or not sound.any():
        return sound, ecg_mv

    # Rumble below the heart sounds would otherwise set the level of everything added.
    sound = _filtered(sound - sound.mean(), 2, 15, "highpass")
    if rng.random() < 0.5:
        sound = sound + _room_noise(len(sound), rng) * sound.std() * _gain(rng.uniform(-40, -18))
    sound = _chest_piece(sound, rng)
    if rng.random() < 0.2:
        sound = sound + _hum(len(sound), rng) * sound.std() * _gain(rng.uniform(-35, -15))
    peak = _gain(rng.uniform(-32, -8))  # A Littmann's heart sounds peak near -21 dB.
    sound = sound * (rng.choice([-1, 1]) * peak / np.quantile(np.abs(sound), 0.999))
    if rng.random() < 0.6:
        sound = adpcm.round_trip(sound).astype(float)
    return sound, ecg_mv


def _gain(level_db: float) -> float:
    return float(10 ** (level_db / 20))


def _filtered(sound: Signal, order: int, corner_hz: float, kind: str) -> Signal:
    sections = signal.butter(order, corner_hz, kind, fs=DEVICE_RATE_HZ, output="sos")
    return np.asarray(signal.sosfilt(sections, sound))


def _chest_piece(sound: Signal, rng: np.random.Generator) -> Signal:
    if rng.random() < 0.45:  # A diaphragm.
        sound = _filtered(sound, int(rng.integers(1, 5)), rng.uniform(25, 90), "highpass")
    if rng.random() < 0.3:  # A bell, or a thick chest wall.
        sound = _filtered(sound, int(rng.integers(1, 3)), rng.uniform(70, 220), "lowpass")
    if rng.random() < 0.6:  # The device's own band limit.
        sound = _filtered(sound, int(rng.integers(4, 9)), rng.uniform(250, 700), "lowpass")
    return sound


def _room_noise(length: int, rng: np.random.Generator) -> Signal:
    """Between pink and brown, swelling and fading as breath and distant voices do."""
    noise = _filtered(rng.standard_normal(length), 1, rng.uniform(30, 300), "lowpass")
    knots = rng.normal(0, rng.uniform(0, 0.8), 2 + 2 * length // DEVICE_RATE_HZ)
    noise *= np.exp(np.interp(np.linspace(0, len(knots) - 1, length), np.arange(len(knots)), knots))
    return noise / noise.std()


def _hum(length: int, rng: np.random.Generator) -> Signal:
    phase = 2 * np.pi * rng.choice([50, 60]) * np.arange(length) / DEVICE_RATE_HZ
    harmonics = [rng.random() / n * np.sin(n * phase + rng.uniform(0, 6.3)) for n in (1, 2, 3)]
    hum: Signal = np.sum(harmonics, axis=0)
    return hum / hum.std()
