"""Makes a signed release of a folder of wheels."""

import hashlib
import re
import shutil
import time
import zipfile
from pathlib import Path

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from pydantic import ValidationError

from hsagent.errors import UserError
from hsagent.messages.release import Release, SignedRelease, Wheel
from hsagent.models.updates.signing import add_signature

_OLDEST_GLIBC_MINOR = 17  # That of manylinux2014, and the first for 64-bit ARM.
_ADVICE = "fill the folder with scripts/build-wheels"


def describe(folder: Path) -> Release:
    """The manifest of a folder's wheels, whose names say which boards they run on."""
    paths = sorted(path for path in folder.glob("*.whl") if not path.name.startswith("."))
    try:
        wheels = [_listed(path) for path in paths]
        version = dict(wheel.library for wheel in wheels).get("hsagent")
        if version is None:
            raise UserError(f"{folder} holds no wheel of hsagent: {_ADVICE}")
        names = "\n".join(wheel.name for wheel in wheels)
        return Release(
            version=version,
            serial=int(time.time()),
            machine=_only("kind of board", re.findall(r"linux[\d_]*_([a-z]\w+)\.whl", names)),
            python="3." + _only("Python", re.findall(r"-cp3(\d+)-cp3\d+-", names)),
            glibc=f"2.{max(map(_glibc_minor, wheels))}",
            wheels=wheels,
        )
    except ValidationError as error:
        first = error.errors()[0]
        what = f"{first['input']!r} can't be used" if first["loc"] else first["msg"]
        raise UserError(f"{folder}: {what.removeprefix('Value error, ')}") from None


def write_release(release: Release, folder: Path, key: Ed25519PrivateKey, out: Path) -> None:
    signed = SignedRelease(manifest=release.model_dump_json(), signature="")
    add_signature(signed, key)
    partial = out.with_name(f".{out.name}.partial")
    try:
        with partial.open("wb") as file:
            file.write(signed.header())
            for wheel in release.wheels:
                with (folder / wheel.name).open("rb") as source:
                    shutil.copyfileobj(source, file)
        partial.replace(out)
    except OSError as error:
        raise UserError(f"can't write {out}: {error.strerror}") from None
    finally:
        partial.unlink(missing_ok=True)


def _listed(path: Path) -> Wheel:
    if not zipfile.is_zipfile(path):
        raise UserError(f"{path} is damaged: delete it, and {_ADVICE}")
    with path.open("rb") as file:
        digest = hashlib.file_digest(file, "sha256").hexdigest()
    return Wheel(name=path.name, size=path.stat().st_size, sha256=digest)


def _only(what: str, found: list[str]) -> str:
    if len(set(found)) != 1:
        raise UserError(f"the wheels must be for one {what}, and are for {len(set(found))}")
    return found[0]


def _glibc_minor(wheel: Wheel) -> int:
    minors = re.findall(r"manylinux_2_(\d+)_", wheel.name)
    return min(map(int, minors), default=_OLDEST_GLIBC_MINOR)
