"""Prints through CUPS's own commands, and takes each job out of its spool afterwards."""

import logging
import os
import re
import subprocess
import sys
import time

from hsagent.ui.refusal import Refusal

log = logging.getLogger(__name__)

JOB_S = 60.0
_COMMAND_S = 15.0
_POLL_S = 0.25


def cups_queues() -> list[str]:
    """The printers that CUPS offers, or none if it is not installed or not running."""
    try:
        # QUEUE/INSTANCE is only a user's saved options for a queue.
        return [name for name in _run("lpstat", "-e").split() if "/" not in name]
    except Refusal:
        return []


def send(queue: str, pdf: bytes) -> None:
    """Print, and wait for the job. One that fails is cancelled, so it can't come out later."""
    options = ("-d", queue, "-t", "slip", "-o", "fit-to-page")
    if not (job := re.search(r"request id is (\S+)", _run("lp", *options, data=pdf))):
        raise Refusal("printer_stopped", "lp named no job")
    try:
        _wait_for(queue, job[1])
    finally:
        given_up = _end(job[1])
    if given_up:
        raise Refusal("printer_stopped", "CUPS or the printer gave the job up")


def _wait_for(queue: str, job: str) -> None:
    deadline_s = time.monotonic() + JOB_S
    while job in _run("lpstat", "-o", queue).split():
        printer = _run("lpstat", "-l", "-p", queue)
        alerts = "".join(re.findall(r"Alerts:.*", printer))
        # An empty second tray is only a warning, or a report.
        if re.search(r"media-(empty|needed)(-error)?(?![\w-])", alerts):
            raise Refusal("printer_no_paper")
        if " disabled since " in printer or time.monotonic() > deadline_s:
            lines = (line.strip() for line in printer.splitlines()[:2])
            raise Refusal("printer_stopped", " ".join(lines))
        time.sleep(_POLL_S)


def _end(job: str) -> bool:
    """Purge the job, whose file CUPS would keep for a day. Returns whether CUPS had given it up."""
    try:
        return bool(_run(sys.executable, "-P", "-m", "hsagent.ui.slip.cups_job", job))
    except Refusal as refusal:
        log.warning("The slip may still be in CUPS's spool as %s: %s", job, refusal.detail)
        return False


def _run(*command: str, data: bytes = b"") -> str:
    english = os.environ | {"LC_ALL": "C"}
    try:
        done = subprocess.run(
            command, input=data, capture_output=True, env=english, timeout=_COMMAND_S
        )
    except FileNotFoundError:
        raise Refusal("service_missing", f"{command[0]} is missing: install cups-client") from None
    except subprocess.TimeoutExpired:
        raise Refusal("printer_missing", "CUPS does not answer") from None
    if done.returncode:
        raise Refusal("printer_missing", done.stderr.decode(errors="replace").strip())
    return done.stdout.decode(errors="replace")
