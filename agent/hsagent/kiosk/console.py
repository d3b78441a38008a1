"""The terminal: results on standard output; logs and the live line on standard error."""

import logging
import os
import shutil
import sys
import time

from hsagent.analysis.faults import ADVICE
from hsagent.capture.recording import Placement
from hsagent.kiosk.loop import Kiosk
from hsagent.messages.describing import describe_assessment
from hsagent.messages.result import Result
from hsagent.rules.noise import NOISE_ADVICE

log = logging.getLogger(__name__)

_ERASE_LINE = "\r\x1b[K"
_LOG_EVERY_S = 5.0


class Console(logging.Handler):
    """Prints results and the live line, which a terminal redraws and a log gets every 5 s."""

    def __init__(self, *, as_json: bool, level: int = logging.INFO) -> None:
        super().__init__()
        self._as_json = as_json
        self._redraws = sys.stderr.isatty() and os.environ.get("TERM") != "dumb"
        self._line = ""
        self._logged_s = 0.0
        logging.basicConfig(format="%(message)s", handlers=[self], force=True)
        for package in ("hsagent", "hsbridge"):
            logging.getLogger(package).setLevel(level)

    def emit(self, record: logging.LogRecord) -> None:
        try:
            self.clear()
            print(self.format(record), file=sys.stderr, flush=True)
        except (OSError, ValueError):
            self.handleError(record)

    def say(self, text: str) -> None:
        self.clear()
        print(f"{text}\n", end="", flush=True)  # One write, as the demo has a second speaker.

    def show_result(self, result: Result) -> None:
        self.say(result.to_json() if self._as_json else describe(result))

    def clear(self) -> None:
        self._draw("")

    def refresh(self, kiosk: Kiosk) -> None:
        placement = kiosk.controller.placements.current
        if self._redraws:
            self._draw(_recording(placement) if placement else _waiting(kiosk))
        elif placement and time.monotonic() - self._logged_s >= _LOG_EVERY_S:
            self._logged_s = time.monotonic()
            log.info("%s", _recording(placement))

    def _draw(self, line: str) -> None:
        if line != self._line:
            self._line = line
            width = shutil.get_terminal_size().columns - 1
            print(_ERASE_LINE + line[:width], end="", file=sys.stderr, flush=True)


def _recording(placement: Placement) -> str:
    live = placement.live()
    rate = f"{live.heart_rate_bpm:.0f}" if live.heart_rate_bpm else "--"
    progress = f"{live.collected_s:.0f} of {placement.limit_s:g} s"
    line = f"signal {live.signal} | {rate} bpm | {progress}"
    if live.fault in ADVICE:
        return f"{line} | {ADVICE[live.fault]}"
    if live.too_noisy:  # In place of the rate, since a terminal cuts the line at its width.
        return f"too noisy | {progress} | {NOISE_ADVICE.get(live.noise or '', NOISE_ADVICE['fan'])}"
    return line


def _waiting(kiosk: Kiosk) -> str:
    placements = kiosk.controller.placements
    if kiosk.link.state != "connected":
        return "Waiting for the stethoscope."
    if placements.dropping_out:
        return ADVICE["dropouts"]
    if placements.needs_lift:
        return "Recorded. Lift the chest piece."
    return "Ready. Hold the chest piece on the chest." if placements.hearing else "Ready."


def describe(result: Result) -> str:
    """A result on one line, for people."""
    tags = [f"#{result.seq}", result.site, result.recording, result.simulated and "(simulated)"]
    return describe_assessment(" ".join(tag for tag in tags if tag), result)
