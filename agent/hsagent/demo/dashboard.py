"""Runs the dashboard's own demo beside the kiosk. The agent may not import it."""

import json
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

_STOP_S = 10.0


@contextmanager
def dashboard(broker_url: str, folder: Path, say: Callable[[str], None]) -> Iterator[None]:
    """Says how to sign in once it is serving. The kiosk does not wait for that."""
    options = ["--broker", broker_url, "--state-dir", str(folder), "--port", "0", "--json"]
    process = subprocess.Popen(
        [sys.executable, "-m", "hsdashboard", "demo", *options],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        text=True,
    )
    leaving = threading.Event()

    def announce() -> None:
        assert process.stdout is not None
        if line := process.stdout.readline():
            say(
                "Dashboard: {url}  Sign in as {user}, password {password}".format(
                    **json.loads(line)
                )
            )
        elif not leaving.wait(1):
            say("The dashboard did not start, for the reason above. The kiosk runs without it.")

    threading.Thread(target=announce, name="dashboard", daemon=True).start()
    try:
        yield
    finally:
        leaving.set()
        process.terminate()
        try:
            process.wait(_STOP_S)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()
