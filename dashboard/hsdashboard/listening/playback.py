"""Decodes a stored recording, and filters it as a stethoscope's bell or diaphragm would."""

import io
from typing import NamedTuple

import numpy as np
import soundfile
from numpy.typing import NDArray
from scipy import signal

from hsagent.errors import UserError
from hsagent.files.playback import levelled

Wave = NDArray[np.float64]

BANDS_HZ = {"wide": (20, 1000), "bell": (20, 200), "diaphragm": (100, 1000)}
LONGEST_S = 120  # Far more than a kiosk records at one site.
_SHORTEST_S = 0.25
_MOST_GAIN = 8000  # What needs more is rounding noise.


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
    """The sound in a band.

    Filtered forwards and backwards, so that S1 and S2 stay under their marks.
    """
    band_hz = low_hz, min(high_hz, 0.45 * sound.rate_hz)
    sections = signal.butter(3, band_hz, "bandpass", fs=sound.rate_hz, output="sos")
    return signal.sosfiltfilt(sections, sound.samples)


def audible(sound: Sound, band: str) -> Wave:
    """The sound in one of `BANDS_HZ`, at the rate and level for playing."""
    return levelled(band_passed(sound, *BANDS_HZ[band]), sound.rate_hz, _MOST_GAIN)
