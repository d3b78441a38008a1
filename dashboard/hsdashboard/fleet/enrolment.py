"""The folder that turns a freshly installed kiosk into a member of the fleet."""

import json
from pathlib import Path

from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey

from hsagent.errors import UserError
from hsagent.files.durable import write_atomically
from hsagent.files.text import read_text
from hsagent.messages.broker import parse_url
from hsdashboard.fleet.authority import Authority

SETTINGS = """\
version = 1
kiosk = "{kiosk}"

[broker]
url = {url}
ca_file = "ca.crt"
cert_file = "kiosk.crt"
key_file = "kiosk.key"
"""
ROLLOUT_SETTINGS = '\n[rollout]\npublic_key_file = "signing.pub"\n'


def enrol(
    authority: Authority, kiosk: str, folder: Path, url: str | None, signing_key: Path | None
) -> None:
    """Write a new kiosk's folder.

    Everything is checked before the ID is taken. With no `signing_key`, it is the fleet's.
    """
    signing_key = signing_key or authority.signing_key
    url = (url or f"mqtts://{authority.broker_host}:8883").strip()
    try:
        if not parse_url(url)[2]:
            raise ValueError("an enrolled kiosk uses TLS: write the broker as mqtts://HOST:PORT")
    except ValueError as error:
        raise UserError(str(error)) from None
    authority.check_free(kiosk)
    if folder.exists() and any(folder.iterdir()):
        raise UserError(f"{folder} is not empty: choose another with --out")
    public_key = public_key_pem(signing_key) if signing_key else None

    folder.mkdir(parents=True, exist_ok=True, mode=0o700)
    settings = SETTINGS.format(kiosk=kiosk, url=json.dumps(url))
    if public_key:
        write_atomically(folder / "signing.pub", public_key)
        settings += ROLLOUT_SETTINGS
    write_atomically(folder / "ca.crt", (authority.folder / "ca.crt").read_bytes())
    write_atomically(folder / "enrolment.toml", settings.encode())
    authority.enrol(kiosk, folder / "kiosk")


def public_key_pem(path: Path) -> bytes:
    text = read_text(path)
    if "PRIVATE KEY" in text:
        raise UserError(f"{path} is the private key, which no kiosk may have: give the .pub file")
    try:
        key = serialization.load_pem_public_key(text.encode())
    except ValueError:
        key = None
    if not isinstance(key, Ed25519PublicKey):
        raise UserError(f"{path} is no Ed25519 public key: give the .pub file of `hstrain sign`")
    pem = serialization.Encoding.PEM
    return key.public_bytes(pem, serialization.PublicFormat.SubjectPublicKeyInfo)
