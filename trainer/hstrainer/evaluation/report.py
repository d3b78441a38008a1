"""Saves an evaluation as JSON, and as one HTML page that needs no other file or network."""

import json
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from hsagent.files.durable import write_atomically
from hstrainer.evaluation import charts, wording
from hstrainer.metrics import RESAMPLES

JSON_FILE = "evaluation.json"
HTML_FILE = "evaluation.html"


def write_report(summary: dict[str, Any], folder: Path) -> None:
    """Save a summary as JSON, and as a page that stands alone."""
    text = json.dumps(summary, indent=1, allow_nan=False)
    write_atomically(folder / JSON_FILE, text.encode() + b"\n")
    pages = Environment(
        loader=PackageLoader("hstrainer.evaluation"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    page = pages.get_template("report.html").render(
        summary=summary, charts=charts, wording=wording, resamples=RESAMPLES
    )
    write_atomically(folder / HTML_FILE, page.encode(errors="replace"))
