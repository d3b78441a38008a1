"""Runs `hstrain` in this process, so that TensorFlow is loaded at most once."""

from typer.testing import CliRunner

from hsagent.commandline import build_app


def hstrain(*arguments):
    """A UserError, which the real command prints as one line, is raised here."""
    app = build_app("hstrainer.cli", "")
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
