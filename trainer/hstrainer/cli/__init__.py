"""The `hstrain` command: one module per subcommand."""

import os

from hsagent.cli.builder import build_app, run_app
from hsbridge.stream import SourceError


def main() -> None:
    # The analysis runs a process on each core, and its small matrices only make BLAS threads spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    app = build_app(__name__, "Train, evaluate and explain heart-sound models.")
    run_app(app, "hstrain", SourceError)
