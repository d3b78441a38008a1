"""Topics, which always have the form `hsagent/v1/<kiosk>/<kind>`."""

import re
from typing import Annotated, Literal, cast, get_args

from pydantic import AfterValidator

PREFIX = "hsagent/v1"
Kind = Literal["result", "exam", "status", "health", "command", "response", "audio"]

_KIOSK_ID = re.compile(r"[A-Za-z0-9][A-Za-z0-9._-]{0,63}")


def check_kiosk_id(kiosk: str) -> str:
    """Return `kiosk`, or raise ValueError if it could alter a topic, a file name or a rule."""
    if not _KIOSK_ID.fullmatch(kiosk):
        raise ValueError(
            f"{kiosk[:80]!r} can't be a kiosk ID: use up to 64 of the letters A-Z and a-z, "
            "digits, '.', '_' and '-', starting with a letter or digit"
        )
    return kiosk


KioskId = Annotated[str, AfterValidator(check_kiosk_id)]


def topic(kiosk: str, kind: Kind) -> str:
    return f"{PREFIX}/{check_kiosk_id(kiosk)}/{kind}"


def every_kiosk(kind: Kind) -> str:
    """The filter that matches one kind of message from the whole fleet."""
    return f"{PREFIX}/+/{kind}"


def parse_topic(name: str) -> tuple[str, Kind]:
    """The kiosk and kind of a topic. Raises ValueError for a topic that is not ours."""
    prefix, *rest = name.rsplit("/", 2)
    if prefix != PREFIX or len(rest) != 2 or rest[1] not in get_args(Kind):
        raise ValueError(f"{name[:120]!r} is not of the form {PREFIX}/<kiosk>/<kind>")
    return check_kiosk_id(rest[0]), cast(Kind, rest[1])
