"""The faults that the kiosk has at present, for its page, its log and its health message."""

import logging
import threading

log = logging.getLogger(__name__)


class Problems:
    """Logs only changes, so that a lasting fault does not wear the card."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._current: dict[str, str] = {}

    def report(self, code: str, sentence: str) -> None:
        with self._lock:
            if self._current.get(code) != sentence:
                self._current[code] = sentence
                log.error("%s", sentence)

    def clear(self, *codes: str) -> None:
        with self._lock:
            for code in codes:
                if self._current.pop(code, None):
                    log.info("mended: %s", code.replace("_", " "))

    def current(self) -> dict[str, str]:
        with self._lock:
            return dict(self._current)
