"""The installer's step that merges an enrolment folder into the kiosk's one configuration file.

Usage: enrol_kiosk.py FOLDER CONFIG. Other settings and comments stay as they are.
"""

import sys
from pathlib import Path

import tomlkit

from hsagent.errors import UserError
from hsagent.files.durable import write_atomically
from hsagent.files.text import read_text
from hsagent.models.updates.signing import read_public_key
from hsagent.settings import load_settings

_CREDENTIALS = ("ca_file", "cert_file", "key_file", "username", "password_file")


def enrol(folder: Path, config: Path) -> str:
    source = folder / "enrolment.toml"
    # Everything is tried first, so that a bad folder leaves a working kiosk as it was.
    load_settings(config)
    settings = load_settings(source)
    broker = settings.broker.resolve()
    if broker is None:
        raise UserError(f"{source} names no broker: copy the folder from the server again")
    broker.client(settings.kiosk)
    if settings.rollout.public_key_file:
        read_public_key(settings.rollout.public_key_file)

    document = tomlkit.parse(read_text(config))
    for name, value in tomlkit.parse(read_text(source)).unwrap().items():
        if not isinstance(value, dict):
            document[name] = value
            continue
        table = document.setdefault(name, tomlkit.table())
        if name == "broker":
            for stale in set(_CREDENTIALS) - value.keys():
                table.pop(stale, None)
        for key, setting in value.items():
            if key.endswith("_file"):
                file = folder / setting
                write_atomically(config.with_name(file.name), file.read_bytes())
                setting = file.name
            table[key] = setting
    write_atomically(config, tomlkit.dumps(document).encode())
    return settings.kiosk


if __name__ == "__main__":
    try:
        print(f"Enrolled as {enrol(Path(sys.argv[1]), Path(sys.argv[2]))}.")
    except (UserError, OSError) as error:
        sys.exit(f"install.sh: {error}")
