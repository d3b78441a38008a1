"""Delays, memory and idle cost of the real command, on Linux.

    python -m benchmarks.kiosk [live] [idle] [help] [long-file] [day]

With no name it runs all five. `day` takes several minutes; `live` and `idle` run in real time.
"""

import resource
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
import soundfile

from benchmarks.agent_process import HSAGENT, RunningKiosk, memory_mb, running_kiosk
from benchmarks.targets import Scoreboard
from hsbridge.simulator import idle_head, simulate
from tests.support.stethoscope import littmann_notifications

RATE_HZ = 4000
BLOCK = RATE_HZ // 10
NOTIFICATION_S = 0.112
HEART_RATES_BPM = (45, 60, 72, 100, 160)


def play(kiosk: RunningKiosk, samples: np.ndarray) -> tuple[float, float]:
    """Send sound as a device would. Returns when it began, and when its last block was sent."""
    assert kiosk.process.stdin is not None
    began_s = sent_s = time.monotonic()
    for start in range(0, len(samples), BLOCK):
        time.sleep(max(0, began_s + (start + BLOCK) / RATE_HZ - time.monotonic()))
        sent_s = time.monotonic()
        kiosk.process.stdin.write((samples[start : start + BLOCK] * 32767).astype("<i2").tobytes())
        kiosk.process.stdin.flush()
    return began_s, sent_s


def live(board: Scoreboard, _: Path) -> None:
    air = idle_head(6)
    chests = [simulate(10, heart_rate_bpm=b, noise=0.05, seed=b).samples for b in HEART_RATES_BPM]
    with running_kiosk("--device", "pipe", "--rate", str(RATE_HZ)) as kiosk:
        # A stream that starts on the chest makes it certain which sample is the last of the 30 s.
        last_sample_s = play(kiosk, simulate(30, noise=0.05).samples)[1]
        play(kiosk, air)
        held = []
        for chest in chests:
            held.append(play(kiosk, chest))
            play(kiosk, air)
        peak_mb = memory_mb(kiosk.process.pid, "VmHWM")
    arrivals_s, results = zip(*kiosk.results, strict=True)
    assert [result["status"] for result in results] == ["ok"] * (1 + len(held)), results
    assert results[0]["duration_s"] == 30
    for rate_bpm, (contact_s, _lift_s) in zip(HEART_RATES_BPM, held, strict=True):
        shown_s = min(at_s for at_s in kiosk.heart_rates_at_s if at_s > contact_s)
        board.at_most(f"Contact to a live heart rate, {rate_bpm} bpm", shown_s - contact_s, "s", 5)
    board.at_most("Last sample to the subscriber", arrivals_s[0] - last_sample_s, "s", 0.5)
    lifts_s = [at_s - lift_s for at_s, (_, lift_s) in zip(arrivals_s[1:], held, strict=True)]
    board.note("An early lift to the subscriber, at worst", max(lifts_s), "s")
    board.at_most("Peak memory of run --ui", peak_mb, "MB", 135)


def idle(board: Scoreboard, folder: Path) -> None:
    stream = folder / "idle.bin"
    stream.write_bytes(b"".join(littmann_notifications(idle_head(90))))
    with running_kiosk("--device", "littmann", "--replay", str(stream)) as kiosk:
        process = psutil.Process(kiosk.process.pid)
        time.sleep(5)
        share = process.cpu_percent(interval=60)
    assert not kiosk.results
    board.at_most("CPU while an idle Littmann streams", share, "%", 1)


def help_text(board: Scoreboard, _: Path) -> None:
    times_s = []
    for _run in range(11):
        started_s = time.monotonic()
        subprocess.run([HSAGENT, "--help"], stdout=subprocess.DEVNULL, check=True)
        times_s.append(time.monotonic() - started_s)
    board.at_most("hsagent --help", statistics.median(times_s), "s", 0.3)


def analyze(path: Path, half_minutes: int) -> tuple[float, float]:
    """CPU seconds and peak memory for a file of that length."""
    chest = simulate(30, noise=0.05).samples
    with soundfile.SoundFile(path, "w", RATE_HZ, 1) as file:
        for _ in range(half_minutes):
            file.write(chest)
    before_s, peak_mb = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]), 0.0
    with subprocess.Popen([HSAGENT, "analyze", "--json", path], stdout=subprocess.PIPE) as process:
        while process.poll() is None:
            peak_mb = max(peak_mb, memory_mb(process.pid, "VmHWM"))
            time.sleep(0.02)
        assert b'"ok"' in process.communicate()[0]
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before_s, peak_mb


def long_file(board: Scoreboard, folder: Path) -> None:
    (short_s, short_mb), (long_s, long_mb) = (analyze(folder / "a.wav", n) for n in (12, 120))
    board.note("analyze, 6 minutes of sound: CPU", short_s, "s")
    board.note("analyze, 60 minutes of sound: CPU", long_s, "s")
    board.note("analyze, 6 minutes of sound: memory", short_mb, "MB")
    board.note("analyze, 60 minutes of sound: memory", long_mb, "MB")
    board.at_most("Ten times the sound: time", long_s / short_s, "x", 10)
    board.at_most("Ten times the sound: memory", long_mb / short_mb, "x", 1.02)


def day(board: Scoreboard, folder: Path) -> None:
    """Patients back to back for 24 hours, with a dropout between them and one more a minute."""
    rng, stream, sound_s = np.random.default_rng(0), folder / "day.bin", 0.0
    patients = [
        littmann_notifications(
            np.concatenate([simulate(33, heart_rate_bpm=bpm, noise=0.05).samples, idle_head(7)])
        )
        for bpm in range(45, 165, 5)
    ]
    with stream.open("wb") as file:
        while sound_s < 24 * 3600:
            notifications = patients[rng.integers(len(patients))]
            kept = rng.random(len(notifications)) > NOTIFICATION_S / 60
            file.write(b"".join(n for n, keep in zip(notifications, kept, strict=True) if keep))
            sound_s += len(notifications) * NOTIFICATION_S
    with running_kiosk("--device", "littmann", "--replay", str(stream), "--fast") as kiosk:
        # Memory rises and falls by megabytes within each placement, so compare peak with peak.
        early_mb = peak_mb = 0.0
        while kiosk.process.poll() is None:
            peak_mb = max(peak_mb, memory_mb(kiosk.process.pid, "VmRSS"))
            if len(kiosk.results) < 15:  # Ten minutes of sound.
                early_mb = peak_mb
            time.sleep(0.05)
    results = [result for _, result in kiosk.results]
    assert kiosk.process.returncode == 0
    board.note("24 hours of sound: results", len(results), "")
    board.note(
        "24 hours of sound: results with findings", sum(bool(r["findings"]) for r in results), ""
    )
    board.note("24 hours of sound: gaps in them", sum(r["gaps"] for r in results), "")
    board.note("24 hours of sound: peak memory in the first ten minutes", early_mb, "MB")
    board.at_most("24 hours of sound: growth of the peak", peak_mb - early_mb, "MB", 3)


PARTS = {"live": live, "idle": idle, "help": help_text, "long-file": long_file, "day": day}


def main(*names: str) -> int:
    if not set(names) <= set(PARTS):
        sys.exit(__doc__)
    board = Scoreboard()
    for name in names or PARTS:
        with tempfile.TemporaryDirectory() as folder:
            PARTS[name](board, Path(folder))
    return 1 if board.missed else 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
