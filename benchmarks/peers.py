"""The analysis beside antropy and EntropyHub, in CPU time on one core, in one run.

    python -m benchmarks.peers [RECORDING]

It uses the first 30 s of the recording, or of a simulated heart at 72 bpm.
"""

import contextlib
import io
import itertools
import os
import statistics
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import antropy
import EntropyHub
import soxr

from benchmarks.targets import Scoreboard
from hsagent.analysis.analyser import windows_of
from hsagent.analysis.features.entropy import entropies, kernel_name
from hsagent.analysis.features.scaling import standardised
from hsagent.analysis.features.sets import MDF
from hsagent.analysis.records import Signal, Window, WindowSpec
from hsagent.capture.placements import PlacementRequest, Placements
from hsagent.capture.recording import Recorded
from hsagent.models.catalogue import load_models
from hsagent.models.runner import Model
from hsbridge.ble.frames import FrameDecoder
from hsbridge.ble.littmann import LITTMANN
from hsbridge.files import read_recording
from hsbridge.simulator import simulate
from hsbridge.stream import Block
from tests.support.kernels import numpy_only
from tests.support.stethoscope import littmann_notifications

DEVICE_HZ = 4000
LONGEST_S = 30


def race(
    rounds: int,
    average: Callable[[list[float]], float] = statistics.median,
    **runners: Callable[[], object],
) -> dict[str, float]:
    """CPU seconds a round, after a warm-up. They take turns, so a busy spell slows them alike."""
    times_s: dict[str, list[float]] = {name: [] for name in runners}
    for _ in range(1 + rounds):
        for name, run in runners.items():
            started_s = time.process_time()
            run()
            times_s[name].append(time.process_time() - started_s)
    return {name: average(taken_s[1:]) for name, taken_s in times_s.items()}


def entropyhub(parts: Sequence[Signal]) -> None:
    with contextlib.redirect_stdout(io.StringIO()):
        for part in parts:
            EntropyHub.SampEn(part, m=2, r=0.2)
            EntropyHub.FuzzEn(part, m=2, r=(0.2, 2))
            EntropyHub.DistEn(part, m=2, Bins=256)


def whole_path(models: Sequence[Model], notifications: Sequence[bytes], live: bool) -> None:
    """From the stethoscope's bytes to the findings, as the kiosk does it."""
    results: list[Recorded] = []
    decoder, placements = FrameDecoder(LITTMANN), Placements(results.append, None)
    placements.listen(PlacementRequest(lambda: models))
    for notification in notifications:
        for block in decoder.decode(notification):
            assert isinstance(block, Block)
            placements.push(block)
        if live and placements.current:
            placements.current.live()
    placements.finish(owes_result=True)
    heard = results[0].assessment
    if not heard.findings or heard.usable_s < 0.9 * duration_s(notifications):
        sys.exit("The gate refuses some of this recording, which would spare the models work.")


def duration_s(notifications: Sequence[bytes]) -> float:
    samples = LITTMANN.frames_per_notification * LITTMANN.frame_samples
    return len(notifications) * samples / DEVICE_HZ


def features(windows: Sequence[Window], incremental: bool) -> None:
    # A copy of a cycle or window remembers nothing.
    shared = {cycle: replace(cycle) for window in windows for cycle in window.cycles}
    for window in windows:
        cycles = tuple(shared[c] if incremental else replace(c) for c in window.cycles)
        MDF.of(replace(window, cycles=cycles))


def compare_entropies(board: Scoreboard, sound: Signal) -> None:
    signal = windows_of(sound, DEVICE_HZ)[0].signal
    cycles = signal[: 6 * 1250].reshape(6, 1250)
    parts = [part.copy() for cycle in cycles for part in (cycle[:400], cycle[400:])]

    def ours() -> object:
        return [entropies(part) for part in parts]

    took_s = race(
        20,
        ours=ours,
        plain=numpy_only()(ours),
        antropy=lambda: [antropy.sample_entropy(part) for part in parts],
    )
    print("\nSix cycles, with 400 samples of systole and 850 of diastole")
    board.note("antropy, sample entropy alone", 1000 * took_s["antropy"], "ms")
    board.note(f"All three entropies, {kernel_name()}", 1000 * took_s["ours"], "ms")
    board.note("All three entropies, NumPy", 1000 * took_s["plain"], "ms")
    board.at_most("All three against antropy's one", took_s["ours"] / took_s["antropy"], "x", 2)


def compare_whole_path(board: Scoreboard, sound: Signal) -> None:
    models, notifications = load_models(), littmann_notifications(sound)
    cycles = {cycle for window in windows_of(sound, DEVICE_HZ) for cycle in window.cycles}
    # EntropyHub does one cycle a round, since a machine's speed drifts while it does them all.
    turns = itertools.cycle([[standardised(c.part(state)) for state in (1, 3)] for c in cycles])
    took_s = race(
        len(cycles),
        statistics.fmean,
        entropyhub=lambda: entropyhub(next(turns)),
        ours=lambda: whole_path(models, notifications, live=False),
        live=lambda: whole_path(models, notifications, live=True),
        plain=numpy_only()(lambda: whole_path(models, notifications, live=True)),
    )
    took_s["entropyhub"] *= len(cycles)
    heard_s = duration_s(notifications)
    ms = {name: 1000 * 5 * taken_s / heard_s for name, taken_s in took_s.items()}
    print(f"\nFor each 5 s of sound ({len(cycles)} cycles in {heard_s:.0f} s)")
    print("Models:", ", ".join(model.id for model in models))
    board.note("EntropyHub, three entropies of the same cycles", ms["entropyhub"], "ms")
    board.note("The whole path", ms["ours"], "ms")
    board.note("The whole path and the live display", ms["live"], "ms")
    board.at_least("The whole path against EntropyHub", ms["entropyhub"] / ms["ours"], "x", 80)
    board.at_least("The same with the live display", ms["entropyhub"] / ms["live"], "x", 60)
    board.at_least("The whole path against real time", 5000 / ms["ours"], "x", 25)
    board.at_least("The same with the live display", 5000 / ms["live"], "x", 25)
    board.at_least("The same with the live display and no C kernels", 5000 / ms["plain"], "x", 25)


def compare_incremental(board: Scoreboard, sound: Signal) -> None:
    windows = windows_of(sound, DEVICE_HZ, WindowSpec(hop_s=1.0))
    took_s = race(
        15,
        first=lambda: features(windows[:1], incremental=True),
        once=lambda: features(windows, incremental=True),
        again=lambda: features(windows, incremental=False),
    )
    # The first window has nothing to reuse, and costs the same either way.
    once_ms, again_ms = (
        1000 * (took_s[way] - took_s["first"]) / (len(windows) - 1) for way in ("once", "again")
    )
    print(f"\nMDF features of {len(windows)} windows at a 1 s hop")
    board.note("A hop, with each cycle computed once", once_ms, "ms")
    board.note("A hop, with the window's cycles computed again", again_ms, "ms")
    board.at_least("Incremental against recomputing, for each hop", again_ms / once_ms, "x", 3)
    board.note("The same, counting the first window", took_s["again"] / took_s["once"], "x")


def main(recording: str | None = None) -> int:
    heart = read_recording(Path(recording)) if recording else simulate(LONGEST_S, noise=0.05)
    sound = soxr.resample(heart.samples[: LONGEST_S * heart.rate_hz], heart.rate_hz, DEVICE_HZ)
    board = Scoreboard()
    for compare in (compare_entropies, compare_whole_path, compare_incremental):
        compare(board, 0.09 * sound / abs(sound).max())  # As loud as a Littmann makes it.
    return 1 if board.missed else 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
