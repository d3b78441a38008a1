"""Which recordings are kept and which are sent, by the settings and the person's consent."""

import contextlib
import hashlib
import threading
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from hsagent.messages.audio import MAX_DURATION_S, Span, offer_of
from hsagent.messages.problems import Problems
from hsagent.messages.result import Result
from hsagent.outbox.queue import Outbox
from hsagent.outbox.sound.flac import to_flac
from hsagent.outbox.sound.kept import AudioStore
from hsagent.outbox.sound.outgoing import OutgoingAudio, Priority, Waiting
from hsagent.outbox.writer import Unavailable
from hsagent.settings.audio import AudioSettings

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import ArrayLike, NDArray

_MOST_HELD = 30  # Three attempts at each of nine sites.


@dataclass
class _Recording:
    id: str
    exam_id: str | None
    samples: "NDArray[np.float32]"
    rate_hz: int
    s1_s: Sequence[Span]
    s2_s: Sequence[Span]
    on_disk: bool = False


class Recordings:
    """Thread-safe. An exam's sound stays in memory while it lasts, to be played back.

    It reaches the disk only while the exam has consent, which may be given or withdrawn up to the
    exam's end.
    """

    def __init__(
        self,
        folder: Path,
        settings: AudioSettings,
        outbox: Outbox,
        problems: Problems,
        keeps: Callable[[], bool],
    ) -> None:
        self.outgoing = OutgoingAudio(
            folder / "outgoing", outbox.kiosk, settings.quota_mb, problems
        )
        self._kept = AudioStore(folder / "audio", settings.quota_mb, problems)
        self._settings = settings
        self._outbox = outbox
        self._keeps = keeps
        self._lock = threading.RLock()
        self._held: dict[str, _Recording] = {}

    def add(
        self,
        result: Result,
        samples: "ArrayLike",
        rate_hz: int,
        consent: bool | None,
        s1_s: Sequence[Span],
        s2_s: Sequence[Span],
    ) -> None:
        import numpy as np

        sound = np.array(samples, dtype=np.float32)
        recording = _Recording(result.id, result.exam_id, sound, rate_hz, s1_s, s2_s)
        with self._lock:
            if not sound.size or self._outbox.erased.ids & {result.id, result.exam_id}:
                return
            if result.exam_id is None:
                self._write(recording)
            else:
                self._held[result.id] = recording
                if len(self._held) > _MOST_HELD:
                    del self._held[next(iter(self._held))]
                ended = self._outbox.find(result.exam_id)
                if ended or consent is None:
                    drafts = (d for d in self._outbox.drafts() if d.id == result.exam_id)
                    exam = ended or next(drafts, None)
                    consent = bool(exam and exam.fields.get("consent"))
                self.follow_exam(result.exam_id, consent, ended=ended is not None)
            self.decide()

    def follow_exam(self, exam_id: str, consent: bool, *, ended: bool) -> None:
        with self._lock:
            for recording in [r for r in self._held.values() if r.exam_id == exam_id]:
                if consent and not recording.on_disk:
                    self._write(recording)
                elif recording.on_disk and not consent:
                    with contextlib.suppress(OSError):
                        self._delete([recording.id])
                        recording.on_disk = False
                if ended:
                    del self._held[recording.id]
            if ended:
                self.decide()

    def decide(self) -> None:
        """Settle which of the waiting sound is sent. With `never`, it is left as it is."""
        if self._settings.send != "never":
            self.outgoing.decide(self._priority)

    def has_sound(self, result_id: str) -> bool:
        in_hand = result_id in self._held or self.outgoing.has_sound(result_id)
        return in_hand or self._kept.path_of(result_id) is not None

    def flac(self, result_id: str) -> bytes | None:
        with contextlib.suppress(OSError):
            if held := self._held.get(result_id):
                return to_flac(held.samples, held.rate_hz)
            if path := self._kept.path_of(result_id):
                return path.read_bytes()
        waiting = self.outgoing.read(result_id)
        return (waiting[1] or None) if waiting else None

    def erase(self, ids: Collection[str]) -> None:
        """Raises OSError."""
        with self._lock:
            self._held = {id_: held for id_, held in self._held.items() if id_ not in ids}
            self._delete(ids)

    def expire(self) -> None:
        if self._settings.keep_days:
            with self._lock:
                self._kept.expire(self._settings.keep_days)

    def _delete(self, ids: Collection[str]) -> None:
        self.outgoing.remove(ids)
        self._kept.remove(ids)

    def _write(self, recording: _Recording) -> None:
        send = self._settings.send
        if send == "all" or (send == "referrals" and recording.exam_id):
            self._queue(recording)
            with contextlib.suppress(OSError):
                self._kept.make_room(self.outgoing.used_bytes)
        if self._keeps():
            unsent_bytes = self.outgoing.used_bytes
            self._kept.keep(recording.id, recording.samples, recording.rate_hz, unsent_bytes)
        recording.on_disk = True

    def _queue(self, sound: _Recording) -> None:
        flac, dropped = b"", None
        try:
            if len(sound.samples) > MAX_DURATION_S * sound.rate_hz:
                raise OSError(f"it is over {MAX_DURATION_S // 60} minutes long")
            flac = to_flac(sound.samples, sound.rate_hz, for_sending=True)
        except OSError as error:
            dropped = str(error)[:300]
        offer = offer_of(self._outbox.kiosk, sound.id, flac, sound.exam_id, sound.s1_s, sound.s2_s)
        self.outgoing.add(offer.model_copy(update={"dropped": dropped}), flac)

    def _priority(self, waiting: Waiting) -> Priority:
        sends_all = self._settings.send == "all"
        if waiting.exam_id is None:
            return Priority.ROUTINE if sends_all or waiting.dropped else Priority.UNWANTED
        if waiting.id in self._held:
            return Priority.UNDECIDED
        try:
            exam = self._outbox.find(waiting.exam_id, or_raise=True)
        except Unavailable:
            return Priority.UNDECIDED
        if exam is None:
            under_way = any(draft.id == waiting.exam_id for draft in self._outbox.drafts())
            return Priority.UNDECIDED if under_way else Priority.UNWANTED
        if not exam.fields.get("consent"):
            return Priority.UNWANTED
        if exam.fields["outcome"] != "nothing_found":
            return Priority.FOR_CLINICIAN
        sampled = _lot(waiting.exam_id) < self._settings.sample_share
        return Priority.ROUTINE if sends_all or sampled else Priority.UNWANTED


def _lot(exam_id: str) -> float:
    """Uniform in [0, 1). It follows from the random ID, so a restart can't draw it again."""
    return int.from_bytes(hashlib.sha256(b"sample " + exam_id.encode()).digest()[:4]) / 2**32
