"""Which recordings are kept and which are sent, by the settings and the person's consent."""

import contextlib
import hashlib
import threading
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from hsagent.messages.audio import MAX_DURATION_S, AudioOffer, Span, offer_of
from hsagent.messages.problems import Problems
from hsagent.messages.result import Result
from hsagent.outbox.queue import Outbox
from hsagent.outbox.sound.flac import from_flac, to_flac
from hsagent.outbox.sound.kept import AudioStore
from hsagent.outbox.sound.outgoing import OutgoingAudio, Priority, Waiting
from hsagent.outbox.sound.provisional import ProvisionalSound
from hsagent.outbox.writer import Unavailable
from hsagent.settings.audio import AudioSettings

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

MOST_HELD_BYTES = 8_000_000  # About a hundred attempts of 15 s.


@dataclass
class _Recording:
    """Sound in the form in which it is sent: FLAC at up to 4 kHz."""

    offer: AudioOffer
    flac: bytes
    on_disk: bool = False


class Recordings:
    """Keeps and queues sound, and deletes it when consent is withdrawn. Thread-safe.

    An exam's sound reaches the disk only while the exam has consent, which may be given or
    withdrawn up to its end. Until then a compressed copy stays in memory, to be played back, and
    to be written if consent comes late. Practice is nobody's exam, so its sound is never taken.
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
        self._provisional = ProvisionalSound(folder)
        self._settings, self._outbox, self._problems = settings, outbox, problems
        self._keeps = keeps
        self._lock = threading.RLock()
        self._held: dict[str, _Recording] = {}  # By result ID, oldest first.
        self._expiry_due = False

    def add(
        self,
        result: Result,
        samples: "ArrayLike",
        rate_hz: int,
        s1_s: Sequence[Span],
        s2_s: Sequence[Span],
    ) -> None:
        import numpy as np

        if result.practice or not (count := np.size(samples)):
            return
        flac, dropped = b"", None
        try:
            if count > MAX_DURATION_S * rate_hz:
                raise OSError(f"it is over {MAX_DURATION_S // 60} minutes long")
            if result.exam_id or self._settings.send == "all":
                flac = to_flac(samples, rate_hz, for_sending=True)
        except OSError as error:
            dropped = str(error)[:300]
        offer = offer_of(self._outbox.kiosk, result.id, flac, result.exam_id, s1_s, s2_s)
        recording = _Recording(offer.model_copy(update={"dropped": dropped}), flac)
        with self._lock:
            if self._outbox.erased.ids & {result.id, result.exam_id}:
                return
            consent, ended = self._consent(result.exam_id) if result.exam_id else (True, True)
            if consent:
                self._write(recording, (samples, rate_hz))
            if not ended:
                self._hold(recording)
            self.settle()

    def follow_exam(self, exam_id: str, consent: bool, *, ended: bool) -> None:
        """Bring an exam's sound into line with its consent, once that has been stored."""
        with self._lock:
            for recording in [r for r in self._held.values() if r.offer.exam_id == exam_id]:
                if consent and not recording.on_disk:
                    self._write(recording)
                recording.on_disk = consent
                if ended:
                    del self._held[recording.offer.id]
            self.settle()

    def expire(self) -> None:
        """Have `settle` delete the kept sound that is past `audio.keep_days`."""
        self._expiry_due = True

    def settle(self) -> None:
        """Choose which waiting sound is sent, and delete all that must go.

        A delete that fails is reported as a problem, and is tried again at the next call.
        """
        with self._lock:
            steps: list[Callable[[], None]] = [self._settle_outgoing, self._settle_expiry]
            steps += [partial(self._settle_exam, exam_id) for exam_id in self._provisional.exams]
            faults = []
            for step in steps:
                try:
                    step()
                except OSError as error:
                    faults.append(error.strerror or str(error))
            if faults:
                why = f"sound that must be deleted is still here ({faults[0]}): check the SD card"
                self._problems.report("audio_not_deleted", why)
            else:
                self._problems.clear("audio_not_deleted")

    def has_sound(self, result_id: str) -> bool:
        in_hand = result_id in self._held or self.outgoing.has_sound(result_id)
        return in_hand or self._kept.path_of(result_id) is not None

    def flac(self, result_id: str) -> bytes | None:
        with contextlib.suppress(OSError):
            if path := self._kept.path_of(result_id):
                return path.read_bytes()
        if held := self._held.get(result_id):
            return held.flac or None
        waiting = self.outgoing.read(result_id)
        return (waiting[1] or None) if waiting else None

    def erase(self, ids: Collection[str]) -> None:
        """Delete the sound of these exams and results, in memory too. Raises OSError."""
        with self._lock:
            self._held = {id_: held for id_, held in self._held.items() if id_ not in ids}
            self._delete(ids)

    def _hold(self, recording: _Recording) -> None:
        self._held[recording.offer.id] = recording
        while sum(len(held.flac) for held in self._held.values()) > MOST_HELD_BYTES:
            del self._held[next(iter(self._held))]

    def _write(
        self, recording: _Recording, original: "tuple[ArrayLike, int] | None" = None
    ) -> None:
        """`original` is the samples and their rate as recorded, if they are still at hand."""
        offer, send = recording.offer, self._settings.send
        queues = send == "all" or (send == "referrals" and offer.exam_id)
        if offer.exam_id and (queues or self._keeps()):
            self._provisional.add(offer.exam_id, offer.id)
        if queues:
            self.outgoing.add(offer, recording.flac)
            with contextlib.suppress(OSError):
                self._kept.make_room(self.outgoing.used_bytes)
        if self._keeps() and (original or (recording.flac and not self._kept.path_of(offer.id))):
            samples, rate_hz = original or from_flac(recording.flac)
            self._kept.keep(offer.id, samples, rate_hz, self.outgoing.used_bytes)
        recording.on_disk = True

    def _delete(self, ids: Collection[str]) -> None:
        try:
            self.outgoing.remove(ids)
        finally:
            self._kept.remove(ids)

    def _consent(self, exam_id: str) -> tuple[bool | None, bool]:
        """An exam's consent as stored, or None if that can't be read; and whether it has ended."""
        exam = next((draft for draft in self._outbox.drafts() if draft.id == exam_id), None)
        try:
            exam = exam or self._outbox.find(exam_id, or_raise=True)
        except Unavailable:
            return None, False
        return bool(exam and exam.fields.get("consent")), bool(exam and exam.kind == "exam")

    def _settle_exam(self, exam_id: str) -> None:
        consent, ended = self._consent(exam_id)
        if consent is False:
            self._delete(self._provisional.exams[exam_id])
        if consent is False or ended:
            self._provisional.forget(exam_id)

    def _settle_outgoing(self) -> None:
        if self._settings.send != "never":  # With `never`, what waits is left as it is.
            self.outgoing.decide(self._priority)

    def _settle_expiry(self) -> None:
        if self._expiry_due and self._settings.keep_days:
            self._kept.expire(self._settings.keep_days)
        self._expiry_due = False

    def _priority(self, waiting: Waiting) -> Priority:
        if waiting.id in self._held:
            return Priority.UNDECIDED
        sends_all = self._settings.send == "all"
        try:
            found = self._outbox.find(waiting.exam_id or waiting.id, or_raise=True)
        except Unavailable:
            return Priority.UNDECIDED
        if waiting.exam_id is None:
            if found and found.fields.get("practice"):  # An earlier release queued it.
                return Priority.UNWANTED
            return Priority.ROUTINE if sends_all or waiting.dropped else Priority.UNWANTED
        if found is None:
            under_way = any(draft.id == waiting.exam_id for draft in self._outbox.drafts())
            return Priority.UNDECIDED if under_way else Priority.UNWANTED
        if not found.fields.get("consent"):
            return Priority.UNWANTED
        if found.fields["outcome"] != "nothing_found":
            return Priority.FOR_CLINICIAN
        sampled = _sample_draw(waiting.exam_id) < self._settings.sample_share
        return Priority.ROUTINE if sends_all or sampled else Priority.UNWANTED


def _sample_draw(exam_id: str) -> float:
    """The exam's draw for the sample, in [0, 1). It follows from the ID: no restart redraws it."""
    return int.from_bytes(hashlib.sha256(b"sample " + exam_id.encode()).digest()[:4]) / 2**32
