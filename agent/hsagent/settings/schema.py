"""Every setting, with its default and its limits."""

import hashlib
import os
import re
import socket
from pathlib import Path
from typing import Literal

from pydantic import Field, PrivateAttr, SecretStr, field_validator

from hsagent.errors import UserError
from hsagent.files.text import read_secret
from hsagent.messages.broker import Broker, parse_url
from hsagent.messages.topics import KioskId
from hsagent.settings.audio import AudioSettings
from hsagent.settings.exam import ExamSettings
from hsagent.settings.printer import PrinterSettings
from hsagent.settings.section import Section
from hsagent.settings.ui import UiSettings
from hsbridge.options import SourceOptions

CONFIG_VERSION = 1


class BrokerSettings(Section):
    url: str | None = None  # `mqtt://HOST[:1883]` or `mqtts://HOST[:8883]`. Unset, it only stores.
    username: str | None = None  # For password brokers.
    password: SecretStr | None = None  # From the environment only. It overrides the file.
    password_file: Path | None = None  # One line. Spaces around it are ignored.
    ca_file: Path | None = None  # The broker's authority, in PEM. Unset, the system's.
    cert_file: Path | None = None  # The kiosk's PEM certificate.
    key_file: Path | None = None  # Its key, with no passphrase.
    # `auto` is `5` unless the broker answers that it lacks it. amqtt is silent, so needs `3.1.1`.
    protocol: Literal["auto", "5", "3.1.1"] = "auto"
    # A kiosk is offline after one and a half of these in silence.
    keepalive_s: int = Field(default=60, ge=5, le=3600)
    health_interval_s: float = Field(default=300, ge=1, le=86400)  # Between health messages.

    @field_validator("url")
    @classmethod
    def _well_formed(cls, url: str | None) -> str | None:
        if not url:
            return None  # So that `--broker ""` can switch off a configured broker.
        parse_url(url)
        return url.strip()

    @field_validator("protocol", mode="before")
    @classmethod
    def _as_text(cls, protocol: object) -> str:
        return str(protocol)

    def resolve(self) -> Broker | None:
        """The broker with its password read, or None for a kiosk that only stores."""
        if self.url is None:
            return None
        password = None
        if self.password:
            password = self.password.get_secret_value()
        elif self.password_file:
            password = read_secret(self.password_file)
        return Broker(
            self.url, self.username, password, self.ca_file, self.cert_file, self.key_file
        )


class RolloutSettings(Section):
    public_key_file: Path | None = None  # Checks rolled-out models. Unset, none is accepted.


def _default_kiosk() -> str:
    """The host's name, made unique: a whole fleet may be called `raspberrypi`."""
    host = re.sub(r"[^A-Za-z0-9-]", "", socket.gethostname().split(".")[0]).strip("-")[:50]
    try:
        suffix = "-" + hashlib.sha256(Path("/etc/machine-id").read_bytes()).hexdigest()[:6]
    except OSError:
        suffix = ""
    return (host or "kiosk") + suffix


def _default_state_dir() -> Path:
    try:
        return Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state") / "hsagent"
    except RuntimeError:
        raise UserError("this user has no home folder: give --state-dir") from None


class Settings(Section):
    version: Literal[1] = 1  # A newer format is refused.
    # Up to 64 ASCII letters, digits, `.`, `_` and `-`, starting with a letter or digit.
    # Unset, the host's name and a machine code.
    kiosk: KioskId = Field(default_factory=_default_kiosk)
    # Unset, `hsagent` under `XDG_STATE_HOME` or `~/.local/state`.
    state_dir: Path = Field(default_factory=_default_state_dir)
    device: str = "littmann"  # The kind of stethoscope.
    # Bundled names or bundle folders. Unset, the bundled defaults.
    models: list[str] = Field(default_factory=list)
    mains_hz: int | None = None  # 50 or 60. Only for older bundles.
    trust_clock: bool = False  # Trust the time with no network. Only with a clock battery.
    broker: BrokerSettings = BrokerSettings()
    audio: AudioSettings = AudioSettings()
    rollout: RolloutSettings = RolloutSettings()
    source: SourceOptions = SourceOptions()
    exam: ExamSettings = ExamSettings()
    ui: UiSettings = UiSettings()
    printer: PrinterSettings = PrinterSettings()
    # The same without the touch page's choices, where it has made any.
    _configured: "Settings | None" = PrivateAttr(default=None)

    @field_validator("mains_hz")
    @classmethod
    def _known_mains(cls, mains_hz: int | None) -> int | None:
        if mains_hz not in (None, 50, 60):
            raise ValueError("must be 50 or 60")
        return mains_hz
