"""The `hsdashboard` command: one module per subcommand."""

import logging
import sys

from hsagent.cli.builder import build_app, run_app


def main() -> None:
    logging.basicConfig(format="hsdashboard: %(message)s", level=logging.WARNING)
    app = build_app(__name__, "The dashboard for a fleet of heart-sound screening kiosks.")
    try:
        run_app(app, "hsdashboard")
    except ModuleNotFoundError as error:
        sys.exit(f"hsdashboard: {error.name} is missing: install hsagent's `dashboard` extra")
