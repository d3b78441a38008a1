"""Reads and writes the files that mark S1, systole, S2 and diastole in a recording."""

import math
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from hsagent.errors import UserError
from hstrainer.manifest.tables import decode_text

STATE_NUMBERS = {"s1": 1, "systole": 2, "s2": 3, "diastole": 4}
_STATES = STATE_NUMBERS | {str(number): number for number in range(5)}


class Segment(NamedTuple):
    start_s: float
    end_s: float
    state: int  # 1 S1, 2 systole, 3 S2, 4 diastole; 0 is unlabelled or noise.


def read_segments(path: Path) -> list[Segment]:
    """Lines of start, end and state, in time order. Audacity's label export fits too."""
    segments: list[Segment] = []
    for number, line in enumerate(decode_text(path, path.read_bytes()).splitlines(), 1):
        cells = line.replace(";", " ").replace('"', " ").split()
        if len(cells) != 3 or cells[0].endswith(","):
            cells = " ".join(cells).replace(",", " ").split()
        if not cells or (not segments and cells[0].casefold().startswith("start")):
            continue
        try:
            start, end, state = (cell.replace(",", ".").casefold() for cell in cells)
            segment = Segment(float(start), float(end), _STATES[state.removesuffix(".0")])
            if not math.isfinite(segment.start_s + segment.end_s):
                raise ValueError
        except (KeyError, ValueError):
            raise UserError(
                f"{path}, line {number}: expected start and end in seconds, then a state of 0 to 4"
            ) from None
        if segment.end_s > segment.start_s:  # Published files hold a few empty or reversed spans.
            segments.append(segment)
    return sorted(segments)


def write_segments(path: Path, segments: Iterable[Segment]) -> None:
    lines = (f"{start_s:.4f}\t{end_s:.4f}\t{state}\n" for start_s, end_s, state in segments)
    path.write_text("".join(lines), encoding="utf-8")
