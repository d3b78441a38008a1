"""Sends waiting sound, one small message at a time. It outlives any one connection.

No chunk leaves until the dashboard has answered the recording's offer, so a dashboard or a broker
that takes no sound costs only an offer now and then.
"""

import time

from hsagent.messages.audio import AUDIO_CHUNK_BYTES, AudioOffer, chunk_of
from hsagent.messages.commands import AudioReceipt
from hsagent.messages.problems import Problems
from hsagent.outbox.sound.budget import DailyBudget
from hsagent.outbox.sound.outgoing import OutgoingAudio

RECEIPT_TIMEOUT_S = 30.0
FIRST_PAUSE_S = 1.0
LONGEST_PAUSE_S = 900.0
SILENCES_TO_REPORT = 8
_BUDGET_PAUSE_S = 60.0
_HEADER_BYTES = 250  # MQTT, TLS and TCP around a message, and its acknowledgement.


class AudioSender:
    """Offers each recording, and sends its chunks. Only `busy` may be read from other threads."""

    def __init__(self, outgoing: OutgoingAudio, budget: DailyBudget, problems: Problems) -> None:
        self._outgoing = outgoing
        self._budget = budget
        self._problems = problems
        self._current: tuple[AudioOffer, bytes] | None = None
        self._offset: int | None = None  # Of the next chunk. None while a receipt is awaited.
        self._began_at = -1  # Where the dashboard last asked for the current recording to start.
        self._due_s = 0.0  # The end of a pause, or of the wait for a receipt.
        self._silences = 0
        self._over_budget = False
        self._postponed: dict[str, tuple[int, float]] = {}  # By ID: how often, and until when.

    @property
    def busy(self) -> bool:
        """Whether sound is waiting that can be expected to leave soon."""
        return not (self._silences or self._over_budget) and bool(self._outgoing.ready())

    @property
    def wait_s(self) -> float:
        """How long the caller may sleep if nothing happens."""
        now_s = time.monotonic()
        times_s = (self._due_s, *(until_s for _, until_s in self._postponed.values()))
        return min((at_s - now_s for at_s in times_s if at_s > now_s), default=LONGEST_PAUSE_S)

    def next_message(self) -> str | None:
        """The next offer or chunk, if one is due. Call it once the last is acknowledged."""
        now_s = time.monotonic()
        if now_s < self._due_s:
            return None
        if self._current and self._offset is None:
            self._unanswered()
            return None
        if self._current and not self._outgoing.has_sound(self._current[0].id):
            self._current = None  # It was erased or dropped on the way.
        if self._current is None:
            self._current, self._offset, self._began_at = self._choose(now_s), None, -1
        if self._current is None:
            return None
        offer, flac = self._current
        message = (offer if self._offset is None else chunk_of(offer, flac, self._offset)).to_json()
        self._over_budget = not self._budget.spend(len(message) + _HEADER_BYTES)
        if self._over_budget:
            if self._offset is None:
                self._current = None
            self._due_s = now_s + _BUDGET_PAUSE_S
            return None
        if self._offset is not None and self._offset + AUDIO_CHUNK_BYTES < len(flac):
            self._offset += AUDIO_CHUNK_BYTES
        else:
            self._offset, self._due_s = None, now_s + RECEIPT_TIMEOUT_S
        return message

    def take(self, receipt: AudioReceipt) -> bool:
        """Act on a receipt. Returns whether its recording has left the queue."""
        if self._current is None or self._current[0].id != receipt.id:
            return False
        if receipt.state == "send" and self._offset is not None:
            return False  # A repeat, or the answer to a clone of this kiosk.
        self._silences, self._due_s = 0, 0.0
        valid = receipt.offset < len(self._current[1]) and not receipt.offset % AUDIO_CHUNK_BYTES
        if receipt.state == "send" and valid and receipt.offset > self._began_at:
            self._offset = self._began_at = receipt.offset
            return False
        self._current = None
        times = self._postponed.pop(receipt.id, (0, 0.0))[0]
        if receipt.state in ("send", "later"):
            self._postponed[receipt.id] = times + 1, time.monotonic() + _pause_s(times)
            return False
        if receipt.state == "refused":
            why = f"the dashboard refused the sound of result {receipt.id}: {receipt.detail[:200]}"
            self._problems.report("audio_refused", why)
        else:
            self._problems.clear("audio_refused")
        self._outgoing.done_with(receipt.id)
        return True

    def refused(self, reason: str) -> None:
        self._pause()
        self._problems.report(
            "audio_refused",
            f"the broker refuses sound ({reason}), so it is kept here: "
            "give the broker this release's hsagent.acl",
        )

    def disconnected(self) -> None:
        """Drop the transfer in hand. The next offer learns how much of it arrived."""
        if self._current and self._offset is None:
            self._unanswered()  # Some brokers answer a forbidden topic by hanging up.
        self._current = None

    def _choose(self, now_s: float) -> tuple[AudioOffer, bytes] | None:
        for result_id in self._outgoing.ready():
            if self._postponed.get(result_id, (0, 0.0))[1] <= now_s:
                return self._outgoing.read(result_id)
        return None

    def _unanswered(self) -> None:
        self._pause()
        if self._silences == SILENCES_TO_REPORT:
            self._problems.report(
                "audio_refused",
                "the dashboard does not answer offers of sound, so it is kept here: "
                "check that the dashboard runs, and that it and hsagent.acl are up to date",
            )

    def _pause(self) -> None:
        self._current, self._due_s = None, time.monotonic() + _pause_s(self._silences)
        self._silences += 1


def _pause_s(times: int) -> float:
    return min(FIRST_PAUSE_S * 2 ** min(times, 20), LONGEST_PAUSE_S)
