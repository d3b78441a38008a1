"""Carries out a `resend` command. It only reads the outbox, so it works on a full disk too."""

import json

from hsagent.messages.commands import MAX_RANGES, Resend
from hsagent.messages.exam import RHYTHM_SET_APART
from hsagent.outbox.changes import Change
from hsagent.outbox.queue import Outbox


class Resending:
    def __init__(self, command: Resend, store: Outbox) -> None:
        self.id = command.id
        self.sent = 0
        self.missing: list[tuple[int, int]] = []
        self._store, self._reads_rhythm = store, command.reads_rhythm
        self._series = command.series or store.progress().series
        self._ranges = _merged(command.ranges)

    def next_batch(self, limit: int) -> list[Change]:
        """The next messages to send again, or none when all are done. Raises Unavailable."""
        batch: list[Change] = []
        while self._ranges and len(batch) < limit:
            first, last = self._ranges.pop(0)
            found = self._store.numbered(self._series, first, last, limit - len(batch))
            if not found:
                self._lacks(first, last)
                continue
            for message in found:
                self._lacks(first, message.seq - 1)
                first = message.seq + 1
            if first <= last:
                self._ranges.insert(0, (first, last))
            batch += found
        self.sent += len(batch)
        return batch if self._reads_rhythm else [_without_rhythm(message) for message in batch]

    def _lacks(self, first: int, last: int) -> None:
        if first <= last and len(self.missing) < MAX_RANGES:
            self.missing.append((first, last))


def _without_rhythm(message: Change) -> Change:
    """The form in which a dashboard that rejects the cause `rhythm` still takes the referral."""
    causes = message.fields.get("referred_by", ())
    if "rhythm" not in causes:
        return message
    older = {"referred_by": [c for c in causes if c != "rhythm"], RHYTHM_SET_APART: True}
    return Change(message.kind, json.dumps(message.fields | older, separators=(",", ":")))


def _merged(ranges: list[tuple[int, int]]) -> list[tuple[int, int]]:
    merged: list[tuple[int, int]] = []
    for first, last in sorted(ranges):
        if merged and first <= merged[-1][1] + 1:
            merged[-1] = (merged[-1][0], max(last, merged[-1][1]))
        else:
            merged.append((first, last))
    return merged
