"""A recording as every browser can play it: filtered, resampled and levelled."""

import io
from typing import NamedTuple

import numpy as np
import soundfile
import soxr
from numpy.typing import NDArray
from scipy import signal

from hsagent.errors import UserError

Wave = NDArray[np.float64]

PLAYBACK_RATE_HZ = 8000  # The lowest rate that all browsers decode.
BANDS_HZ = {"wide": (20, 1000), "bell": (20, 200), "diaphragm": (100, 1000)}
BEAT_LEVEL = 0.7  # Of full scale.
LONGEST_S = 120  # Far more than a kiosk records at one site.
_SHORTEST_S = 0.25
_LONGEST_BEAT_S = 1.5
_QUIETEST = 1e-4  # Below this a recording is rounding noise, and is not made loud.


class Sound(NamedTuple):
    samples: Wave
    rate_hz: int

    @property
    def duration_s(self) -> float:
        return len(self.samples) / self.rate_hz


def decode(flac: bytes) -> Sound:
    """The first channel of a stored recording, up to `LONGEST_S`."""
    try:
        with soundfile.SoundFile(io.BytesIO(flac)) as file:
            samples = file.read(LONGEST_S * file.samplerate, always_2d=True)[:, 0]
            sound = Sound(samples, file.samplerate)
    except soundfile.SoundFileError:
        raise UserError("this recording is damaged, and can't be played") from None
    if sound.rate_hz < 1000 or sound.duration_s < _SHORTEST_S:
        raise UserError("this recording is too short, or its rate too low, to be played")
    return sound


def band_passed(sound: Sound, low_hz: float, high_hz: float) -> Wave:
    """Filtered forwards and backwards, so that S1 and S2 stay under their marks."""
    band_hz = low_hz, min(high_hz, 0.45 * sound.rate_hz)
    sections = signal.butter(3, band_hz, "bandpass", fs=sound.rate_hz, output="sos")
    return signal.sosfiltfilt(sections, sound.samples)


def audible(sound: Sound, band: str) -> Wave:
    """The sound in one of `BANDS_HZ`, at `PLAYBACK_RATE_HZ`, with its beats at `BEAT_LEVEL`."""
    wave = soxr.resample(band_passed(sound, *BANDS_HZ[band]), sound.rate_hz, PLAYBACK_RATE_HZ)
    # The usual peak and not the highest, or one knock on the chest piece would hush the heart.
    pieces = np.array_split(np.abs(wave), max(1, int(sound.duration_s / _LONGEST_BEAT_S)))
    usual_peak = max(float(np.median([piece.max() for piece in pieces])), _QUIETEST)
    return np.clip(wave * (BEAT_LEVEL / usual_peak), -1, 1)


def as_wav(wave: Wave) -> bytes:
    file = io.BytesIO()
    soundfile.write(file, wave, PLAYBACK_RATE_HZ, "PCM_16", format="WAV")
    return file.getvalue()
