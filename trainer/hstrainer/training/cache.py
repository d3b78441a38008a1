"""Model inputs for whole recordings, made by the agent's analysis and kept on disk.

There is a file for each input, recording and variant, so labels, folds and ablations share them.
Every window is kept, with the quality gate's verdict on it.
"""

import hashlib
import io
import os
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import cache, lru_cache
from itertools import count
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hsagent.analysis import ANALYSIS_VERSION, RATE_HZ
from hsagent.analysis.analyser import Analyser, windows_of
from hsagent.analysis.conditioning import EcgResampler, Filter, Resampler
from hsagent.analysis.ecg.reading import EcgReading, ecg_windows_of
from hsagent.analysis.inputs import ModelInput, find_input
from hsagent.analysis.records import Window, WindowSpec
from hsagent.errors import UserError
from hsbridge.files import read_blocks, read_ecg_blocks, read_leads, read_recording
from hsbridge.simulator import simulate
from hsbridge.stream import Gap, SourceError
from hstrainer.augmentation.ecg_copies import ecg_copy
from hstrainer.augmentation.littmann_channel import through_littmann
from hstrainer.augmentation.synthetic_murmurs import KINDS
from hstrainer.augmentation.training_copies import RECIPE_VERSION, Heartbeats, training_copy
from hstrainer.manifest.recording import Recording
from hstrainer.progress import say, shown
from hstrainer.saving import save

CLEAN = "clean"
LITTMANN = "littmann"
_USABLE = "usable"
_MURMUR = "murmur"
_SYNTHETIC = "synthetic"
_WINDOWS_IN_A_COPY = 4
# A window's synthetic murmur: its index in `KINDS`, severity and level in dB.
_NO_MURMUR = (-1.0, 0.0, 0.0)
_TABLE_VERSION = 2
_RECORDINGS_FOR_A_WORKER = 50

Values = dict[str, NDArray[np.floating]]


def copy_variant(number: int, synthetic: bool = False) -> str:
    """The name of a recording's altered copy. A `synthetic` one is given a murmur."""
    return f"{_SYNTHETIC if synthetic else 'copy'}{number}-v{RECIPE_VERSION}"


@dataclass(frozen=True)
class Examples:
    """Windows, a row each."""

    values: Values
    owner: NDArray[np.intp]  # The index of each window's recording.
    clean: NDArray[np.bool_]
    usable: NDArray[np.bool_] | None = None  # By the gate's verdict.
    murmurs: NDArray[np.float32] | None = None  # Synthetic ones: kind or -1, severity and level.
    variant: NDArray[np.intp] | None = None  # Which of its recording's variants it is from.

    def __len__(self) -> int:
        return len(self.owner)

    def rows_of(self, owners: Sequence[int], *, copies: bool = False) -> NDArray[np.intp]:
        return np.flatnonzero(np.isin(self.owner, owners) & (self.clean | copies))

    def only(self, kept: NDArray[np.bool_]) -> "Examples":
        values = {name: values[kept] for name, values in self.values.items()}
        rest = (self.usable, self.murmurs, self.variant)
        cut: list[Any] = [None if column is None else column[kept] for column in rest]
        return Examples(values, self.owner[kept], self.clean[kept], *cut)

    def batch(self, rows: NDArray[np.intp]) -> dict[str, NDArray[np.float32]]:
        return {name: values[rows].astype(np.float32) for name, values in self.values.items()}


@dataclass(frozen=True)
class _Job:
    recording: Recording
    variant: str
    spec: WindowSpec
    files: dict[str, Path]  # By input name.
    version: int  # Of the analysis.
    needs_ecg: bool


def load_examples(
    wanted: Sequence[tuple[Recording, Sequence[str]]],
    inputs: Sequence[str],
    spec: WindowSpec,
    version: int = ANALYSIS_VERSION,
) -> Examples:
    """The windows of each (recording, variants) pair that every input can describe."""
    sources = [find_input(name) for name in inputs]
    folders = {source.name: _folder(cache_root(), source.name, spec, version) for source in sources}
    jobs, owners, numbers = [], [], []
    needs_ecg = any(source.needs_ecg for source in sources)
    for owner, (recording, variants) in enumerate(wanted):
        if needs_ecg and recording.ecg is None and recording.path.suffix.lower() != ".hea":
            continue
        sound, ecg = _digest(recording.path), _digest(recording.ecg) if recording.ecg else ""
        for number, variant in enumerate(variants):
            files = {
                s.name: folders[s.name] / f"{sound}{ecg * needs_ecg}-{variant}.npy" for s in sources
            }
            jobs.append(_Job(recording, variant, spec, files, version, needs_ecg))
            owners.append(owner)
            numbers.append(number)
    _compute([job for job in jobs if not all(file.exists() for file in job.files.values())])

    tables = [_read(job) for job in jobs]
    sizes = [len(table[inputs[0]]) for table in tables]
    return Examples(
        {
            s.name: np.concatenate([_table(s, [])["values"], *(t[s.name] for t in tables)])
            for s in sources
        },
        np.repeat(np.array(owners, np.intp), sizes),
        np.repeat(np.array([job.variant in (CLEAN, LITTMANN) for job in jobs], bool), sizes),
        np.concatenate([np.empty(0, bool), *(table[_USABLE] for table in tables)]),
        np.concatenate([np.empty((0, 3), np.float32), *(table[_MURMUR] for table in tables)]),
        np.repeat(np.array(numbers, np.intp), sizes),
    )


def cache_root() -> Path:
    default = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "hstrain"
    return Path(os.environ.get("HSTRAIN_CACHE") or default)


@cache
def _folder(root: Path, name: str, spec: WindowSpec, version: int) -> Path:
    """The folder whose stored probe matches what the code computes now.

    So editing an input or refitting the segmenter or gate starts a new folder. A speed-up doesn't.
    """
    probe_s = 12 if spec.pooled else spec.length_s + spec.hop_s + 3
    heart = simulate(probe_s, murmur=0.3, noise=0.2, irregularity=0.2)
    windows = windows_of(heart.samples, heart.rate_hz, spec, heart.ecg_mv, version)
    values = _table(find_input(name), windows)["values"].astype(np.float32)
    probe = np.append(values, [window.quality.score for window in windows])
    stem = f"{name}-{spec.length_s:g}-{spec.hop_s:g}-{spec.shortest_s:g}-v{version}"
    stem += "-pooled" * spec.pooled + f"-table{_TABLE_VERSION}"
    for generation in count(1):
        file = root / f"{stem}.{generation}" / "probe.npy"
        if (stored := _load_array(file)) is None:
            _save_array(file, stored := probe)
        if stored.shape == probe.shape and np.allclose(stored, probe, rtol=5e-3, atol=2e-3):
            break
    return file.parent


def _digest(path: Path) -> str:
    digest = hashlib.sha256(path.read_bytes())
    if path.suffix.lower() == ".hea":
        for companion in (path.with_suffix(".dat"), path.with_suffix(".wav")):
            digest.update(companion.read_bytes() if companion.exists() else b"")
    return digest.hexdigest()[:20]


def _compute(jobs: Sequence[_Job]) -> None:
    if not jobs:
        return
    say(f"Analysing {len(jobs)} recordings and altered copies into {cache_root()}")
    workers = min((os.cpu_count() or 1) - 1, len(jobs) // _RECORDINGS_FOR_A_WORKER)
    for _ in shown(_each_done(jobs, workers), len(jobs), "Analysing"):
        pass


def _each_done(jobs: Sequence[_Job], workers: int) -> Iterator[None]:
    if workers < 2:
        yield from map(_analyse, jobs)
        return
    # A forked copy of a process that has started TensorFlow can deadlock.
    pool = ProcessPoolExecutor(workers, get_context("spawn"))
    try:
        yield from pool.map(_analyse, jobs, chunksize=8)
    finally:
        pool.shutdown(cancel_futures=True)


def _analyse(job: _Job) -> None:
    try:
        windows, murmur = _variant(job)
    except SourceError as error:
        raise UserError(f"{job.recording.where}: {error}") from None
    for name, file in job.files.items():
        if not file.exists():
            _save_array(file, _table(find_input(name), windows, murmur))


def _variant(job: _Job) -> tuple[list[Window], tuple[float, ...]]:
    is_copy = job.variant not in (CLEAN, LITTMANN)
    if not any(find_input(name).needs_sound for name in job.files):
        return (_ecg_copy(job) if is_copy else _ecg_windows(job)), _NO_MURMUR
    return _copy(job) if is_copy else (_windows(job), _NO_MURMUR)


def _ecg_windows(job: _Job) -> list[Window]:
    reading, windows = None, []
    for event in read_ecg_blocks(job.recording.path, job.recording.ecg):
        if not isinstance(event, Gap):
            reading = reading or EcgReading(event.rate_hz, [job.spec])
            windows += reading.push(event.samples, event.ecg_mv)
        elif reading:
            windows += reading.gap(event.missing_s)
    return windows + (reading.finish() if reading else [])


def _ecg_copy(job: _Job) -> list[Window]:
    path = job.recording.ecg or job.recording.path
    rng = np.random.default_rng(list(f"{_digest(path)}{job.variant}".encode()))
    leads = _leads(path, _digest(path))
    copy = ecg_copy(leads, rng) if len(leads) else np.empty(0)
    return ecg_windows_of(copy, RATE_HZ, job.spec)[:_WINDOWS_IN_A_COPY]


@lru_cache(maxsize=1)
def _leads(path: Path, digest: str) -> NDArray[np.float64]:
    return np.array(
        [
            EcgResampler(lead.rate_hz).push(lead.ecg_mv.astype(float), last=True)
            for lead in read_leads(path)
            if lead.ecg_mv is not None
        ]
    )


def _windows(job: _Job) -> list[Window]:
    path, ecg, spec = job.recording.path, job.recording.ecg, job.spec
    if job.variant == CLEAN:
        analyser, windows = None, []
        for event in read_blocks(path, ecg):
            if not isinstance(event, Gap):
                analyser = analyser or Analyser(event.rate_hz, [spec], version=job.version)
                windows += analyser.push(event.samples, event.ecg_mv)
            elif analyser:
                windows += analyser.gap(event.missing_s)
        windows += analyser.finish() if analyser else []
        return [window for window in windows if window.spec == spec]

    whole = read_recording(path, ecg)
    sound, rate_hz = through_littmann(whole.samples.astype(float), whole.rate_hz)
    ecg_mv = None
    if whole.ecg_mv is not None:
        at = np.arange(len(sound)) * whole.rate_hz / rate_hz
        ecg_mv = np.interp(at, np.arange(len(whole.ecg_mv)), whole.ecg_mv)
    return windows_of(sound, rate_hz, spec, ecg_mv, job.version)


def _copy(job: _Job) -> tuple[list[Window], tuple[float, ...]]:
    path = job.recording.path
    rng = np.random.default_rng(list(f"{_digest(path)}{job.variant}".encode()))
    heart = _heartbeats(path, job.recording.ecg if job.needs_ecg else None, _digest(path))
    copy = training_copy(heart, rng, synthetic=job.variant.startswith(_SYNTHETIC))
    windows = windows_of(copy.sound, copy.rate_hz, job.spec, copy.ecg_mv, job.version)
    if (made := copy.murmur) is None:
        return windows[:_WINDOWS_IN_A_COPY], _NO_MURMUR
    murmur = (list(KINDS).index(made.kind[0]), made.severity[0], made.level_db[0])
    return windows[:_WINDOWS_IN_A_COPY], murmur


@lru_cache(maxsize=1)  # A recording's copies are made one after another.
def _heartbeats(path: Path, ecg: Path | None, digest: str) -> Heartbeats:
    whole = read_recording(path, ecg)
    samples = np.nan_to_num(whole.samples.astype(float))
    sound = Resampler(whole.rate_hz).push(samples - samples[:1], last=True)
    ecg_mv = None
    if whole.ecg_mv is not None:
        ecg_mv = EcgResampler(whole.rate_hz).push(whole.ecg_mv.astype(float), last=True)
    windows = windows_of(sound, RATE_HZ)
    clear = {c.start: c for w in windows if w.quality.usable for c in w.cycles}
    cycles = np.array([np.add(start, cycle.bounds) for start, cycle in sorted(clear.items())])
    return Heartbeats(Filter().push(sound), cycles.reshape(-1, 5) / RATE_HZ, ecg_mv)


def _table(
    source: ModelInput, windows: Sequence[Window], murmur: tuple[float, ...] = _NO_MURMUR
) -> NDArray[np.void]:
    # Named features are stored before scaling, when they span too wide a range for float16.
    kind = np.float32 if source.feature_names else np.float16
    described = [
        (window.start, window.quality.usable, murmur, values)
        for window in windows
        if not (source.needs_ecg and window.ecg_mv is None)
        and (values := source.of(window)) is not None
        and np.isfinite(values).all()
    ]
    return np.array(
        described,
        [
            ("start", np.int64),
            (_USABLE, bool),
            (_MURMUR, np.float32, 3),
            ("values", kind, source.shape),
        ],
    )


def _read(job: _Job) -> Values:
    tables = {}
    for name, file in job.files.items():
        if (table := _load_array(file)) is None:
            file.unlink(missing_ok=True)
            _analyse(job)
            table = np.load(file)
        tables[name] = table
    starts = list(set.intersection(*(set(table["start"]) for table in tables.values())))
    shared = {
        name: table[np.isin(table["start"], starts) if len(table) > len(starts) else ...]
        for name, table in tables.items()
    }
    about = {column: next(iter(shared.values()))[column] for column in (_USABLE, _MURMUR)}
    return {name: table["values"] for name, table in shared.items()} | about


def _load_array(file: Path) -> np.ndarray | None:
    """None for a file that is missing, or was cut short by a power failure."""
    try:
        return np.asarray(np.load(file))
    except (FileNotFoundError, ValueError, EOFError):
        return None


def _save_array(file: Path, array: NDArray[np.generic]) -> None:
    content = io.BytesIO()
    np.save(content, array)
    save(file, content.getvalue())
