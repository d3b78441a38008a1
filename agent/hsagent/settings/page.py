"""The settings that were chosen on the touch page. The file, environment and flags win over them.

They come in choices that apply whole or not at all, so that one stethoscope's pin never goes to
another kind of device, nor one fleet's key to another's broker.
"""

import logging
from collections.abc import Mapping
from functools import reduce
from typing import Any, Literal

from pydantic import BaseModel, ValidationError

from hsagent.errors import UserError
from hsagent.files.durable import write_atomically
from hsagent.settings.schema import Settings

log = logging.getLogger(__name__)

FILE_NAME = "page-settings.json"
_VERSION = 1
_CREDENTIALS = ("ca_file", "cert_file", "key_file", "username", "password_file")

Choice = Literal[
    "language", "clinic", "keep_audio", "stethoscope", "printer", "fleet", "signing_key"
]
KEYS: dict[Choice, tuple[str, ...]] = {
    "language": ("ui.language",),
    "clinic": ("ui.clinic",),
    "keep_audio": ("audio.keep",),
    "stethoscope": ("device", "source.pin"),
    "printer": ("printer.device", "printer.paper_mm"),
    "fleet": ("kiosk", "broker.url", *(f"broker.{name}" for name in _CREDENTIALS)),
    "signing_key": ("rollout.public_key_file",),
}
# The configuration may name the kind of device or the kiosk, and leave the rest to the page.
_MAY_AGREE = ("device", "kiosk")

Values = Mapping[str, str | bool | None]


class _Saved(BaseModel):
    version: int = _VERSION
    first_start: Literal["pending", "done"] | None = None
    choices: dict[str, dict[str, str | bool | None]] = {}


class PageSettings:
    """Saves the page's choices. `current` is the configuration with those laid under it."""

    def __init__(self, settings: Settings) -> None:
        self.configured = settings._configured or settings
        self._path = settings.state_dir / FILE_NAME
        self._saved = self._read()
        self.current = self._merged(self._saved)

    @property
    def first_start(self) -> Literal["pending", "done"] | None:
        return self._saved.first_start

    def configures(self, key: str) -> bool:
        """Whether the file, the environment or a flag sets this dotted key."""
        *tables, name = key.split(".")
        return name in reduce(getattr, tables, self.configured).model_fields_set

    def is_fixed(self, choice: Choice) -> bool:
        return any(self.configures(key) for key in KEYS[choice] if key not in _MAY_AGREE)

    def allows(self, choice: Choice, values: Values) -> bool:
        return not self.is_fixed(choice) and all(
            getattr(self.configured, key) == values[key]
            for key in _MAY_AGREE
            if key in values and self.configures(key)
        )

    def overridden(self) -> list[Choice]:
        """The choices that were made on the page, and that the configuration now overrides."""
        made = self._saved.choices
        return [c for c in KEYS if c in made and not self.allows(c, made[c])]

    def choose(self, choices: Mapping[Choice, Values]) -> None:
        """Save them together. A `*_file` is relative to the state folder. Raises OSError."""
        made = self._saved.choices | {name: dict(values) for name, values in choices.items()}
        saved = self._saved.model_copy(update={"choices": made})
        current = self._merged(saved)
        self._write(saved)
        self._saved, self.current = saved, current

    def note_first_start(self, stage: Literal["pending", "done"]) -> None:
        """Never raises: a full disk must not keep anyone from an exam."""
        self._saved = self._saved.model_copy(update={"first_start": stage})
        try:
            self._write(self._saved)
        except OSError as error:
            log.warning("Can't write %s: %s.", self._path, error.strerror)

    def _write(self, saved: _Saved) -> None:
        write_atomically(self._path, saved.model_dump_json(indent=2).encode())

    def _read(self) -> _Saved:
        try:
            saved = _Saved.model_validate_json(self._path.read_bytes())
            if saved.version > _VERSION:
                raise UserError(
                    f"{self._path} has version {saved.version}, and this release reads version "
                    f"{_VERSION}: upgrade hsagent, or delete the file"
                )
            self._merged(saved)
        except (FileNotFoundError, NotADirectoryError):
            return _Saved()
        except PermissionError:
            log.warning(
                "This user may not read %s, so the page's settings are left out.", self._path
            )
            return _Saved()
        except (OSError, ValidationError) as error:
            # Stopping would leave a kiosk that only a terminal could mend.
            cause = error.strerror if isinstance(error, OSError) else "it is damaged"
            log.warning("Can't use %s (%s): set the kiosk up again on its page.", self._path, cause)
            return _Saved(first_start="pending")
        return saved

    def _merged(self, saved: _Saved) -> Settings:
        values: dict[str, Any] = {}
        for choice, keys in KEYS.items():
            if (made := saved.choices.get(choice)) and self.allows(choice, made):
                values |= {key: made[key] for key in keys if made.get(key) is not None}
        if not values:
            return self.configured
        tree = self.configured.model_dump()
        for key, value in values.items():
            *tables, name = key.split(".")
            is_file = name.endswith("_file")
            table = reduce(dict.__getitem__, tables, tree)
            table[name] = self._path.parent / str(value) if is_file else value
        merged = Settings.model_validate(tree)
        merged._configured = self.configured
        return merged
