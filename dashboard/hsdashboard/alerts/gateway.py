"""Hands a message to the service that a destination's URL names, through Apprise."""

import contextlib
import logging
import re
import threading
from typing import Any
from urllib.parse import parse_qsl, unquote

from hsagent.errors import UserError

LONGEST_URL = 2000
_FILE_OPTIONS = {"template", "keyfile", "subfile", "pgpkey", "pgppub", "pgpprv"}
_SHORTEST_SECRET = 4


_complaints = threading.local()


def _keep_quiet(record: logging.LogRecord) -> bool:
    """Note Apprise's first warning in this thread, and log none, as they may quote secrets."""
    if record.levelno >= logging.WARNING:
        vars(_complaints).setdefault("first", record.getMessage())
    return False


logging.getLogger("apprise").addFilter(_keep_quiet)


def service_of(url: str) -> str:
    """The name of a URL's service. Raises UserError, which never quotes it, if it is unusable."""
    if len(url) > LONGEST_URL or re.search(r"[\s\x00-\x1f]", url):
        raise UserError(f"give one URL, of up to {LONGEST_URL} characters, with any space as %20")
    for name, value in parse_qsl(url.partition("?")[2].replace(";", "&")):
        if name.strip().lower() in _FILE_OPTIONS and re.search(r"[./\\]", value):
            raise UserError("a destination can't name a file on the server")
    if (service := _service(url)) is None:
        raise UserError(
            "Apprise can't use that URL. Write it like mailtos://USER:PASSWORD@HOST?to=ADDRESS or "
            "jsons://HOST/PATH, with any @ / ? & or # in a password as %40 %2F %3F %26 or %23"
        )
    return str(service.service_name)


def send(url: str, title: str, body: str) -> str | None:
    """Send plain text. Returns why that failed, without any part of the URL, or None."""
    said = vars(_complaints)
    said.clear()
    # Straight to the service, as Apprise's own pool of threads would let one hold up the others.
    with contextlib.suppress(Exception):
        if _service(url).notify(body=body, title=title, body_format="text"):
            return None
    fault = said.get("first", "The service did not take the message.")
    parts = {*re.split(r"[:/@?&=,;#]", url.partition("://")[2])}
    for part in sorted(parts | {unquote(part) for part in parts}, key=len, reverse=True):
        whole_word = rf"(?<!\w){re.escape(part)}(?!\w)"
        if part:
            pattern = re.escape(part) if len(part) >= _SHORTEST_SECRET else whole_word
            fault = re.sub(pattern, "\N{HORIZONTAL ELLIPSIS}", fault)
    return str(fault)


def _service(url: str) -> Any:
    # Apprise is slow to load, and a fleet with no destination never needs it.
    from apprise import Apprise, AppriseAsset

    asset = AppriseAsset(app_id="hsdashboard", app_desc="Heart screening", async_mode=False)
    try:
        return Apprise.instantiate(url, asset=asset)
    except Exception:  # Each service parses its own URLs, and fails in its own way.
        return None
