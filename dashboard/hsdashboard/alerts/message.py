"""One alert. It may cross networks that anyone can read, so it says nothing of a person."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

MOST_LINES = 10


class Cause(NamedTuple):
    """What an alert tells of. A destination is told of each only once."""

    topic: str
    kiosk: str
    id: str


@dataclass(frozen=True)
class Alert:
    title: str
    body: str  # Empty if there is nothing to send, and the causes need only be noted.
    causes: Sequence[Cause] = ()


def listing(lines: Sequence[str], link_to_all: str) -> str:
    shown, total = list(lines[:MOST_LINES]), len(lines)
    more = [f"And {total - len(shown)} more: {link_to_all}"] if total > len(shown) else []
    return "\n".join(shown + more)


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"
