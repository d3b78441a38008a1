"""One row of a manifest."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from hsagent.errors import UserError
from hsagent.messages.assessment import AgeGroup
from hsagent.rules.evidence import Screened, training_key

SPLITS = ("train", "val", "test")


@dataclass(frozen=True)
class Recording:
    """A recording's files, whom it came from, and its label."""

    path: Path
    subject: str
    source: str
    split: str
    label: int | str | None = None  # 0 or 1, or the name of one of several classes.
    quality: bool | None = None
    segments: Path | None = None
    ecg: Path | None = None
    row: int = 0
    manifest: Path = Path()
    # Every cell by its heading, and those that the trainer reads by their standard names too.
    columns: dict[str, str] = field(default_factory=dict, compare=False)
    subject_assumed: bool = False  # The manifest has no subject column.
    age_years: float | None = None
    age_group: AgeGroup | None = None  # From `age_years`, or else the manifest's `age_group`.
    screened: Screened | None = None  # The exams of its age group, diagnosed or not.

    @property
    def where(self) -> str:
        return f"{self.manifest}, row {self.row}"

    @property
    def is_ecg_only(self) -> bool:
        """Whether the row has an ECG and no heart sound. Its `path` is then the ECG's too."""
        return self.ecg == self.path and not self.columns.get("path")

    @property
    def key(self) -> str:
        """The hash by which a bundle lists what it was trained on without naming anyone.

        It survives moving the files and converting them to another audio format.
        """
        return training_key(self.subject, self.path.stem)


def require_sound(recordings: Iterable[Recording], needed_by: str) -> None:
    """Refuse rows that have only an ECG. `needed_by` completes "... needs heart sound"."""
    for recording in recordings:
        if recording.is_ecg_only:
            raise UserError(
                f"{recording.where} has an ECG and no path, but {needed_by} needs heart sound. "
                "Give the row its sound file, or leave it out. `--arch ecg` needs no sound"
            )
