"""A signed software release: one line of JSON, then every wheel that a kiosk needs, end to end.

As with a model package, the signature covers the manifest, and the manifest holds each wheel's
checksum. So a kiosk can refuse a release at once, and fetch only the wheels that it lacks.
"""

import hashlib
import re
from collections.abc import Iterator
from typing import BinaryIO, Self

from pydantic import BaseModel, Field, ValidationError, model_validator

from hsagent.messages.package import PackedFile, Signed

RELEASE_FORMAT = 1
RELEASE_SUFFIX = ".hsrelease"
MAX_RELEASE_BYTES = 400 * 1024 * 1024
MAX_HEADER_BYTES = 60 * 1024  # An offer is one command.
_BLOCK_BYTES = 32 * 1024


class ReleaseRefused(ValueError):
    """Why a release can't be used. `code` names the touch page's words for it."""

    def __init__(self, code: str, reason: str) -> None:
        super().__init__(reason)
        self.code = code


def library_name(name: str) -> str:
    """The one spelling of a name that wheels and their metadata spell in several ways."""
    return re.sub(r"[-_.]+", "-", name).lower()


def version_numbers(version: str) -> tuple[int, ...]:
    return tuple(map(int, re.findall(r"\d+", version)))


class Wheel(PackedFile):
    name: str = Field(pattern=r"^[A-Za-z0-9][\w.]*(-[\w.!+]+){4,5}\.whl$", max_length=250)
    size: int = Field(ge=1)

    @property
    def library(self) -> tuple[str, str]:
        """Its name and version."""
        name, version = self.name.split("-")[:2]
        return library_name(name), version

    def blocks(self, file: BinaryIO) -> Iterator[bytes]:
        """Read the wheel from where `file` stands. Raises ReleaseRefused last, if it differs."""
        digest, left = hashlib.sha256(), self.size
        while left and (block := file.read(min(left, _BLOCK_BYTES))):
            digest.update(block)
            left -= len(block)
            yield block
        if left or digest.hexdigest() != self.sha256:
            fault = "is cut short" if left else "does not match its checksum"
            raise ReleaseRefused(
                "release_altered", f"the release was altered or damaged: {self.name} {fault}"
            )


class Release(BaseModel):
    version: str = Field(pattern=r"^[0-9]{1,9}(\.[0-9]{1,9}){1,3}$")
    serial: int = Field(ge=1, lt=2**53)  # When it was signed. It orders builds of one version.
    machine: str = Field(pattern=r"^\w{1,20}$")  # As `uname -m` gives it.
    python: str = Field(pattern=r"^3\.[0-9]{1,2}$")
    glibc: str = Field(pattern=r"^2\.[0-9]{1,3}$")  # The oldest that its wheels run on.
    wheels: list[Wheel] = Field(min_length=1, max_length=200)

    @property
    def size(self) -> int:
        return sum(wheel.size for wheel in self.wheels)

    @property
    def own_size(self) -> int:
        """That of hsagent's wheel, which is all that a kiosk with the same libraries fetches."""
        return sum(wheel.size for wheel in self.wheels if wheel.library[0] == "hsagent")

    @property
    def rank(self) -> tuple[tuple[int, ...], int]:
        """A kiosk takes only a release that ranks above its own."""
        return version_numbers(self.version), self.serial

    @property
    def platform(self) -> str:
        return f"{self.machine} with Python {self.python} and glibc {self.glibc} or later"

    def offsets(self) -> Iterator[tuple[int, Wheel]]:
        """Each wheel, with where it starts after the header."""
        offset = 0
        for wheel in self.wheels:
            yield offset, wheel
            offset += wheel.size

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        libraries = [wheel.library for wheel in self.wheels]
        names = [name for name, _ in libraries]
        if twice := next((name for name in names if names.count(name) > 1), None):
            raise ValueError(f"it has more than one wheel of {twice}")
        if ("hsagent", self.version) not in libraries:
            raise ValueError(f"it has no wheel of hsagent {self.version}")
        if self.size > MAX_RELEASE_BYTES:
            raise ValueError(f"a release may hold at most {MAX_RELEASE_BYTES >> 20} MB")
        return self


class SignedRelease(Signed):
    purpose = "software release"
    format: int = RELEASE_FORMAT

    def read(self) -> Release:
        """The manifest, with no check of the signature. Raises ReleaseRefused."""
        if self.format != RELEASE_FORMAT:
            raise ReleaseRefused(
                "release_unreadable",
                f"the release has format {self.format}, and this hsagent reads {RELEASE_FORMAT}: "
                "upgrade to an earlier release first",
            )
        try:
            return Release.model_validate_json(self.manifest)
        except ValidationError:
            raise _not_a_release() from None

    def header(self) -> bytes:
        return self.model_dump_json().encode() + b"\n"


def read_header(file: BinaryIO) -> SignedRelease:
    """Read a release file's first line, and leave `file` at its first wheel."""
    try:
        return SignedRelease.model_validate_json(file.readline(MAX_HEADER_BYTES))
    except ValidationError:
        raise _not_a_release() from None


def _not_a_release() -> ReleaseRefused:
    return ReleaseRefused("release_unreadable", "not a release: make one with `hsagent release`")
