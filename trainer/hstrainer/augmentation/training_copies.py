"""The one recipe by which every network's training copies are made from a recording.

A copy is the sound of another chest, through another stethoscope, in another room, and perhaps
with a synthetic murmur. All of it is done to the sound itself, before any analysis, so the tone
canceller, the segmenter and the hand-made features meet it as they would in a kiosk.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import soxr
from numpy.random import Generator
from numpy.typing import NDArray
from scipy import signal

from hsagent.analysis import RATE_HZ
from hsagent.analysis.records import Signal
from hsbridge import adpcm
from hstrainer.augmentation import alterations, rooms
from hstrainer.augmentation.copies import DEVICE_RATE_HZ
from hstrainer.augmentation.mixing import recolour
from hstrainer.augmentation.murmur_sounds import MID_SYSTOLE, contrast_db, with_murmur
from hstrainer.augmentation.pacing import paced, uneven_intervals
from hstrainer.augmentation.synthetic_murmurs import Murmurs
from hstrainer.augmentation.textbook import textbook_beats

# Raise this with any change to what a copy holds, since cached copies are named by it.
RECIPE_VERSION = 2

_LENGTHS_S = (7.6, 15.2)
_FEWEST_CYCLES = 4
_PLAIN_MURMUR_DB = 5.0
_TEXTBOOK_SHARE = 0.1
# Each noise that the canceller can't remove, its share of the copies, and its levels in dB.
_NOISES = (
    (rooms.fan, 0.22, -50, -8),
    (rooms.hiss, 0.1, -50, -10),
    (rooms.voices, 0.1, -40, -8),
    (rooms.breathing, 0.1, -35, -5),
    (rooms.knocking, 0.06, -25, 0),
)
_PHONES = ((rooms.gain_control, 0.17), (rooms.noise_gate, 0.06), (rooms.noise_reduction, 0.05))
_TONES = ((rooms.mains_hum, 0.1, -45, -8), (rooms.generator, 0.1, -40, -10))


@dataclass(frozen=True)
class Heartbeats:
    """Sound at the analysis's rate, each clear cycle's five boundaries in seconds, and any ECG."""

    sound: Signal
    cycles: Signal
    ecg_mv: Signal | None = None


@dataclass(frozen=True)
class Copy:
    sound: Signal
    rate_hz: int
    ecg_mv: Signal | None
    murmur: Murmurs | None  # The synthetic one that it was given.


def training_copy(heart: Heartbeats, rng: Generator, *, synthetic: bool = False) -> Copy:
    """A `synthetic` copy is for a healthy heart. It has a murmur, or is a textbook's, or both."""
    is_textbook = synthetic and heart.ecg_mv is None and rng.random() < _TEXTBOOK_SHARE
    if is_textbook:
        heart = Heartbeats(*textbook_beats(_LENGTHS_S[1] + 3, RATE_HZ, rng, murmurs=False))
    heart = _excerpt(heart, rng)
    sound, cycles, murmur, phases = heart.sound, heart.cycles, None, MID_SYSTOLE
    if len(sound) < RATE_HZ or not sound.any():
        return Copy(sound, RATE_HZ, heart.ecg_mv, None)
    if len(cycles) >= _FEWEST_CYCLES:
        if heart.ecg_mv is None and not is_textbook:
            sound, cycles = _another_chest(sound, cycles, rng)
        if synthetic and not (is_textbook and rng.random() < 0.5):
            sound, murmur, phases = with_murmur(sound, cycles, rng)
    if not is_textbook or rng.random() < 0.4:
        sound = _in_a_room(_another_stethoscope(sound, rng), cycles, phases, rng)
    sound = sound * (rng.choice([-1, 1]) * 10 ** rng.uniform(-1.5, -0.4) / np.abs(sound).max())
    if rng.random() < 0.7:
        return Copy(sound, RATE_HZ, heart.ecg_mv, murmur)
    sound = adpcm.round_trip(soxr.resample(sound, RATE_HZ, DEVICE_RATE_HZ)).astype(float)
    ecg_mv = None if heart.ecg_mv is None else np.resize(heart.ecg_mv.repeat(2), len(sound))
    return Copy(sound, DEVICE_RATE_HZ, ecg_mv, murmur)


def _excerpt(heart: Heartbeats, rng: Generator) -> Heartbeats:
    """Some seconds from among the clear cycles, a little faster or slower."""
    tempo = float(np.exp(rng.uniform(-0.12, 0.12)))
    length = min(len(heart.sound), round(rng.uniform(*_LENGTHS_S) * RATE_HZ * tempo))
    middle_s = rng.choice(heart.cycles[:, 0]) if len(heart.cycles) else 0
    start = int(np.clip(middle_s * RATE_HZ - length / 2, 0, len(heart.sound) - length))
    sound = soxr.resample(heart.sound[start : start + length], RATE_HZ * tempo, RATE_HZ)
    cycles = (heart.cycles - start / RATE_HZ) / tempo
    cycles = cycles[(cycles[:, 0] >= 0) & (cycles[:, 4] < len(sound) / RATE_HZ)]
    if heart.ecg_mv is None:
        return Heartbeats(sound, cycles)
    at = start + tempo * np.arange(len(sound))
    return Heartbeats(sound, cycles, np.interp(at, np.arange(len(heart.ecg_mv)), heart.ecg_mv))


def _another_chest(sound: Signal, cycles: Signal, rng: Generator) -> tuple[Signal, Signal]:
    """Fibrillation, a louder or softer S1 and S2, ringing and extra sounds, each by chance."""
    if rng.random() < 0.15:
        intervals_s = uneven_intervals(len(sound) / RATE_HZ, rng)
        intervals_s = intervals_s[intervals_s.cumsum() < len(sound) / RATE_HZ + 0.5]
        sound, cycles = paced(sound, RATE_HZ, cycles, intervals_s, rng)
    if rng.random() < 0.5:
        gains = np.tile([rng.uniform(0.6, 2), 1, rng.uniform(0.6, 2), 1], len(cycles))
        middles_s = (cycles[:, :4] + cycles[:, 1:]).ravel() / 2
        sound = sound * np.interp(np.arange(len(sound)) / RATE_HZ, middles_s, gains)
    if rng.random() < 0.15:
        age_s = np.arange(RATE_HZ // 8) / RATE_HZ
        echo = rng.standard_normal(len(age_s)) * np.exp(-age_s / rng.uniform(0.008, 0.03))
        echo *= rng.uniform(0.3, 1) / np.linalg.norm(echo)
        sound = sound + signal.oaconvolve(sound, echo)[: len(sound)]
    if rng.random() < 0.12:
        extra = alterations.add_extra_sound(sound, RATE_HZ, cycles, rng) - sound
        sound = sound + rng.uniform(0.15, 0.7) * extra
    return sound, cycles


def _another_stethoscope(sound: Signal, rng: Generator) -> Signal:
    """From a diaphragm, to a bell that leaves little above 100 Hz for a room to compete with."""
    if rng.random() < 0.4:
        sound = recolour(sound, RATE_HZ, rng)
    for chance, orders, corners_hz, kind in (
        (0.2, (1, 5), (25, 120), "highpass"),
        (0.45, (1, 4), (60, 220), "lowpass"),
        (0.4, (4, 9), (300, 700), "lowpass"),
    ):
        if rng.random() < chance:
            order, corner_hz = rng.integers(*orders), rng.uniform(*corners_hz)
            sections = signal.butter(order, corner_hz, kind, fs=RATE_HZ, output="sos")
            sound = signal.sosfilt(sections, sound)
    return sound


def _in_a_room(sound: Signal, cycles: Signal, phases: NDArray[np.bool_], rng: Generator) -> Signal:
    """The room is quietened until whatever murmur was in these phases can still be heard.

    Otherwise a network would learn that noise itself is half a sign of disease.
    """
    noise = _noise_among(_NOISES, sound, rng)
    phone: rooms.Room | None = next((p for p, share in _PHONES if rng.random() < share), None)
    needed_db = -np.inf
    if len(cycles) >= _FEWEST_CYCLES and (phone or noise.any()):
        needed_db = min(_PLAIN_MURMUR_DB, contrast_db(sound, cycles, phases) - 2.5)
    for share in (1, 0.25, 0.06):
        heard = sound + share * noise
        heard = phone(heard, RATE_HZ, rng) if phone else heard
        if needed_db < 1 or contrast_db(heard, cycles, phases) >= needed_db:
            break
    else:
        heard = sound
    return heard + _noise_among(_TONES, heard, rng)


def _noise_among(
    kinds: tuple[tuple[Callable[[int, int, Generator], Signal], float, int, int], ...],
    sound: Signal,
    rng: Generator,
) -> Signal:
    total = np.zeros(len(sound))
    for make, share, softest_db, loudest_db in kinds:
        if rng.random() < share:
            noise = make(len(sound), RATE_HZ, rng)
            total += rooms.noise_for(sound, RATE_HZ, noise, rng.uniform(softest_db, loudest_db))
    return total
