"""All that the player draws: far less to fetch than the sound, and too coarse to listen to."""

import base64
from typing import Any

import numpy as np
from scipy import signal

from hsagent.files.playback import PLAYBACK_RATE_HZ
from hsdashboard.listening import beats
from hsdashboard.listening.playback import BANDS_HZ, Sound, Wave, audible

MURMUR_BAND_HZ = (150, 600)  # Above most of S1 and S2.
MOST_MAGNIFIED = 10  # Or the hiss in a quiet band would be drawn as large as a murmur.
SPECTROGRAM_TOP_HZ = 800
SPECTROGRAM_RANGE_DB = 55
_OUTLINE_STEP_S = 0.005
_FRAME_S, _FRAME_STEP_S, _BIN_HZ = 0.048, 0.0125, 12.5


def picture_of(sound: Sound, band: str, s1_s: beats.Spans, s2_s: beats.Spans) -> dict[str, Any]:
    """The waveform and spectrogram of one band, the heart sounds, and the averaged beat."""
    wave, beats_s = audible(sound, band), beats.whole_beats(s1_s, s2_s, sound.duration_s)
    return {
        "duration_s": sound.duration_s,
        "outline": _outline(wave),
        "spectrogram": _spectrogram(wave),
        "heart_sounds": [
            (name, start_s, min(end_s, sound.duration_s))
            for name, spans in (("S1", s1_s), ("S2", s2_s))
            for start_s, end_s in spans
            if 0 <= start_s < min(end_s, sound.duration_s)
        ],
        "averaged_beat": _averaged(sound, beats_s) if len(beats_s) >= beats.FEWEST_BEATS else None,
    }


def _averaged(sound: Sound, beats_s: Wave) -> dict[str, Any]:
    whole = beats.averaged_beat(sound, beats_s, BANDS_HZ["wide"])
    high = beats.averaged_beat(sound, beats_s, MURMUR_BAND_HZ)
    top = max(whole.max(), np.finfo(float).tiny)
    bounds_s = beats.usual_bounds_s(beats_s)
    states = np.searchsorted(bounds_s, np.arange(len(high)) * beats.BEAT_STEP_S, side="right") - 1
    # A sharp S2 may run off the scale, or it would flatten a soft murmur beside it.
    high_top = min(high.max(), 2 * high[states % 2 == 1].max(initial=0))
    return {
        "beats": len(beats_s),
        "bounds_s": bounds_s.round(3).tolist(),
        "whole": (whole / top).round(3).tolist(),
        "high": np.minimum(high / max(high_top, top / MOST_MAGNIFIED), 1).round(3).tolist(),
    }


def _outline(wave: Wave) -> list[float]:
    """The largest amplitude in each step."""
    starts = np.arange(0, len(wave), round(_OUTLINE_STEP_S * PLAYBACK_RATE_HZ))
    return np.maximum.reduceat(np.abs(wave), starts).round(2).tolist()


def _spectrogram(wave: Wave) -> dict[str, Any]:
    """Levels of 0 to 15 in base64, a byte each, row by row from the highest frequency down."""
    transform = signal.ShortTimeFFT(
        signal.windows.hann(round(_FRAME_S * PLAYBACK_RATE_HZ)),
        hop=round(_FRAME_STEP_S * PLAYBACK_RATE_HZ),
        fs=PLAYBACK_RATE_HZ,
        mfft=round(PLAYBACK_RATE_HZ / _BIN_HZ),
    )
    power = transform.spectrogram(wave, p0=0, p1=len(wave) // transform.hop)
    level_db = 10 * np.log10(power[transform.f < SPECTROGRAM_TOP_HZ] + 1e-12)
    floor_db = max(np.percentile(level_db, 99.8), 0) - SPECTROGRAM_RANGE_DB
    levels = np.clip((level_db - floor_db) / SPECTROGRAM_RANGE_DB * 16, 0, 15).astype(np.uint8)
    height, width = levels.shape
    encoded = base64.b64encode(levels[::-1].tobytes()).decode()
    return {"width": width, "height": height, "levels": encoded}
