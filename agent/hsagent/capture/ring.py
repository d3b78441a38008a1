"""The buffer between capture and analysis. Its memory is taken once, at the start."""

import threading
from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from hsbridge.stream import Block, Gap

CAPACITY_SAMPLES = 2**19  # Two minutes from a Littmann; 11 s from a sound card at 48 kHz.


@dataclass
class _Span:
    """Consecutive samples that wait in the ring."""

    count: int
    rate_hz: int
    has_ecg: bool
    monotonic_s: float


class Ring:
    """Carries sound from one producer to one consumer, in order with any other event.

    When it is full, a live device's block is dropped and becomes a gap: `put` never waits.
    With `lossless`, for sources that can pause, `put` waits for room instead.
    """

    def __init__(self, *, lossless: bool, capacity: int = CAPACITY_SAMPLES) -> None:
        self.overruns = 0
        self._lossless, self._capacity = lossless, capacity
        # Filled, so that the pages are resident now and not hours later.
        self._channels = np.full((2, capacity), np.nan, np.float32)
        self._oldest = self._held = 0
        self._queue: deque[object] = deque()
        self._changed = threading.Condition()
        self._batch_s = 0.0
        self._closed = False
        self._last_block_s: float | None = None
        self._unmeasured_gap = False

    def put(self, event: object) -> None:
        with self._changed:
            if isinstance(event, Block):
                self._put_block(event)
            elif isinstance(event, Gap):
                self._unmeasured_gap = not event.missing_s
                self._put_gap(event)
            else:
                self._queue.append(event)
            if self._worth_waking():
                self._changed.notify_all()

    def take(self, batch_s: float, timeout_s: float) -> list[object]:
        """All that waits, once that is `batch_s` of sound or any other event, or time is up."""
        with self._changed:
            self._batch_s = batch_s
            self._changed.wait_for(self._worth_waking, timeout_s)
            events = [self._read(e) if isinstance(e, _Span) else e for e in self._queue]
            self._queue.clear()
            self._changed.notify_all()
            return events

    def close(self) -> None:
        """Nobody will take any more, so release a producer that waits for room."""
        with self._changed:
            self._closed = True
            self._changed.notify_all()

    def _worth_waking(self) -> bool:
        if len(self._queue) == 1 and isinstance(span := self._queue[0], _Span):
            return span.count >= min(self._batch_s * span.rate_hz, self._capacity / 2)
        return bool(self._queue)

    def _put_block(self, block: Block) -> None:
        count = len(block.samples)
        if not self._lossless:
            self._measure_gap(block)
            if count > self._capacity - self._held:
                self._overrun(count / block.rate_hz)
                return
        done = 0
        while done < count and not self._closed:
            if room := min(count - done, self._capacity - self._held):
                self._write(block, slice(done, done + room))
                done += room
            else:
                self._changed.notify_all()
                self._changed.wait()

    def _measure_gap(self, block: Block) -> None:
        """A gap's length decides whether the same person is still there, so find it by time."""
        if self._unmeasured_gap and self._last_block_s is not None:
            late_s = block.monotonic_s - self._last_block_s - len(block.samples) / block.rate_hz
            if late_s > 0:
                self._put_gap(Gap("late", late_s))
        self._unmeasured_gap, self._last_block_s = False, block.monotonic_s

    def _overrun(self, missing_s: float) -> None:
        last = self._queue[-1] if self._queue else None
        if isinstance(last, Gap) and last.cause == "overrun":
            self._queue[-1] = replace(last, missing_s=last.missing_s + missing_s)
        else:
            self.overruns += 1
            self._queue.append(Gap("overrun", missing_s))

    def _put_gap(self, gap: Gap) -> None:
        if self._queue and isinstance(last := self._queue[-1], Gap):
            self._queue[-1] = replace(last, missing_s=last.missing_s + gap.missing_s)
        else:
            self._queue.append(gap)

    def _write(self, block: Block, part: slice) -> None:
        count, has_ecg = part.stop - part.start, block.ecg_mv is not None
        start = (self._oldest + self._held) % self._capacity
        before_wrap = min(count, self._capacity - start)
        for channel, values in enumerate((block.samples, block.ecg_mv)):
            if values is not None:
                self._channels[channel, start : start + before_wrap] = values[part][:before_wrap]
                if before_wrap < count:
                    self._channels[channel, : count - before_wrap] = values[part][before_wrap:]
        self._held += count
        last = self._queue[-1] if self._queue else None
        if isinstance(last, _Span) and (last.rate_hz, last.has_ecg) == (block.rate_hz, has_ecg):
            last.count += count
            last.monotonic_s = block.monotonic_s
        else:
            self._queue.append(_Span(count, block.rate_hz, has_ecg, block.monotonic_s))

    def _read(self, span: _Span) -> Block:
        start, end = self._oldest, self._oldest + span.count
        rows = self._channels[: 1 + span.has_ecg]
        copy = np.hstack((rows[:, start:end], rows[:, : max(0, end - self._capacity)]))
        self._oldest, self._held = end % self._capacity, self._held - span.count
        return Block(copy[0], span.rate_hz, span.monotonic_s, copy[1] if span.has_ecg else None)
