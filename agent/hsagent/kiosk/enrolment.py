"""Joins a fleet from the folder that `hsdashboard enrol` wrote, carried on a USB stick."""

import os
import shutil
import tempfile
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from pydantic import ValidationError

from hsagent.errors import UserError
from hsagent.files.durable import sync_folder, write_atomically
from hsagent.files.text import read_text
from hsagent.host.usb import folders_on
from hsagent.messages.topics import KioskId
from hsagent.settings.page import Choice, PageSettings, Values
from hsagent.settings.schema import BrokerSettings, RolloutSettings
from hsagent.settings.section import Section
from hsagent.ui.refusal import Refusal

_NAME = "enrolment.toml"
_LARGEST_FILE_BYTES = 256 * 1024
_BROKER_FILES = ("ca_file", "cert_file", "key_file", "password_file")


class _Document(Section):
    """The settings that an enrolment may hold. A stick is anyone's, so there are no others."""

    version: Literal[1] = 1
    kiosk: KioskId
    broker: BrokerSettings
    rollout: RolloutSettings = RolloutSettings()


@dataclass(frozen=True)
class Enrolment:
    folder: str  # From the top of the stick.
    kiosk: str
    url: str
    username: str | None
    files: dict[str, bytes]  # By the name of their setting, as `ca_file`.


def find_enrolments(stick: Path) -> list[Enrolment]:
    """The enrolments on a stick, up to two folders down. Raises Refusal if none is whole."""
    found, faults = [], []
    for folder in folders_on(stick):
        if not os.path.lexists(folder / _NAME):
            continue
        name = os.fsencode(folder.relative_to(stick)).decode(errors="replace")
        try:
            found.append(_read(folder, name))
        except (UserError, OSError) as error:
            faults.append(f"{Path(name, _NAME)}: {error}")
    if not found:
        raise Refusal("enrolment_bad", faults[0]) if faults else Refusal("enrolment_missing")
    return found


def install_enrolment(enrolment: Enrolment, chosen: PageSettings) -> None:
    """Join the fleet. Everything is tried first, so a bad folder leaves the kiosk as it was."""
    if not chosen.allows("fleet", {"kiosk": enrolment.kiosk}):
        raise Refusal("fixed", "the configuration sets the broker, or another kiosk ID")
    state_dir = chosen.current.state_dir
    (home := state_dir / "enrolment").mkdir(mode=0o700, exist_ok=True)
    folder = Path(tempfile.mkdtemp(prefix="", dir=home))
    try:
        for setting, data in enrolment.files.items():
            write_atomically(folder / setting, data)
            (folder / setting).chmod(0o600)
        sync_folder(home)
        _try_out(enrolment, folder)
        chosen.choose(_choices(enrolment, folder.relative_to(state_dir)))
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)
        raise
    for former in set(home.iterdir()) - {folder}:
        shutil.rmtree(former, ignore_errors=True)


def _choices(enrolment: Enrolment, folder: Path) -> dict[Choice, Values]:
    paths = {setting: str(folder / setting) for setting in enrolment.files}
    broker = {"url": enrolment.url, "username": enrolment.username}
    broker |= {setting: paths.get(setting) for setting in _BROKER_FILES}
    return {
        "fleet": {"kiosk": enrolment.kiosk} | {f"broker.{k}": v for k, v in broker.items()},
        "signing_key": {"rollout.public_key_file": paths.get("public_key_file")},
    }


def _try_out(enrolment: Enrolment, folder: Path) -> None:
    from hsagent.models.updates.signing import read_public_key

    paths = {setting: folder / setting for setting in enrolment.files}
    try:
        if key := paths.pop("public_key_file", None):
            read_public_key(key)
        fields = {"url": enrolment.url, "username": enrolment.username} | paths
        if broker := BrokerSettings.model_validate(fields).resolve():
            broker.client(enrolment.kiosk)
    except UserError as error:
        raise Refusal("enrolment_bad", str(error).replace(f"{folder}/", "")) from None


def _read(folder: Path, name: str) -> Enrolment:
    try:
        document = _Document.model_validate(tomllib.loads(read_text(_beside(folder, Path(_NAME)))))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise UserError(f"not valid TOML: {error}") from None
    except ValidationError as error:
        first = error.errors(include_input=False)[0]
        raise UserError(f"{'.'.join(map(str, first['loc']))}: {first['msg']}") from None
    broker = document.broker
    if broker.url is None:
        raise UserError("broker.url is missing")
    if extra := broker.model_fields_set - {"url", "username", *_BROKER_FILES}:
        raise UserError(f"broker.{min(extra)} can be set only in the configuration file")
    named = {setting: getattr(broker, setting) for setting in _BROKER_FILES}
    named["public_key_file"] = document.rollout.public_key_file
    files = {key: _beside(folder, path).read_bytes() for key, path in named.items() if path}
    return Enrolment(name, document.kiosk, broker.url, broker.username, files)


def _beside(folder: Path, name: Path) -> Path:
    path = folder / name
    if name.parts != (name.name,) or path.is_symlink() or not path.is_file():
        raise UserError(f"{name} must be a file in the enrolment's own folder")
    if path.stat().st_size > _LARGEST_FILE_BYTES:
        raise UserError(f"{name} is over {_LARGEST_FILE_BYTES // 1024} kB")
    return path
