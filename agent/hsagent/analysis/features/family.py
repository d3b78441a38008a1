"""The record by which a family of features describes itself."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

from hsagent.analysis.records import STATES, Cycle, Signal, Window

Subject = TypeVar("Subject", Cycle, Window)
STATE_NAMES = tuple(state.lower() for state in STATES)
S1, SYSTOLE, S2, DIASTOLE = range(4)


@dataclass(frozen=True)
class Family(Generic[Subject]):
    """`measure` gives one value for each of `names`. Each feature set takes some of them."""

    name: str
    measure: Callable[[Subject], Sequence[float] | Signal]
    names: tuple[str, ...]
    mdf: tuple[str, ...]
    mmdf: tuple[str, ...]
