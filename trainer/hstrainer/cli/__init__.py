"""The `hstrain` command: one module per subcommand."""

from hsagent.cli.builder import build_app, run_app
from hsbridge.stream import SourceError


def main() -> None:
    app = build_app(__name__, "Train, evaluate and explain heart-sound models.")
    run_app(app, "hstrain", SourceError)
