"""Progress on standard error: bars on a terminal, and one plain line for each job in a log."""

from collections.abc import Iterable, Iterator
from typing import TypeVar

from rich.console import Console
from rich.markup import escape
from rich.progress import track

T = TypeVar("T")

_console = Console(stderr=True, highlight=False, markup=False, soft_wrap=True)


def say(line: str) -> None:
    _console.print(line)


def shown(items: Iterable[T], total: int, what: str) -> Iterator[T]:
    if _console.is_terminal:
        yield from track(items, escape(what), total, console=_console, transient=True)
    else:
        yield from items
