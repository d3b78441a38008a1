"""Fails unless every field of every record in BEFORE is still in AFTER, with its value.

Usage: kept.py BEFORE AFTER. Each is a list from the HTTP API, or a kiosk's export in JSON lines.
"""

import json
import sys
from pathlib import Path


def read(path):
    lines = [json.loads(line) for line in Path(path).read_text().splitlines()]
    return {item["id"]: item for item in lines[0].get("results", lines[0].get("exams", lines))}


def changes(old, new, where):
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        old, new = dict(enumerate(old)), dict(enumerate(new))
    if isinstance(old, dict) and isinstance(new, dict):
        for key, value in old.items():
            yield from changes(value, new.get(key, "(gone)"), f"{where}/{key}")
    elif old != new:
        yield f"{where} was {old!r:.200}, and is {new!r:.200}"


if __name__ == "__main__":
    before, after = map(read, sys.argv[1:])
    assert before, "there was nothing to keep"
    sys.exit("\n".join(changes(before, after, "")) or 0)
