"""Plays a file, a replay of a device's bytes, or the simulator, as if it were a stethoscope."""

import itertools
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hsbridge.ble.frames import FrameDecoder
from hsbridge.files.track import file_size
from hsbridge.options import BleProfile, PipeOptions, SimulatorOptions
from hsbridge.pcm import make_block
from hsbridge.pipe import PcmDecoder
from hsbridge.simulator import idle_head, simulate
from hsbridge.stream import Block, Emit, Gap, LinkChange, SourceError

Sound = Iterator[Block | Gap]

BLOCK_S = 0.1
FAST_SIMULATION_S = 30.0
MAX_DROPOUT_BLOCKS = 9
_TRIAL_NOTIFICATIONS = 20


@dataclass(frozen=True)
class Playback:
    """Plays stored or synthesised sound as a source, in real time or as fast as it is taken."""

    name: str
    label: str
    sound: Callable[[], Sound]
    speed: float | None  # Times real time; None is as fast as the consumer takes it.
    finite: bool = True
    simulated: bool = False

    @property
    def can_wait(self) -> bool:
        return self.speed != 1

    def check(self) -> str:
        next(self.sound(), None)
        return self.label

    def run(self, emit: Emit, stop: threading.Event) -> None:
        sound = self.sound()
        first = list(itertools.islice(sound, 1))  # A bad file fails before it counts as connected.
        emit(LinkChange("connected", self.label))
        due_s = time.monotonic()
        for event in _short_blocks(itertools.chain(first, sound)):
            if self.speed:
                due_s += _duration_s(event) / self.speed
                stop.wait(max(due_s - time.monotonic(), 0))
            if stop.is_set():
                return
            if isinstance(event, Block):
                event = make_block(event.samples, event.rate_hz, event.ecg_mv)
            emit(event)


def replay_notifications(path: Path, profile: BleProfile) -> Sound:
    trial = FrameDecoder(profile)
    opening = list(itertools.islice(_read(path, profile.notification_bytes), _TRIAL_NOTIFICATIONS))
    gaps = sum(isinstance(event, Gap) for data in opening for event in trial.decode(data))
    # Real losses break the count between notifications; other bytes break it at nearly every frame.
    if gaps > 0.7 * len(opening) * profile.frames_per_notification or (
        len(opening[0]) < profile.notification_bytes
    ):
        raise SourceError(
            f"{path} is not a stream of {profile.name} notifications: "
            "for an audio file, use --device file:PATH"
        )
    decoder = FrameDecoder(profile)
    for notification in _read(path, profile.notification_bytes):
        yield from decoder.decode(notification)


def replay_pcm(path: Path, options: PipeOptions) -> Sound:
    decoder = PcmDecoder(options)
    for data in _read(path, decoder.block_bytes):
        yield from decoder.decode(data)


def simulated_sound(options: SimulatorOptions, fast: bool) -> Sound:
    """Simulated chests, with the head lifted in between. With `fast`, only one recording."""
    rng = np.random.default_rng(options.seed)
    blocks = _short_blocks(_placements(options, fast))
    for block in blocks:
        if rng.random() < options.dropouts_per_minute / 60 * BLOCK_S:
            lost = [block, *itertools.islice(blocks, int(rng.integers(MAX_DROPOUT_BLOCKS)))]
            yield Gap("simulated dropout", sum(map(_duration_s, lost)))
        else:
            yield block


def _placements(options: SimulatorOptions, fast: bool) -> Sound:
    for seed in itertools.count(options.seed):
        chest = simulate(
            FAST_SIMULATION_S if fast else options.placement_s,
            heart_rate_bpm=options.heart_rate_bpm,
            murmur=options.murmur,
            noise=options.noise,
            irregularity=options.irregularity,
            seed=seed,
        )
        if not fast and len(air := idle_head(options.lift_s, chest.rate_hz, seed)):
            yield make_block(air, chest.rate_hz, np.full_like(air, np.nan))
        yield make_block(chest.samples, chest.rate_hz, chest.ecg_mv)
        if fast:
            return


def _short_blocks(sound: Sound) -> Sound:
    for event in sound:
        if isinstance(event, Gap) or _duration_s(event) < 2 * BLOCK_S:
            yield event
            continue
        size = round(BLOCK_S * event.rate_hz)
        for start in range(0, len(event.samples), size):
            part = slice(start, start + size)
            ecg_mv = None if event.ecg_mv is None else event.ecg_mv[part]
            yield Block(event.samples[part], event.rate_hz, event.monotonic_s, ecg_mv)


def _duration_s(event: Block | Gap) -> float:
    return event.missing_s if isinstance(event, Gap) else len(event.samples) / event.rate_hz


def _read(path: Path, size: int) -> Iterator[bytes]:
    try:
        file_size(path)
        with path.open("rb") as file:
            while data := file.read(size):
                yield data
    except OSError as error:
        raise SourceError(f"can't read {path}: {error.strerror}") from error
