"""Puts a sound through another stethoscope, in another room."""

from collections.abc import Sequence

import numpy as np
import soxr
from numpy.random import Generator
from scipy import fft

from hsagent.analysis.records import Signal
from hstrainer.augmentation.backgrounds import Background
from hstrainer.augmentation.interference import KINDS, RATE_HZ, interference, rumble

_OCTAVES_HZ = np.array([15.0, 30, 60, 120, 240, 480, 960])


def level(sound: Signal, rate_hz: int) -> float:
    """The deviation of what lies in the heart's band, of 25 to 400 Hz."""
    size = fft.next_fast_len(len(sound), real=True)
    band = fft.rfft(sound - sound.mean(), size)[25 * size // rate_hz : 400 * size // rate_hz]
    return float(np.sqrt(2 * np.vdot(band, band).real / size / len(sound))) + 1e-30


def mix(sound: Signal, noise: Signal, rate_hz: int, noise_db: float) -> Signal:
    """`sound`, with `noise` at `noise_db` above it."""
    gain = level(sound, rate_hz) / max(level(noise, rate_hz), 1e-12) * 10 ** (noise_db / 20)
    return np.asarray(sound + gain * noise)


def recolour(sound: Signal, rate_hz: int, rng: Generator) -> Signal:
    """A smooth random response, from a bell's to a diaphragm's."""
    gains_db = np.cumsum(rng.normal(rng.uniform(-5, 9), 4, len(_OCTAVES_HZ)))
    size = fft.next_fast_len(len(sound), real=True)
    octave = np.log2(np.maximum(fft.rfftfreq(size, 1 / rate_hz), 1))
    response = 10 ** (np.interp(octave, np.log2(_OCTAVES_HZ), gains_db - gains_db[2]) / 20)
    return np.asarray(fft.irfft(fft.rfft(sound - sound.mean(), size) * response, size))[
        : len(sound)
    ]


class Noises:
    """Draws excerpts of real and synthetic sounds that are not the heart being listened to."""

    def __init__(self, real: Sequence[Background], synthetic: int, rng: Generator) -> None:
        def made(sound: Signal, kind: str) -> Background:
            return Background(soxr.resample(sound, RATE_HZ, 2000), 2000, kind, "train", True)

        kinds, length = [*KINDS, "music", "ticking", "rubbing", "rubbing", "music"], 10 * RATE_HZ
        self._rng, self._real = rng, list(real)
        self._heartless = [background for background in real if background.heartless]
        self._rumbles = [made(rumble(length, rng), "rumble") for _ in range(synthetic // 3 + 1)]
        self._synthetic = [
            made(interference(kind, length, rng), kind)
            for kind in (kinds[n % len(kinds)] for n in range(synthetic))
        ]

    def _draw(self, among: Sequence[Background], length: int, rate_hz: int) -> Signal:
        among = among or self._synthetic
        return among[int(self._rng.integers(len(among)))].excerpt(length, rate_hz, self._rng)

    def alone(self, length: int, rate_hz: int) -> Signal:
        """A sound with no heart in it."""
        rng = self._rng
        sound = self._draw(self._heartless if rng.random() < 0.5 else (), length, rate_hz)
        return self.around(sound, rate_hz, heartless=True) if rng.random() < 0.6 else sound

    def around(
        self, sound: Signal, rate_hz: int, loudest_db: float = 3, heartless: bool = False
    ) -> Signal:
        """`sound` through another response, with rumble, hiss and other sounds by chance.

        Rumble may be 14 dB louder than `loudest_db`, since it leaves the upper bands clear.
        """
        rng, length = self._rng, len(sound)
        if rng.random() < 0.7:
            sound = recolour(sound, rate_hz, rng)
        if rng.random() < 0.5:
            among = (self._heartless if heartless else self._real) if rng.random() < 0.6 else ()
            noise = self._draw(among, length, rate_hz)
            sound = mix(sound, noise, rate_hz, loudest_db - rng.uniform(0, 22))
        if rng.random() < 0.3:
            sound = mix(sound, rng.standard_normal(length), rate_hz, rng.uniform(-40, -10))
        if rng.random() < 0.5:
            noise = self._draw(self._rumbles, length, rate_hz)
            sound = mix(sound, noise, rate_hz, loudest_db + rng.uniform(-12, 14))
        return sound
