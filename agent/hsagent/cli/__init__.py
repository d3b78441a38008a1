"""The `hsagent` command: one module per subcommand."""

import os

from hsagent.cli.builder import build_app, run_app


def main() -> None:
    # The matrices are small: BLAS worker threads would only spin and drain the battery.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from hsbridge.stream import SourceError

    app = build_app(__name__, "Heart-sound screening. An aid, not an approved medical device.")
    run_app(app, "hsagent", SourceError)
