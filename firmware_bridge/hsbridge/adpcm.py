"""IMA ADPCM, four bits a sample, on the C codec in `audioop` (`audioop-lts` from Python 3.13)."""

import warnings

import numpy as np
from numpy.typing import ArrayLike, NDArray

with warnings.catch_warnings():
    warnings.simplefilter("ignore", DeprecationWarning)
    import audioop


_SWAP_NIBBLES = bytes((byte << 4 | byte >> 4) & 0xFF for byte in range(256))


class Decoder:
    """Decodes a stream piece by piece, carrying the codec's state from each to the next."""

    def __init__(self, *, low_nibble_first: bool = False) -> None:
        self._swap = low_nibble_first
        self._state: tuple[int, int] | None = None

    def reset(self) -> None:
        self._state = None

    def decode(self, data: bytes) -> NDArray[np.int16]:
        if self._swap:
            data = data.translate(_SWAP_NIBBLES)
        pcm, self._state = audioop.adpcm2lin(data, 2, self._state)
        return np.frombuffer(pcm, np.int16)


def decode(data: bytes) -> NDArray[np.int16]:
    """Decode a whole stream, high nibble first."""
    return Decoder().decode(data)


def encode(samples: NDArray[np.int16]) -> bytes:
    """Encode a whole stream, high nibble first. An odd last sample is repeated to fill its byte."""
    if len(samples) % 2:
        samples = np.append(samples, samples[-1])
    return audioop.lin2adpcm(samples.astype(np.int16, casting="safe").tobytes(), 2, None)[0]


def round_trip(samples: ArrayLike) -> NDArray[np.float32]:
    """What the codec makes of `samples`, which have full scale at 1 and are clipped there."""
    counts = np.clip(np.rint(np.asarray(samples, np.float32) * 32768), -32768, 32767)
    return np.divide(
        decode(encode(counts.astype(np.int16)))[: len(counts)], 32768, dtype=np.float32
    )
