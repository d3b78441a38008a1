"""Streaming buffers that make results independent of how the input was cut into blocks."""

from collections.abc import Iterator

import numpy as np

from hsagent.analysis.records import Signal


class Chunker:
    """Recuts a stream into chunks of one size."""

    def __init__(self, size: int) -> None:
        self._held = np.empty(size)
        self._count = 0

    def push(self, samples: np.ndarray) -> Iterator[Signal]:
        size, taken = len(self._held), 0
        while taken < len(samples):
            step = min(size - self._count, len(samples) - taken)
            self._held[self._count : self._count + step] = samples[taken : taken + step]
            taken += step
            self._count += step
            if self._count == size:
                self._count = 0
                yield self._held.copy()

    def rest(self) -> Signal:
        return self._held[: self._count].copy()


class Overlapper:
    """Recuts a stream into chunks with `margin` samples of context on each side.

    The stream's two ends are mirrored. The last chunk may be short.
    """

    def __init__(self, size: int, margin: int) -> None:
        self._size, self._margin = size, margin
        self._held: Signal = np.empty(0)
        self._started = False

    def push(self, samples: Signal, last: bool = False) -> Iterator[Signal]:
        size, margin = self._size, self._margin
        self._held = np.concatenate([self._held, samples])
        if not self._started:
            if len(self._held) <= (0 if last else margin):
                return
            self._held = np.pad(self._held, (margin, 0), mode="reflect")
            self._started = True
        if last:
            self._held = np.pad(self._held, (0, margin), mode="reflect")
        while len(self._held) >= 2 * margin + (1 if last else size):
            chunk, self._held = self._held[: size + 2 * margin], self._held[size:]
            yield chunk


class Tail:
    """The recent part of a stream, addressed by position in the whole of it."""

    def __init__(self, *row_shape: int) -> None:
        self._room: Signal = np.empty((0, *row_shape))
        self._rows = self._room  # The part of the room that is in use.
        self._used = 0  # Where that part ends.
        self.start = 0

    @property
    def end(self) -> int:
        return self.start + len(self._rows)

    def extend(self, rows: np.ndarray) -> None:
        kept = len(self._rows)
        if self._used + len(rows) > len(self._room):
            self._room = np.empty((2 * (kept + len(rows)), *self._room.shape[1:]))
            self._room[:kept], self._used = self._rows, kept
        self._room[self._used : self._used + len(rows)] = rows
        self._rows = self._room[self._used - kept : self._used + len(rows)]
        self._used += len(rows)

    def row(self, position: int) -> Signal:
        found: Signal = self._rows[position - self.start]
        return found

    def cut(self, start: int, end: int) -> Signal:
        if start < self.start:
            raise IndexError(f"position {start} is already forgotten")
        piece = self._rows[start - self.start : end - self.start].copy()
        piece.flags.writeable = False
        return piece

    def forget_before(self, position: int) -> None:
        position = min(position, self.end)
        if position > self.start:
            self._rows = self._rows[position - self.start :]
            self.start = position
