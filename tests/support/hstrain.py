"""Runs `hstrain` in this process, so that TensorFlow is loaded at most once."""

import os

import pytest
from typer.testing import CliRunner

from hsagent.cli.builder import build_app

paper_preset = pytest.mark.skipif(
    not os.environ.get("HSAGENT_PAPER_PRESETS"), reason="takes minutes: set HSAGENT_PAPER_PRESETS=1"
)


def hstrain(*arguments):
    """A UserError, which the real command prints as one line, is raised here."""
    app = build_app("hstrainer.cli", "")
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
