"""One quick result through a real broker, then a live kiosk and a dashboard to try."""

import logging
import os
import queue
import signal
import sys
import tempfile
import threading
import webbrowser
from contextlib import ExitStack, suppress
from pathlib import Path

from hsagent.demo.broker import embedded_broker, subscription
from hsagent.demo.dashboard import dashboard
from hsagent.errors import UserError
from hsagent.kiosk.console import Console, describe
from hsagent.kiosk.launch import run_kiosk
from hsagent.messages.result import Result
from hsagent.messages.topics import topic
from hsagent.settings import Settings

_KIOSK = "demo"
_ARRIVAL_S = 60.0
# A little longer than a site of the default exam, so that the exam moves on by itself.
_SIMULATED_OPERATOR = {"placement_s": 20, "lift_s": 4}


def run_demo(*, stay: bool, open_browser: bool) -> None:
    console = Console(as_json=False, level=logging.WARNING)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt), ExitStack() as parts:
        folder = Path(parts.enter_context(tempfile.TemporaryDirectory(prefix="hsagent-demo-")))
        url = parts.enter_context(embedded_broker())
        if not _first_result(console, url, folder):
            return
        if not stay:
            console.say("To try the kiosk's page and the dashboard, run: hsagent demo --stay")
            return
        parts.enter_context(dashboard(url, folder / "dashboard", console.say))

        def announce(page_url: str) -> None:
            console.say(f"Kiosk page: {page_url}  Start an exam there. Ctrl+C ends the demo.")
            console.say("Give consent in the exam, and its sound can be played on the dashboard.")
            if open_browser:
                _browse(page_url)

        source = {"simulator": _SIMULATED_OPERATOR}
        # The page must not offer to shut down, or set the clock of, the computer that tries it.
        page = {"enabled": True, "port": 0, "host_controls": False, "clinic": "Simulated clinic"}
        sound = {"keep": True, "send": "referrals", "sample_share": 1}
        settings = _settings(url, folder, source=source, ui=page, audio=sound)
        run_kiosk(settings, console, console.show_result, announce)


def _first_result(console: Console, url: str, folder: Path) -> bool:
    """False if the user interrupted it."""
    results, name = queue.SimpleQueue[bytes](), topic(_KIOSK, "result")
    console.say(f"Screening 30 s of a simulated heart, and publishing to a broker at {url}")
    with subscription(url, name, results.put):
        settings = _settings(url, folder, source={"fast": True})
        if not run_kiosk(settings, console, lambda _: None, lambda _: None):
            return False
        try:
            payload = results.get(timeout=_ARRIVAL_S)
        except queue.Empty:
            raise UserError("the demo's result did not reach its subscriber: try again") from None
    console.say(f"\nA subscriber to {name} received:\n{payload.decode()}\n")
    console.say(f"{describe(Result.model_validate_json(payload))}\n")
    return True


def _settings(url: str, folder: Path, **tables: object) -> Settings:
    """Not `load_settings`: a real kiosk's configuration and broker must stay out of the demo."""
    fields = {"kiosk": _KIOSK, "device": "simulator", "state_dir": folder / "kiosk"}
    return Settings.model_validate(fields | {"broker": {"url": url, "protocol": "3.1.1"}} | tables)


def _browse(url: str) -> None:
    # With no screen, Python would hand the terminal to a text browser that can't show the page.
    has_screen = any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER")))
    if has_screen or sys.platform != "linux":
        threading.Thread(target=webbrowser.open, args=(url,), daemon=True).start()
