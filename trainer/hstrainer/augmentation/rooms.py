"""What a kiosk's room, or a phone's processing, does to a recording.

`STANDARD_ROOMS` are those in which models are measured. Training draws from a wider range of the
same kinds. A level is in dB against the recording's RMS above 25 Hz.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
import soxr
from numpy.random import Generator
from scipy import fft, signal

from hsagent.analysis.records import Signal
from hstrainer.augmentation import interference

Noise = Callable[[int, int, Generator], Signal]  # From a length and a rate in Hz.
Room = Callable[[Signal, int, Generator], Signal]  # From the sound and its rate in Hz.


def mains_hum(length: int, rate_hz: int, rng: Generator) -> Signal:
    """50 or 60 Hz, drifting as a weak grid does, and mostly with odd harmonics."""
    drift = rng.uniform(0, 0.002) * _slow(length, rate_hz, rng.uniform(0.05, 0.3), rng)
    pitch_hz = rng.choice([50, 60]) * (1 + rng.normal(0, 0.003) + drift)
    orders = np.arange(1, rng.integers(5, 12))
    strengths = rng.uniform(0.3, 1, len(orders)) / orders ** rng.uniform(0.5, 1.5)
    strengths[1::2] *= rng.choice([0, 0.3, 1])
    return _note(pitch_hz, strengths, rate_hz, rng)


def generator(length: int, rate_hz: int, rng: Generator) -> Signal:
    """An engine's firing note, whose speed and strength wander with its load."""
    hunting = rng.uniform(0.003, 0.013) * _slow(length, rate_hz, rng.uniform(0.1, 0.45), rng)
    pitch_hz = rng.choice([25, 30, 50, 60], p=[0.35, 0.35, 0.15, 0.15]) * rng.uniform(0.93, 1.05)
    orders = np.arange(1, rng.integers(8, 17))
    strengths = rng.uniform(0.3, 1, len(orders)) / orders ** rng.uniform(0.6, 1.4)
    swell = 1 + rng.uniform(0, 0.05) * _slow(length, rate_hz, 0.2, rng)
    return _note(pitch_hz * (1 + hunting), strengths, rate_hz, rng) * swell


def fan(length: int, rate_hz: int, rng: Generator) -> Signal:
    """A rush of air, strongest at low pitch, which the blades chop a little."""
    hz = fft.rfftfreq(size := fft.next_fast_len(length, real=True), 1 / rate_hz)
    shape = (1 + (hz / rng.uniform(50, 250)) ** 2) ** -rng.uniform(0.3, 0.7)
    rush = fft.irfft(fft.rfft(rng.standard_normal(size)) * shape, size)[:length]
    chop = np.sin(2 * np.pi * rng.uniform(3, 25) / rate_hz * np.arange(length))
    return np.asarray(rush * (1 + rng.uniform(0, 0.2) * chop))


def hiss(length: int, rate_hz: int, rng: Generator) -> Signal:
    """White noise up to 2000 Hz, so that the recording's rate doesn't change its density."""
    return _at_rate(interference.white_noise, length, rate_hz, rng)


def voices(length: int, rate_hz: int, rng: Generator) -> Signal:
    """People talking nearby."""
    return _at_rate(interference.speech, length, rate_hz, rng)


def breathing(length: int, rate_hz: int, rng: Generator) -> Signal:
    """Breath sounds."""
    return _at_rate(interference.breathing, length, rate_hz, rng)


def knocking(length: int, rate_hz: int, rng: Generator) -> Signal:
    """Doors, footsteps and fingers on the chest piece."""
    return _at_rate(interference.knocking, length, rate_hz, rng)


def gain_control(sound: Signal, rate_hz: int, rng: Generator) -> Signal:
    """A phone's automatic gain: it ducks at each heart sound, and swells in the quiet after it."""
    level_db = _held_level_db(sound, rate_hz, rng.choice([0, 0.005, 0.02]), rng.uniform(10, 90))
    below_db = np.quantile(level_db, 0.98) - level_db
    return np.asarray(
        sound * _gain(np.minimum(rng.uniform(0.5, 1) * below_db, rng.uniform(10, 30)))
    )


def noise_gate(
    sound: Signal, rate_hz: int, rng: Generator, depth_db: tuple[float, float] = (6, 30)
) -> Signal:
    """A phone's noise gate: it turns down whatever is quiet, soft murmurs included."""
    level_db = _held_level_db(sound, rate_hz, rng.uniform(0.01, 0.04), rng.uniform(100, 600))
    below_db = np.maximum(np.quantile(level_db, rng.uniform(0.3, 0.7)) - level_db, 0)
    gain = _gain(-np.minimum(below_db * rng.uniform(1, 3.5) ** 2, rng.uniform(*depth_db)))
    return sound * _smoothed(gain, round(rate_hz * rng.uniform(0.004, 0.02)))


def noise_reduction(sound: Signal, rate_hz: int, rng: Generator) -> Signal:
    """A phone's spectral subtraction: each pitch's steady level is taken out of it."""
    size = 2 ** round(np.log2(0.05 * rate_hz))
    spectra = signal.stft(sound, nperseg=size, noverlap=size * 3 // 4)[2]
    power = np.abs(spectra) ** 2 + 1e-30
    steady = np.quantile(power, rng.uniform(0.3, 0.6), axis=1, keepdims=True)
    gain = np.sqrt(np.maximum(1 - steady / power, 10 ** rng.uniform(-2, -0.6)))
    return np.asarray(
        signal.istft(spectra * gain, nperseg=size, noverlap=size * 3 // 4)[1][: len(sound)]
    )


def with_noise(
    sound: Signal, rate_hz: int, rng: Generator, noise: Noise, level_db: float
) -> Signal:
    return sound + noise_for(sound, rate_hz, noise(len(sound), rate_hz, rng), level_db)


def noise_for(sound: Signal, rate_hz: int, noise: Signal, level_db: float) -> Signal:
    """`noise`, scaled to lie `level_db` above the sound."""
    high_pass = signal.butter(4, 25, "highpass", fs=rate_hz, output="sos")
    level = signal.sosfilt(high_pass, sound - sound[0]).std() * _gain(level_db)
    return np.asarray(noise * level / (noise.std() + 1e-30))


STANDARD_ROOMS: dict[str, Room] = {
    "hum, -30 dB": partial(with_noise, noise=mains_hum, level_db=-30),
    "hum, -15 dB": partial(with_noise, noise=mains_hum, level_db=-15),
    "generator, -20 dB": partial(with_noise, noise=generator, level_db=-20),
    "fan, -35 dB": partial(with_noise, noise=fan, level_db=-35),
    "fan, -20 dB": partial(with_noise, noise=fan, level_db=-20),
    "hiss, -20 dB": partial(with_noise, noise=hiss, level_db=-20),
    "voices, -20 dB": partial(with_noise, noise=voices, level_db=-20),
    "gain control": gain_control,
    "noise gate": partial(noise_gate, depth_db=(10, 40)),
}


def _gain(level_db: Signal | float) -> Signal:
    return np.asarray(np.exp(level_db * (np.log(10) / 20)))


def _slow(length: int, rate_hz: int, around_hz: float, rng: Generator) -> Signal:
    """A smooth wandering with a deviation of about 1."""
    time_s = np.arange(length, dtype=np.float32) / rate_hz
    speeds = (2 * np.pi * around_hz * rng.uniform(0.4, 1.3, (3, 1))).astype(np.float32)
    waves = np.sin(speeds * time_s + rng.uniform(0, 6.3, (3, 1)).astype(np.float32))
    return np.asarray(0.8 * waves.sum(axis=0), float)


def _note(pitch_hz: Signal, strengths: Signal, rate_hz: int, rng: Generator) -> Signal:
    turns = np.cumsum(pitch_hz) / rate_hz % 1
    audible = strengths[: int(0.45 * rate_hz / pitch_hz.max())]
    return interference.harmonics(2 * np.pi * turns, audible, rng)


def _at_rate(
    make: Callable[[int, Generator], Signal], length: int, rate_hz: int, rng: Generator
) -> Signal:
    sound = make(length * interference.RATE_HZ // rate_hz + 8, rng)
    return np.resize(soxr.resample(sound, interference.RATE_HZ, rate_hz), length)


def _smoothed(values: Signal, size: int) -> Signal:
    if size < 2:
        return values
    window = np.hanning(size + 2)[1:-1]
    return np.asarray(signal.oaconvolve(values, window / window.sum(), "same"))


def _held_level_db(sound: Signal, rate_hz: int, attack_s: float, release_db_s: float) -> Signal:
    """The sound's level as a peak meter shows it, falling by `release_db_s` each second."""
    power = np.abs(_smoothed((sound - sound.mean()) ** 2, round(attack_s * rate_hz)))
    fall_db = release_db_s / rate_hz * np.arange(len(sound))
    level_db = 10 * np.log10(power + 1e-9 * power.max() + 1e-30)
    return np.asarray(np.maximum.accumulate(level_db + fall_db) - fall_db)
