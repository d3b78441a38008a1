"""Finds the heart sound among a file's channels.

One channel is taken as it is. Mixing would halve the level beside a dead channel, and cancel the
sound beside an inverted one.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from hsbridge.pcm import Samples
from hsbridge.stream import SourceError

BAND_HZ = (20, 400)
FRAME_S = 0.1
# Swings, as fractions of the liveliest channel's.
WEAK_BELOW = 0.25
DEAD_BELOW = 0.01
# A swing as a fraction of the channel's own level. White noise gives 0.2.
STEADY_BELOW = 0.4
SAME_SOUND_ABOVE = 0.5


def heart_channel(path: Path, pieces: Iterator[Samples], rate_hz: int) -> int:
    """The heart sound's channel: the first strong one, if all the live ones hold the same sound.

    A channel is live when its level in the heart's band swings. Hiss and hum are steady, so they
    count as dead even when loud.
    """
    size = round(FRAME_S * rate_hz)
    band = slice(round(BAND_HZ[0] * FRAME_S), round(BAND_HZ[1] * FRAME_S))
    levels, products = [], np.zeros((1, 1))
    for piece in pieces:
        whole = piece[: len(piece) // size * size]
        frames = np.where(np.isfinite(whole), whole, np.float64(0)).reshape(
            -1, size, piece.shape[1]
        )
        spectra = np.fft.rfft(frames, axis=1)[:, band]
        levels.append(np.linalg.norm(spectra, axis=1))
        products = products + np.einsum("fbi,fbj->ij", spectra, spectra.conj()).real
    if not products.any():
        return 0
    # Percentiles, so that a click on a dead channel doesn't bring it to life.
    low, middle, high = np.percentile(np.concatenate(levels), [10, 50, 90], axis=0)
    swing = high - low if (high > low).any() else np.sqrt(np.diag(products))
    strong = swing >= WEAK_BELOW * swing.max()
    # A weak channel that swings may be a quiet heart beside a loud ECG.
    live = strong | ((swing >= DEAD_BELOW * swing.max()) & (swing >= STEADY_BELOW * middle))
    first = int(np.argmax(strong))
    for other in np.flatnonzero(live):
        power = np.sqrt(products[first, first] * products[other, other])
        if abs(products[first, other]) < SAME_SOUND_ABOVE * power:
            raise SourceError(
                f"{path} holds different signals on two channels: "
                "export the heart sound alone, or say which is an ECG, as in --ecg channel:2"
            )
    return first
