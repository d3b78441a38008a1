"""Screens a watched folder's files. Each is one person, with the result that `analyze` gives."""

import logging
from collections.abc import Callable

import numpy as np

from hsagent.analysis import RATE_HZ
from hsagent.capture.recording import Recording
from hsagent.kiosk.delivery import Delivery
from hsagent.messages.assessment import Assessment
from hsagent.messages.audio import MAX_DURATION_S
from hsagent.messages.result import Result
from hsbridge.stream import Block, RecordingEnd, SourceError

log = logging.getLogger(__name__)


class WholeFiles:
    def __init__(
        self, delivery: Delivery, on_result: Callable[[Result], None], mains_hz: int | None
    ) -> None:
        self._delivery, self._on_result, self._mains_hz = delivery, on_result, mains_hz
        self._recording: Recording | None = None
        self._early_gaps_s: list[float] = []
        self._blocks: list[Block] = []  # The file's sound, where it is to be kept or sent.
        self._duration_s = 0.0
        self._unstored: list[tuple[Result, RecordingEnd]] = []

    def push(self, block: Block) -> None:
        self._begun(block.rate_hz).push(block.samples, block.ecg_mv)
        self._duration_s += len(block.samples) / block.rate_hz
        if self._delivery.asks_consent and self._duration_s <= MAX_DURATION_S:
            self._blocks.append(block)

    def gap(self, missing_s: float) -> None:
        if self._recording:
            self._recording.gap(missing_s)
        else:
            self._early_gaps_s.append(missing_s)

    def cut(self) -> None:
        """Drop a file that broke off. It is not marked as done, so it will be read again."""
        self._recording, self._early_gaps_s, self._blocks, self._duration_s = None, [], [], 0.0

    def end(self, end: RecordingEnd) -> None:
        recording = self._begun(RATE_HZ)
        if end.error:
            assessment = Assessment(status="error", fault="unreadable", reason=end.error)
        else:
            assessment = recording.finish()
        blocks, duration_s = self._blocks, self._duration_s
        self.cut()
        result = self._delivery.add_result(assessment, simulated=False, recording=end.name)
        if blocks and duration_s > MAX_DURATION_S:
            log.warning("%s is over %d s, so its sound is not kept.", end.name, MAX_DURATION_S)
        elif blocks and not end.error:
            sound = np.concatenate([block.samples for block in blocks])
            s1_s, s2_s = recording.spans("S1"), recording.spans("S2")
            self._delivery.keep_audio(result, sound, blocks[0].rate_hz, s1_s=s1_s, s2_s=s2_s)
        self._unstored.append((result, end))
        self.confirm_stored()
        self._on_result(result)

    def confirm_stored(self) -> None:
        """Release each file whose result has reached the disk, which a full disk can delay."""
        for waiting in [w for w in self._unstored if self._delivery.is_stored(w[0])]:
            self._unstored.remove(waiting)
            try:
                waiting[1].stored()
            except SourceError as error:
                log.warning("Can't mark %s as done: %s", waiting[1].name, error)

    def _begun(self, rate_hz: int) -> Recording:
        if self._recording is None:
            self._recording = Recording(self._delivery.models, rate_hz, self._mains_hz)
            for missing_s in self._early_gaps_s:
                self._recording.gap(missing_s)
        return self._recording
