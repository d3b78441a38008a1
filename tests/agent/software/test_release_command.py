"""`hsagent release`, checked against the format as the manual gives it."""

import base64
import hashlib
import json
from pathlib import Path

import pytest
from cryptography.hazmat.primitives.serialization import load_pem_public_key

from hsagent.cli.release import command
from hsagent.errors import UserError
from hsagent.software.packing import describe
from tests.support.releases import wheel, wheels

ARM = "cp311-cp311-manylinux_2_27_aarch64.manylinux_2_28_aarch64"


def test_a_release_is_its_signed_manifest_and_then_its_wheels(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HSRELEASE_KEY_PASSPHRASE", "sesame")
    folder = wheels(tmp_path / "wheels", "2.0", tags=ARM)
    wheel(folder, "old", "1", tags="cp39-abi3-manylinux2014_aarch64.manylinux_2_17_aarch64")
    command(Path("software.key"), folder, new_key=True)
    (file,) = tmp_path.glob("hsagent-2.0-*-aarch64.hsrelease")
    header, _, content = file.read_bytes().partition(b"\n")
    signed = json.loads(header)
    load_pem_public_key(Path("software.pub").read_bytes()).verify(
        base64.b64decode(signed["signature"]),
        f"hsagent software release 1\n{signed['manifest']}".encode(),
    )
    manifest = json.loads(signed["manifest"])
    assert [manifest[key] for key in ("machine", "python", "glibc")] == ["aarch64", "3.11", "2.27"]
    parts = [path.read_bytes() for path in sorted(folder.iterdir())]
    assert content == b"".join(parts)
    sums = [hashlib.sha256(part).hexdigest() for part in parts]
    assert [each["sha256"] for each in manifest["wheels"]] == sums
    monkeypatch.delenv("HSRELEASE_KEY_PASSPHRASE")
    with pytest.raises(UserError, match="set HSRELEASE_KEY_PASSPHRASE"):
        command(Path("software.key"), folder)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda f: wheel(f, "steady", "1.1"), "more than one wheel of steady"),
        (lambda f: wheel(f, "x", "1", tags="cp311-abi3-linux_x86_64"), "one kind of board"),
        (lambda f: wheel(f, "x", "1", tags="cp313-cp313-linux_aarch64"), "one Python"),
        (lambda f: next(f.glob("hsagent-*")).unlink(), "no wheel of hsagent"),
        (lambda f: next(f.glob("steady-*")).write_bytes(b"PK"), "is damaged"),
        (lambda f: next(f.glob("changing-*")).rename(f / "changing (1).whl"), "can't be used"),
    ],
)
def test_a_faulty_folder_is_named(tmp_path, spoil, cause):
    spoil(wheels(tmp_path, "2.0", tags=ARM))
    with pytest.raises(UserError, match=cause):
        describe(tmp_path)
