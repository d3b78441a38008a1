"""Threads that start together and stop together."""

import gc
import logging
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Job = Callable[[threading.Event], None]

log = logging.getLogger(__name__)


def side_by_side(stop: threading.Event, *jobs: Job) -> None:
    """Run jobs until `stop` is set. If one crashes the rest are stopped, and its error raised."""
    errors: list[Exception] = []

    def watch(job: Job) -> None:
        try:
            job(stop)
        except Exception as error:
            errors.append(error)
            stop.set()

    # Daemons, so that a job stuck in the database can't keep the process from ending.
    threads = [threading.Thread(target=watch, args=(job,), daemon=True) for job in jobs]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    if errors:
        raise errors[0]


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

    # A batch is thousands of short-lived objects, and collecting amid them is a third of ingest.
    gc.freeze()
    gc.set_threshold(50_000)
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
