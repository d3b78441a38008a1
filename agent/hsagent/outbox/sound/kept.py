"""Recordings that the kiosk keeps for itself, under a quota. The oldest make way."""

import time
from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING

from hsagent.files.durable import delete_all, write_atomically
from hsagent.messages.problems import Problems
from hsagent.outbox.sound.flac import to_flac
from hsagent.outbox.state_folder import LOW_DISK_MB, free_mb

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

_COUNT = "[0-9]" * 9


class AudioStore:
    """Kept recordings, as `<count>-<result id>.flac`. The count orders them, as the clock can't."""

    def __init__(self, folder: Path, quota_mb: float, problems: Problems) -> None:
        self._folder = folder
        self._quota_bytes = quota_mb * 1e6
        self._problems = problems

    def keep(
        self, result_id: str, samples: "ArrayLike", rate_hz: int, unsent_bytes: int = 0
    ) -> None:
        """Store a recording. Sound that waits to be sent has first call on the quota."""
        import numpy as np

        if not np.size(samples):
            return
        try:
            self._store(result_id, to_flac(samples, rate_hz), unsent_bytes)
        except OSError as error:
            cause = error.strerror or error
            self._problems.report("audio_not_kept", f"the recording was not kept: {cause}")
        else:
            self._problems.clear("audio_not_kept")

    def path_of(self, result_id: str) -> Path | None:
        return next((path for path in self._files() if path.stem[10:] == result_id), None)

    def remove(self, result_ids: Collection[str]) -> None:
        """Delete these results' recordings. Raises OSError."""
        delete_all([path for path in self._files() if path.stem[10:] in result_ids])
        self._remove_torn()

    def expire(self, days: float) -> None:
        """Delete what is older. Raises OSError."""
        oldest_s = time.time() - days * 86400
        delete_all([path for path in self._files() if path.stat().st_mtime < oldest_s])

    def make_room(self, needed_bytes: int) -> None:
        """Delete the oldest until the quota has this much room. Raises OSError."""
        kept = self._files()
        used = needed_bytes + sum(path.stat().st_size for path in kept)
        for oldest in kept:
            if used <= self._quota_bytes:
                break
            used -= oldest.stat().st_size
            oldest.unlink()

    def _store(self, result_id: str, data: bytes, unsent_bytes: int) -> None:
        if len(data) + unsent_bytes > self._quota_bytes:
            raise OSError("audio.quota_mb leaves no room for it")
        self._folder.mkdir(exist_ok=True)
        if (free_mb(self._folder) or 0) < LOW_DISK_MB:
            raise OSError("the last of the disk is left for results")
        self._remove_torn()
        kept = self._files()
        count = int(kept[-1].name[:9]) + 1 if kept else 1
        self.make_room(len(data) + unsent_bytes)
        write_atomically(self._folder / f"{count:09d}-{result_id}.flac", data)

    def _files(self) -> list[Path]:
        return sorted(self._folder.glob(f"{_COUNT}-*.flac"))

    def _remove_torn(self) -> None:
        for torn in self._folder.glob(".*.partial"):
            torn.unlink()
