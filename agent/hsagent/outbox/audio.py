"""Kept recordings, under a quota. They are never sent anywhere."""

import io
from pathlib import Path
from typing import TYPE_CHECKING

from hsagent.durable import write_atomically
from hsagent.outbox.state_folder import LOW_DISK_MB, free_mb
from hsagent.problems import Problems

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


class AudioStore:
    """Files are `<count>-<result id>.flac`. The count orders them, as the clock can't."""

    def __init__(self, folder: Path, quota_mb: float, problems: Problems) -> None:
        self._folder = folder
        self._quota_bytes = quota_mb * 1e6
        self._problems = problems

    def keep(self, result_id: str, samples: "ArrayLike", rate_hz: int) -> None:
        import numpy as np
        import soundfile

        sound = np.clip(np.nan_to_num(np.asarray(samples, dtype=np.float32)), -1, 1)
        if not sound.size:
            return
        try:
            encoded = io.BytesIO()
            soundfile.write(encoded, sound, rate_hz, format="FLAC", subtype="PCM_16")
            self._store(result_id, encoded.getvalue())
        except (OSError, soundfile.SoundFileError) as error:
            cause = getattr(error, "strerror", None) or error
            self._problems.report("audio_not_kept", f"the recording was not kept: {cause}")
        else:
            self._problems.clear("audio_not_kept")

    def _store(self, result_id: str, data: bytes) -> None:
        if len(data) > self._quota_bytes:
            raise OSError("it is larger than audio.quota_mb")
        self._folder.mkdir(exist_ok=True)
        if (free_mb(self._folder) or 0) < LOW_DISK_MB:
            raise OSError("the last of the disk is left for results")
        for torn in self._folder.glob(".*.partial"):
            torn.unlink()
        kept = sorted(self._folder.glob("[0-9]" * 9 + "-*.flac"))
        count = int(kept[-1].name[:9]) + 1 if kept else 1
        used = len(data) + sum(path.stat().st_size for path in kept)
        for oldest in kept:
            if used <= self._quota_bytes:
                break
            used -= oldest.stat().st_size
            oldest.unlink()
        write_atomically(self._folder / f"{count:09d}-{result_id}.flac", data)
