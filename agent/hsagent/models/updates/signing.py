"""Ed25519 keys and signatures for model packages and software releases."""

import base64
import os
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey

from hsagent.errors import UserError
from hsagent.files.text import read_text
from hsagent.messages.model_details import ModelDetails
from hsagent.messages.package import Manifest, Package, Signed, SignedManifest, unsigned_package


class KeyKind(NamedTuple):
    """What a message about a faulty key tells its user to do."""

    maker: str
    passphrase_variable: str


MODEL_KEY = KeyKind("`hstrain sign --new-key`", "HSTRAIN_KEY_PASSPHRASE")
# Not HSAGENT_..., which would be taken for a setting.
SOFTWARE_KEY = KeyKind("`hsagent release --new-key`", "HSRELEASE_KEY_PASSPHRASE")


def create_key(path: Path, passphrase: str | None = None) -> Path:
    """Write a private key to `path` and its public half beside it. Returns the latter's path."""
    public_path = path.with_suffix(".pub")
    if public_path == path:
        raise UserError(f"{path} would be the public key's name: use one such as signing.key")
    for existing in (path, public_path):
        if existing.exists():
            raise UserError(f"{existing} exists, and kiosks may rely on it: choose another name")
    key = Ed25519PrivateKey.generate()
    encryption = (
        serialization.BestAvailableEncryption(passphrase.encode())
        if passphrase
        else serialization.NoEncryption()
    )
    pem = serialization.Encoding.PEM
    path.parent.mkdir(parents=True, exist_ok=True)
    with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as file:
        file.write(key.private_bytes(pem, serialization.PrivateFormat.PKCS8, encryption))
    public_path.write_bytes(
        key.public_key().public_bytes(pem, serialization.PublicFormat.SubjectPublicKeyInfo)
    )
    return public_path


def read_private_key(
    path: Path, passphrase: str | None = None, kind: KeyKind = MODEL_KEY
) -> Ed25519PrivateKey:
    pem = read_text(path).encode()
    encrypted = b"ENCRYPTED PRIVATE KEY" in pem
    password = passphrase.encode() if passphrase and encrypted else None
    try:
        key = serialization.load_pem_private_key(pem, password)
    except (ValueError, TypeError, UnsupportedAlgorithm):
        key = None
    if isinstance(key, Ed25519PrivateKey):
        return key
    if encrypted and key is None:
        raise UserError(
            f"{path} needs its passphrase: set {kind.passphrase_variable} to the right one"
        )
    raise UserError(f"{path} is not an Ed25519 private key: make one with {kind.maker}")


def read_public_key(path: Path, kind: KeyKind = MODEL_KEY) -> Ed25519PublicKey:
    try:
        key = serialization.load_pem_public_key(read_text(path).encode())
    except (ValueError, UnsupportedAlgorithm):
        key = None
    if not isinstance(key, Ed25519PublicKey):
        raise UserError(f"{path} is not an Ed25519 public key: use the .pub file from {kind.maker}")
    return key


def sign(
    files: Mapping[str, bytes],
    key: Ed25519PrivateKey,
    *,
    label: str,
    model: str,
    serial: int,
    details: ModelDetails | None = None,
) -> Package:
    package = unsigned_package(files, label, model, serial, details)
    add_signature(package.signed, key)
    return package


def add_signature(signed: Signed, key: Ed25519PrivateKey) -> None:
    signed.signature = base64.b64encode(key.sign(signed.signed_bytes)).decode()


def is_signed_by(signed: Signed, key: Ed25519PublicKey) -> bool:
    try:
        key.verify(base64.b64decode(signed.signature, validate=True), signed.signed_bytes)
    except (InvalidSignature, ValueError):
        return False
    return True


def verify(signed: SignedManifest, key: Ed25519PublicKey) -> Manifest:
    """The manifest, if `key` signed it. Raises ValueError otherwise."""
    if not is_signed_by(signed, key):
        raise ValueError("the signature does not match this kiosk's pinned key")
    return signed.read()
