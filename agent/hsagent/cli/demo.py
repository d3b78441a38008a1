"""`hsagent demo`: the whole system, with no hardware and nothing else to install."""

import sys
from typing import Annotated

from typer import Option


def command(
    stay: Annotated[
        bool | None,
        Option(
            "--stay/--once",
            help="Go on to serve the kiosk page and the dashboard, or end after the first result."
            " At a terminal it stays; in a script it ends.",
        ),
    ] = None,
    browser: Annotated[bool, Option(help="Open the kiosk page in a browser.")] = True,
) -> None:
    """Try it: a simulated stethoscope, a broker, the kiosk page and the dashboard."""
    from hsagent.demo.tour import run_demo

    if stay is None:
        stay = all(stream and stream.isatty() for stream in (sys.stdin, sys.stdout))
    run_demo(stay=stay, open_browser=browser)
