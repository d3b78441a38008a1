"""Raw samples as numbers, and numbers as the blocks and gaps that sources emit."""

import time
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from hsbridge.stream import Block, Gap

Samples = NDArray[np.float32]

ECG_FULL_SCALE_MV = 32.768  # 1000 counts per mV in 16 bits.

_DTYPES = {"u8": "u1", "s8": "i1", "s16le": "<i2", "s16be": ">i2", "s32le": "<i4", "f32le": "<f4"}


def decode_pcm(data: bytes, encoding: str, channels: int = 1) -> Samples:
    """Whole interleaved samples as a column per channel, with full scale at 1."""
    if encoding == "s24le":
        widened = np.zeros((len(data) // 3, 4), np.uint8)
        widened[:, 1:] = np.frombuffer(data, np.uint8).reshape(-1, 3)
        data, encoding = widened.tobytes(), "s32le"
    values = np.frombuffer(data, _DTYPES[encoding]).reshape(-1, channels)
    if encoding == "f32le":
        return values.astype(np.float32)
    if encoding == "u8":
        return (values / 128 - 1).astype(np.float32)
    return values.astype(np.float32) / np.float32(2 ** (8 * values.itemsize - 1))


def as_millivolts(channel: Samples, full_scale_mv: float = ECG_FULL_SCALE_MV) -> Samples:
    """An ECG channel in mV. The lowest count marks a missing sample, as it does in WFDB."""
    present = np.where((channel > -1) & (channel <= 1), channel, np.float32("nan"))
    return present * np.float32(full_scale_mv)


def make_block(samples: Samples, rate_hz: int, ecg_mv: Samples | None = None) -> Block:
    """A read-only block, stamped with the present time."""
    return Block(
        _read_only(samples),
        rate_hz,
        time.monotonic(),
        None if ecg_mv is None else _read_only(ecg_mv),
    )


def valid_blocks(
    samples: Samples, rate_hz: int, ecg_mv: Samples | None = None
) -> Iterator[Block | Gap]:
    """Blocks of the samples that are sound, and a gap for each run of NaN or absurd values."""
    valid = np.abs(samples) < 1000
    edges = [0, *(np.flatnonzero(valid[1:] != valid[:-1]) + 1).tolist()] if len(valid) else []
    for start, end in zip(edges, [*edges[1:], len(valid)], strict=False):
        if valid[start]:
            yield make_block(
                samples[start:end], rate_hz, None if ecg_mv is None else ecg_mv[start:end]
            )
        else:
            yield Gap("samples that are not numbers", (end - start) / rate_hz)


def _read_only(samples: Samples) -> Samples:
    view = np.ascontiguousarray(samples, np.float32).view()
    view.flags.writeable = False
    return view
