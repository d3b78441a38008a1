"""Runs ingest, commands, alerts and the web server side by side until a signal stops them."""

import socket
import threading
from collections.abc import Callable
from functools import partial
from pathlib import Path

import uvicorn
from sqlalchemy import Engine

from hsagent.errors import UserError
from hsagent.messages.broker import Broker
from hsdashboard.alerts.dispatch import send_alerts
from hsdashboard.fleet.sender import Sender
from hsdashboard.ingest.worker import Worker
from hsdashboard.jobs import Job, running
from hsdashboard.web.app import create_app


def serve(
    engine: Engine,
    broker: Broker,
    address: tuple[str, int],
    announce: Callable[[str], None],
    *,
    tls: tuple[Path, Path] | None = None,
    demo: Job | None = None,
) -> None:
    """Serve until stopped. `announce` is given the pages' URL, and `demo` runs simulated kiosks."""
    worker, sender = Worker(engine, broker), Sender(engine, broker)
    config = uvicorn.Config(
        create_app(engine, lambda: worker.fault, demo=demo is not None),
        log_config=None,
        access_log=False,  # Addresses hold patients' references.
        server_header=False,
        ws="none",
        timeout_graceful_shutdown=5,
        ssl_certfile=tls[0] if tls else None,
        ssl_keyfile=tls[1] if tls else None,
    )
    try:
        config.load()
    except OSError as error:
        raise UserError(f"can't load the web certificate and its key: {error}") from None
    web = uvicorn.Server(config)

    def end_web(stop: threading.Event) -> None:
        stop.wait()
        web.should_exit = True

    def simulate(stop: threading.Event) -> None:
        while demo and not stop.is_set():
            if worker.subscribed.wait(0.25):
                return demo(stop)

    jobs = worker.run, sender.run, partial(send_alerts, engine), end_web, simulate
    with _bound(*address) as listener, running(*jobs):
        # So that whatever is published once the pages answer is already being kept for us.
        worker.subscribed.wait(5)
        listener.listen()
        host = f"[{address[0]}]" if ":" in address[0] else address[0]
        announce(f"{'https' if tls else 'http'}://{host}:{listener.getsockname()[1]}")
        web.run([listener])


def _bound(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    listener = socket.socket(family, socket.SOCK_STREAM, socket.IPPROTO_TCP)
    listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    try:
        listener.bind((host, port))
    except OSError as error:
        listener.close()
        raise UserError(f"can't serve on {host} port {port}: {error.strerror}") from None
    return listener
