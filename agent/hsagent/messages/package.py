"""A signed model package: one line of JSON, then the bundle's files end to end.

The signature covers the manifest, and the manifest holds each file's checksum, so a kiosk can
refuse a package before it spends its network on the content. There is no archive to unpack.
"""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, ClassVar, Self

from pydantic import BaseModel, Field, ValidationError, model_validator

from hsagent.messages.model_details import ModelDetails

PACKAGE_FORMAT = 1
MAX_PACKAGE_BYTES = 32 * 1024 * 1024
Label = Annotated[str, Field(min_length=1, max_length=100)]


class PackedFile(BaseModel):
    name: str = Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$")
    size: int = Field(ge=0)
    sha256: str = Field(pattern=r"^[0-9a-f]{64}$")


class Manifest(BaseModel):
    label: Label
    model: str = Field(max_length=200)
    serial: int = Field(ge=1, lt=2**53)  # A kiosk takes only a higher one than it has had.
    files: list[PackedFile] = Field(min_length=1, max_length=16)
    details: ModelDetails | None = None  # None in a package that release 0.1 signed.

    @property
    def size(self) -> int:
        return sum(file.size for file in self.files)

    @model_validator(mode="after")
    def _small_enough(self) -> Self:
        if self.size > MAX_PACKAGE_BYTES:
            raise ValueError(f"a model package may hold at most {MAX_PACKAGE_BYTES >> 20} MB")
        return self

    def split(self, content: bytes) -> dict[str, bytes]:
        """The files by name. Raises ValueError unless every byte is as the manifest says."""
        if len(content) != self.size:
            raise ValueError(f"the package holds {len(content)} bytes in place of {self.size}")
        files, offset = {}, 0
        for file in self.files:
            files[file.name] = content[offset : offset + file.size]
            offset += file.size
            if hashlib.sha256(files[file.name]).hexdigest() != file.sha256:
                raise ValueError(f"{file.name} does not match the package's checksum")
        return files


class Signed(BaseModel):
    """A manifest with its signature."""

    purpose: ClassVar[str]
    format: int
    manifest: str  # JSON, kept as text because the signature is over these very bytes.
    signature: str  # Ed25519, in base64.

    @property
    def signed_bytes(self) -> bytes:
        # The prefix keeps a signature that the key made for another purpose from passing here.
        return f"hsagent {self.purpose} {self.format}\n{self.manifest}".encode()


class SignedManifest(Signed):
    purpose = "model package"
    format: int = PACKAGE_FORMAT

    def read(self) -> Manifest:
        """The manifest, with no check of the signature."""
        if self.format != PACKAGE_FORMAT:
            raise ValueError(
                f"the package has format {self.format} and this release reads "
                f"{PACKAGE_FORMAT}: upgrade hsagent"
            )
        try:
            return Manifest.model_validate_json(self.manifest)
        except ValidationError as error:
            raise ValueError(f"bad package manifest: {error.errors()[0]['msg']}") from None


@dataclass(frozen=True)
class Package:
    signed: SignedManifest
    content: bytes

    @property
    def manifest(self) -> Manifest:
        return self.signed.read()

    def to_bytes(self) -> bytes:
        return self.signed.model_dump_json().encode() + b"\n" + self.content

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """Checks the layout and checksums, but not the signature. Raises a one-line ValueError."""
        header, _, content = data.partition(b"\n")
        try:
            signed = SignedManifest.model_validate_json(header)
        except ValidationError:
            raise ValueError("not a model package: make one with `hstrain sign`") from None
        signed.read().split(content)
        return cls(signed, content)


def unsigned_package(
    files: Mapping[str, bytes], label: str, model: str, serial: int, details: ModelDetails | None
) -> Package:
    """A bundle's files with their manifest. No kiosk takes it until it is signed."""
    listed = [
        PackedFile(name=name, size=len(data), sha256=hashlib.sha256(data).hexdigest())
        for name, data in files.items()
    ]
    manifest = Manifest(label=label, model=model, serial=serial, files=listed, details=details)
    signed = SignedManifest(manifest=manifest.model_dump_json(), signature="")
    return Package(signed, b"".join(files.values()))
