"""The sounds that the gate learns from and is scored on: real, altered and synthetic."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import soxr
from numpy.random import Generator

from hsagent.analysis.records import Signal
from hsbridge.files import read_recording
from hsbridge.simulator import simulate
from hstrainer.analysis.segment_matching import longest_unbroken, whole_cycles
from hstrainer.analysis.segmenter import labels_of
from hstrainer.augmentation import rooms
from hstrainer.augmentation.alterations import (
    add_extra_sound,
    add_murmur,
    make_irregular,
)
from hstrainer.augmentation.backgrounds import Background
from hstrainer.augmentation.copies import DEVICE_RATE_HZ, augment
from hstrainer.augmentation.interference import KINDS, interference
from hstrainer.augmentation.mixing import Noises, mix
from hstrainer.augmentation.pacing import paced, uneven_intervals
from hstrainer.augmentation.textbook import textbook_heart
from hstrainer.manifest.reading import Recording

LUNGS = "lungs"
_BURIED, _TOO_NOISY = "heart 12-25 dB under noise", "judged too noisy"
_EXCERPT_S = 10.0
_LOOPED_S = 15.0
_ALTERED_COPIES = 5
_GENTLE_PHONES: tuple[rooms.Room, ...] = (
    rooms.gain_control,
    rooms.gain_control,
    rooms.noise_reduction,
    partial(rooms.noise_gate, depth_db=(3, 9)),
)
_HARD_GATE_DB = (16, 60)  # So deep a gate can take a murmur away, and must be refused.


@dataclass(frozen=True)
class Case:
    samples: Signal
    rate_hz: int
    groups: tuple[str, ...]  # What it counts towards in the report.
    fault: str | None = None  # None if it should pass; "" to refuse it for any reason.
    weight: float = 1.0
    labels: Signal | None = None  # If given, only the labelled stretches are known to be good.

    @property
    def heartless(self) -> bool:
        hidden = self.groups[0].startswith((LUNGS, _BURIED, _TOO_NOISY, "clipping", "noise gate"))
        return self.fault is not None and not hidden


def cases(
    recordings: Iterable[Recording], rng: Generator, backgrounds: Sequence[Background] = ()
) -> Iterator[Case]:
    """Every recording and background as it is and altered, and synthetic sounds among them."""
    noises = Noises(backgrounds, 12 + len(backgrounds) // 2, rng)
    for background in backgrounds:
        yield from _background(background, noises, rng)
    kinds = [*KINDS, "speech", *["music", "rubbing"] * 3]  # The hardest to tell from a heart.
    for index, recording in enumerate(recordings):
        yield from _real(recording, noises, rng)
        if recording.ecg:
            yield from _ecg_taken_for_sound(recording)
        if index % 2 == 0:
            yield _simulated(rng)
        else:
            yield textbook_in_a_room(noises, rng)
        for kind in (kinds[index % len(kinds)], kinds[-index % len(kinds)])[: 1 + index % 2]:
            sound = interference(kind, int(_EXCERPT_S * DEVICE_RATE_HZ), rng)
            if (chance := rng.random()) < 0.4:
                sound = _another_device(sound, DEVICE_RATE_HZ, rng)
            elif chance < 0.7:
                sound = noises.around(sound, DEVICE_RATE_HZ, heartless=True)
            yield Case(sound, DEVICE_RATE_HZ, (kind,), KINDS[kind][1], weight=3)


def thinned(recordings: Sequence[Recording], most: int) -> list[Recording]:
    """About `most` of them, the same each time. Small sources lose the fewest."""
    rng, counts = np.random.default_rng(0), Counter(r.source for r in recordings)
    quota = max(counts.values(), default=0)
    while sum(min(count, quota) for count in counts.values()) > most:
        quota -= 1
    return [r for r in recordings if rng.random() * counts[r.source] < quota]


def _background(background: Background, noises: Noises, rng: Generator) -> Iterator[Case]:
    rate_hz, group = background.rate_hz, f"no heart, {background.source}"
    looped = np.resize(background.samples, int(_LOOPED_S * rate_hz))
    if not background.heartless:
        yield Case(looped, rate_hz, (f"{LUNGS}, {background.source}",), "noise")
        return
    # A dog or a baby is as much a voice as a noise, so these don't teach the gate its reasons.
    yield Case(looped, rate_hz, (group,), "", weight=3)
    for _ in range(_ALTERED_COPIES):
        sound = background.excerpt(int(_EXCERPT_S * rate_hz), rate_hz, rng)
        sound = noises.around(sound, rate_hz, heartless=True)
        yield Case(sound, rate_hz, (f"{group}, altered",), "", weight=2)


def _ecg_taken_for_sound(recording: Recording) -> Iterator[Case]:
    """An ECG beats like a heart, and a mistaken file or channel delivers one."""
    record = read_recording(recording.path, recording.ecg)
    if record.ecg_mv is not None:
        trace = np.nan_to_num(record.ecg_mv[: int(2 * _EXCERPT_S * record.rate_hz)])
        yield Case(trace.astype(float), record.rate_hz, ("ECG",), "", weight=2)


def _another_device(samples: Signal, rate_hz: int, rng: Generator) -> Signal:
    return augment(samples, rate_hz, None, _EXCERPT_S, rng)[0]


def _real(recording: Recording, noises: Noises, rng: Generator) -> Iterator[Case]:
    sound = read_recording(recording.path)
    samples, rate_hz = sound.samples.astype(float), sound.rate_hz
    if recording.quality is False:
        yield Case(samples, rate_hz, (_TOO_NOISY,), "noise", weight=0.5)
        return
    if recording.columns.get("heart"):  # A manikin's, with no labels to alter it by.
        yield Case(samples, rate_hz, (f"good, {recording.source}",), None, weight=3)
        return
    labels = labels_of(recording)
    cycles = whole_cycles(labels)
    # Refusing the sick is a miss, so their recordings count for more.
    weight = 2.0 if recording.columns.get("murmur") == "1" else 1.0
    groups = _groups(recording, np.ptp(cycles, axis=1))
    whole = recording.quality and not len(cycles)
    yield Case(samples, rate_hz, groups, None, weight, None if whole else labels)

    cycles = longest_unbroken(cycles)
    if not len(cycles) or cycles[-1, 4] - cycles[0, 0] < 6:
        return
    cycles = cycles[cycles[:, 4] < cycles[0, 0] + _EXCERPT_S + 1]
    clean = samples[int(cycles[0, 0] * rate_hz) : int(cycles[-1, 4] * rate_hz)]
    clean, cycles = clean - np.median(clean), cycles - cycles[0, 0]
    harder = _harder(clean, rate_hz, cycles, weight, rng)
    yield harder
    amid = noises.around(harder.samples if rng.random() < 0.5 else clean, rate_hz, loudest_db=-4)
    yield Case(amid, rate_hz, ("good, amid rumble and noise",), None, weight / 2)
    chance = rng.random()
    if chance < 0.4:
        altered = _another_device(clean, rate_hz, rng)
        yield Case(altered, DEVICE_RATE_HZ, ("good, another device",), None, weight)
    elif chance < 0.48:
        limit = np.quantile(np.abs(clean), rng.uniform(0.2, 0.7))
        clipped = np.clip(clean, -limit, limit)
        if rng.random() < 0.5:
            clipped, rate_hz = soxr.resample(clipped, rate_hz, DEVICE_RATE_HZ), DEVICE_RATE_HZ
        yield Case(clipped, rate_hz, ("clipping",), "clipping", weight=3)
    elif chance < 0.6:
        yield _buried(soxr.resample(clean, rate_hz, DEVICE_RATE_HZ), rng)
    elif chance < 0.85:
        source = harder.samples if rng.random() < 0.3 else clean
        gated = rooms.noise_gate(source, rate_hz, rng, _HARD_GATE_DB)
        yield Case(gated, rate_hz, ("noise gate",), "processed")


def _harder(clean: Signal, rate_hz: int, cycles: Signal, weight: float, rng: Generator) -> Case:
    """A good heartbeat with one alteration that names its group, and often others on top."""
    names = (
        "murmur added",
        "made irregular",
        "gain control or gentle noise reduction",
        "faster or slower",
    )
    main = int(rng.integers(4))
    murmur, irregular, cancelled, tempo = (rng.random(4) < 0.25) | (np.arange(4) == main)
    rate_bpm = 60 / np.ptp(cycles, axis=1).mean()
    if rng.random() < 0.15:
        clean = add_extra_sound(clean, rate_hz, cycles, rng)
    if murmur:
        clean = add_murmur(clean, rate_hz, cycles, rng)
    if irregular and rng.random() < 0.3:
        clean = make_irregular(clean, rate_hz, cycles, rng)
    elif irregular:
        intervals_s = uneven_intervals(_EXCERPT_S, rng)
        intervals_s = intervals_s[intervals_s.cumsum() < _EXCERPT_S + 0.5]
        clean, rate_bpm = (
            paced(clean, rate_hz, cycles, intervals_s, rng)[0],
            60 / intervals_s.mean(),
        )
    if cancelled:
        clean = _GENTLE_PHONES[rng.integers(4)](clean, rate_hz, rng)
    if tempo:  # The pitch moves too, which stands in for devices that favour another band.
        factor = np.clip(rng.uniform(0.7, 2), 38 / rate_bpm, 200 / rate_bpm)
        clean = soxr.resample(clean, rate_hz * factor, rate_hz)
        clean = np.resize(clean, max(len(clean), 6 * rate_hz))
    return Case(clean, rate_hz, (f"good, {names[main]}",), None, weight)


def _simulated(rng: Generator) -> Case:
    if rng.random() < 0.75:
        tones = textbook_heart(_EXCERPT_S, DEVICE_RATE_HZ, rng)
        return Case(tones, DEVICE_RATE_HZ, ("good, simulated",))
    heart = simulate(
        _EXCERPT_S,
        heart_rate_bpm=rng.uniform(35, 200) if rng.random() < 0.7 else rng.uniform(35, 55),
        murmur=rng.choice([0, rng.uniform(0, 2)]),
        noise=rng.choice([0, rng.uniform(0, 0.08)]),
        irregularity=rng.choice([0, rng.random()]),
        seed=int(rng.integers(1000, 2**31)),
    )
    return Case(heart.samples.astype(float), heart.rate_hz, ("good, simulated",))


def textbook_in_a_room(noises: Noises, rng: Generator) -> Case:
    """A teaching clip or a manikin through a loudspeaker: higher in pitch, and over a rumble."""
    tones = textbook_heart(_EXCERPT_S, DEVICE_RATE_HZ, rng, octaves_up=rng.uniform(0, 1.3))
    if rng.random() < 0.7:
        tones = noises.around(tones, DEVICE_RATE_HZ, loudest_db=-4, heartless=True)
    return Case(tones, DEVICE_RATE_HZ, ("good, simulated in a room",))


def _buried(heart: Signal, rng: Generator) -> Case:
    heart, kind = heart[: int(_EXCERPT_S * DEVICE_RATE_HZ)], str(rng.choice(list(KINDS)))
    noise = interference(kind, len(heart), rng)
    mixed = mix(heart, noise, DEVICE_RATE_HZ, rng.uniform(12, 25))
    fault = KINDS[kind][1].replace("no_heartbeat", "noise")
    return Case(mixed, DEVICE_RATE_HZ, (_BURIED,), fault, weight=0.5)


def _groups(recording: Recording, cycles_s: Signal) -> tuple[str, ...]:
    """Where the publishers give no verdict on quality, five labelled seconds make it good."""
    columns = recording.columns
    if not recording.quality and (cycles_s.sum() < 5 or columns.get("visit_murmur") == "unknown"):
        return ("barely labelled, or murmur unknown",)
    groups = ["good", f"good, {recording.source}"]
    for column in ("murmur", "abnormal"):
        if columns.get(column) in ("0", "1"):
            groups.append(f"good, {column}={columns[column]}")
    if columns.get("murmur") == "1" and columns.get("grade", "").startswith("III"):
        groups.append("good, loud murmur")
    if len(cycles_s) > 4 and np.abs(np.diff(cycles_s)).mean() > 0.1 * cycles_s.mean():
        groups.append("good, irregular")
    return tuple(groups)
