"""Reads single-segment WFDB records. The wfdb package would bring pandas to a kiosk."""

import codecs
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from hsbridge.files.track import Track, cut_off, file_size
from hsbridge.options import MAX_RATE_HZ
from hsbridge.pcm import Samples, decode_pcm
from hsbridge.stream import SourceError

MAX_HEADER_BYTES = 1_000_000

_BITS = {16: 16, 61: 16, 24: 24, 32: 32, 80: 8, 212: 12}
_ENCODINGS = {16: "s16le", 61: "s16be", 24: "s24le", 80: "u8"}
_MV_PER_UNIT = {"mv": 1.0, "uv": 0.001, "v": 1000.0}
_ECG_NAME = re.compile(r"e[ck]g|^(lead|ml)?[ _]?(i{1,3}|av[rlf]|v[1-6])$", re.IGNORECASE)
_SOUND_NAME = re.compile(r"pcg|phono|sound", re.IGNORECASE)
_FORMAT = re.compile(r"(?P<code>\d+)(x1)?(:0)?(\+(?P<offset>\d{1,9}))?")
_GAIN = re.compile(r"(?P<gain>[^(/]+)(\((?P<baseline>-?\d+)\))?(/(?P<unit>.+))?")


@dataclass(frozen=True)
class _Signal:
    path: Path
    code: int
    offset_bytes: int
    counts_per_unit: float
    baseline: int
    unit: str
    name: str


@dataclass(frozen=True)
class _Record:
    rate_hz: int
    length: int  # 0 when the header doesn't say.
    signals: list[_Signal]


def header_of(path: Path) -> Path | None:
    """The header, if `path` names a record by its .hea file, its .dat file or its bare name."""
    if path.suffix.lower() == ".hea":
        return path
    if path.suffix.lower() == ".dat":
        header = path.with_suffix(".hea")
        return header if header.is_file() else None
    header = Path(f"{path}.hea")
    return header if not path.exists() and header.is_file() else None


def open_sound(header: Path) -> Track:
    record = _read_header(header)
    others = [signal for signal in record.signals if not _ECG_NAME.search(signal.name)]
    named = [signal for signal in others if _SOUND_NAME.search(signal.name)]
    if not named and len(others) != 1:
        names = ", ".join(signal.name or "unnamed" for signal in record.signals)
        raise SourceError(f"{header} has no signal named PCG among: {names}")
    return _track(header, record, (named or others)[0], 1.0)


def open_ecg(header: Path) -> Track | None:
    record = _read_header(header)
    for signal in record.signals:
        if _ECG_NAME.search(signal.name):
            if signal.unit.lower() not in _MV_PER_UNIT:
                raise SourceError(
                    f"{header} gives its ECG in {signal.unit}: it must be mV, uV or V"
                )
            full_scale = 2 ** (_BITS[signal.code] - 1) / signal.counts_per_unit
            return _track(header, record, signal, full_scale * _MV_PER_UNIT[signal.unit.lower()])
    return None


def _read_header(header: Path) -> _Record:
    if file_size(header) > MAX_HEADER_BYTES:
        raise SourceError(f"{header} is too large to be a WFDB header")
    data = header.read_bytes()
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = data.decode("utf-16" if wide else "utf-8-sig", errors="replace")
    lines = [line for line in map(str.strip, text.splitlines()) if line and line[0] != "#"]
    line = ""
    try:
        line = lines[0]
        name, count, *rest = line.split()
        if "/" in name:
            raise SourceError(f"{header} is a multi-segment record: name one segment's header")
        rate_hz = float(rest[0].split("/")[0]) if rest else 250.0
        length = int(rest[1]) if len(rest) > 1 else 0
        if not rate_hz.is_integer() or rate_hz < 1 or length < 0 or not 0 < int(count) < len(lines):
            raise ValueError
        signals = []
        for line in lines[1 : 1 + int(count)]:
            signals.append(_read_signal(header, line))
    except (ValueError, IndexError):
        raise SourceError(
            f"{header} is not a WFDB header that can be read, at {line[:60]!r}"
        ) from None
    return _Record(int(rate_hz), length, signals)


def _read_signal(header: Path, line: str) -> _Signal:
    fields = line.split(maxsplit=8)
    defaults = ["", "", "200", "0", "0", "0", "0", "0", ""]
    file_name, layout, gain, _, zero, *_, name = fields + defaults[len(fields) :]
    stored, scale = _FORMAT.fullmatch(layout), _GAIN.fullmatch(gain)
    if not stored or int(stored["code"]) not in _BITS:
        raise SourceError(
            f"{header} uses WFDB format {layout[:20]!r}: convert the record to format 16, 24 or 212"
        )
    if not scale or not np.isfinite(float(scale["gain"])) or Path(file_name).name != file_name:
        raise ValueError
    return _Signal(
        path=header.parent / file_name,
        code=int(stored["code"]),
        offset_bytes=int(stored["offset"] or 0),
        counts_per_unit=float(scale["gain"]) or 200.0,
        baseline=int(scale["baseline"] or zero),
        unit=scale["unit"] or "mV",
        name=name,
    )


def _track(header: Path, record: _Record, signal: _Signal, full_scale: float) -> Track:
    sharing = [other for other in record.signals if other.path == signal.path]
    column = next(index for index, other in enumerate(sharing) if other is signal)
    bits = _BITS[signal.code]
    present = max(file_size(signal.path) - signal.offset_bytes, 0) * 8 // (bits * len(sharing))
    length = record.length or present
    if present < length:
        raise cut_off(signal.path, present / length)
    # A WAV file in a record is audio first: its lowest count is a clipped peak, not a hole.
    marks_missing = signal.path.suffix.lower() != ".wav"

    def pieces() -> Iterator[Samples]:
        step = 2 * min(record.rate_hz // 2 + 1, MAX_RATE_HZ)  # Format 212 packs samples in pairs.
        with signal.path.open("rb") as file:
            file.seek(signal.offset_bytes)
            for start in range(0, length, step):
                count = min(step, length - start) * len(sharing)
                values = _decode(file.read(-(-count * bits // 8)), signal.code)
                values = values[column : count : len(sharing)]
                scaled = (values - signal.baseline / 2 ** (bits - 1)) * full_scale
                yield np.where(marks_missing & (values == -1), np.nan, scaled).astype(np.float32)

    return Track(header, record.rate_hz, length, pieces())


def _decode(data: bytes, code: int) -> NDArray[np.float64]:
    if code == 32:  # More digits than float32 has.
        return np.frombuffer(data, "<i4") / 2**31
    if code != 212:
        return decode_pcm(data, _ENCODINGS[code])[:, 0].astype(np.float64)
    triples = np.frombuffer(data + bytes(-len(data) % 3), np.uint8).reshape(-1, 3).astype(np.int32)
    first = triples[:, 0] | (triples[:, 1] & 0x0F) << 8
    second = triples[:, 2] | (triples[:, 1] & 0xF0) << 4
    return ((np.column_stack([first, second]).ravel() ^ 0x800) - 0x800) / 2048
