"""Threads that start together and stop together."""

import logging
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Job = Callable[[threading.Event], None]

log = logging.getLogger(__name__)


@contextmanager
def running(*jobs: Job) -> Iterator[threading.Event]:
    """Run each job in a thread. The event is set by a signal, or when a job crashes."""
    stop, crashed = threading.Event(), threading.Event()

    def watch(job: Job) -> None:
        try:
            job(stop)
        except Exception:
            # Pages that went on showing old data would be worse than a restart.
            log.exception("stopping after an unexpected error")
            crashed.set()
            stop.set()

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    threads = [threading.Thread(target=watch, args=(job,), daemon=True) for job in jobs]
    for thread in threads:
        thread.start()
    try:
        yield stop
    finally:
        stop.set()
        for thread in threads:
            thread.join(15)
    if crashed.is_set():
        sys.exit(1)
