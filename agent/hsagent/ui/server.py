"""Serves the page and its socket on loopback, to that page alone.

The `websockets` server does both. It sleeps until something happens, and needs a fraction of a
web framework's memory.
"""

import asyncio
import json
import logging
import os
import re
import socket
import threading
from collections.abc import Callable, Mapping
from contextlib import suppress
from http import HTTPStatus
from pathlib import Path
from typing import Self

from pydantic import ValidationError
from websockets.asyncio.server import ServerConnection, serve
from websockets.datastructures import Headers
from websockets.exceptions import ConnectionClosed
from websockets.http11 import Request, Response

from hsagent.errors import UserError
from hsagent.ui.taps import Tap

log = logging.getLogger(__name__)
# Browsers open spare connections and drop them, which the library would log as errors.
_library_log = logging.getLogger(f"{__name__}.websockets")
_library_log.setLevel(logging.CRITICAL)

_STATIC = Path(__file__).with_name("static")
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_LOOPBACK_HOST = re.compile(r"(127\.0\.0\.1|localhost)(:\d{1,5})?")
_LARGEST_TAP_BYTES = 2048


class PageServer:
    def __init__(
        self, port: int, strings: Mapping[str, str], on_tap: Callable[[Tap], None]
    ) -> None:
        self._on_tap = on_tap
        self._files = {
            f"/{path.name}": (_TYPES[path.suffix], path.read_bytes())
            for path in _STATIC.iterdir()
            if path.suffix in _TYPES
        }
        self._files["/"] = self._files["/index.html"]
        self._files["/strings.json"] = ("application/json", json.dumps(strings).encode())
        try:
            self._socket = socket.create_server(("127.0.0.1", port))
        except OSError as error:
            raise UserError(
                f"can't serve the page on port {port}: {os.strerror(error.errno or 0)}."
                " Choose another with --port."
            ) from None
        self.url = f"http://127.0.0.1:{self._socket.getsockname()[1]}"
        self._state: str | None = None
        self._outdated: set[asyncio.Event] = set()  # One for each open page.
        self._loop = asyncio.new_event_loop()
        self._closing = asyncio.Event()
        self._thread = threading.Thread(
            target=self._loop.run_until_complete, args=(self._serve(),), name="page", daemon=True
        )

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._loop.call_soon_threadsafe(self._closing.set)
        self._thread.join(3)
        if not self._thread.is_alive():
            self._loop.close()

    @property
    def watched(self) -> bool:
        return bool(self._outdated)

    def show(self, state: str) -> None:
        """Never waits. A slow page skips to the latest state, so nothing queues up for it."""
        if state != self._state:
            self._state = state
            if self.watched:
                self._loop.call_soon_threadsafe(self._wake_senders)

    def _wake_senders(self) -> None:
        for outdated in self._outdated:
            outdated.set()

    async def _serve(self) -> None:
        async with serve(
            self._converse,
            sock=self._socket,
            process_request=self._answer,
            compression=None,
            max_size=_LARGEST_TAP_BYTES,
            close_timeout=1,
            server_header=None,
            logger=_library_log,
        ):
            await self._closing.wait()

    def _answer(self, _: ServerConnection, request: Request) -> Response | None:
        """Checking Host defeats DNS rebinding; checking Origin keeps other sites off the socket."""
        hosts, origins = request.headers.get_all("Host"), request.headers.get_all("Origin")
        if len(hosts) != 1 or not _LOOPBACK_HOST.fullmatch(hosts[0]):
            return _refusal(HTTPStatus.FORBIDDEN)
        path = request.path.partition("?")[0]
        if (origins or path == "/socket") and origins != [f"http://{hosts[0]}"]:
            return _refusal(HTTPStatus.FORBIDDEN)
        if path == "/socket":
            return None
        if path not in self._files:
            return _refusal(HTTPStatus.NOT_FOUND)
        return _response(HTTPStatus.OK, *self._files[path])

    async def _converse(self, page: ServerConnection) -> None:
        outdated = asyncio.Event()
        outdated.set()
        self._outdated.add(outdated)
        sender = asyncio.create_task(self._keep_current(page, outdated))
        try:
            with suppress(ConnectionClosed):
                async for message in page:
                    try:
                        self._on_tap(Tap.model_validate_json(message))
                    except ValidationError:
                        log.warning("Ignored a message from the page that is not a valid tap.")
        finally:
            self._outdated.discard(outdated)
            sender.cancel()

    async def _keep_current(self, page: ServerConnection, outdated: asyncio.Event) -> None:
        with suppress(ConnectionClosed):
            while await outdated.wait():
                outdated.clear()
                if self._state:
                    await page.send(self._state)


def _refusal(status: HTTPStatus) -> Response:
    return _response(status, "text/plain", status.phrase.encode())


def _response(status: HTTPStatus, content_type: str, body: bytes) -> Response:
    headers = {
        "Content-Type": f"{content_type}; charset=utf-8",
        "Content-Length": str(len(body)),
        "Connection": "close",
        "Cache-Control": "no-store",
        "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'",
        "Cross-Origin-Resource-Policy": "same-origin",
        "X-Content-Type-Options": "nosniff",
    }
    return Response(status, status.phrase, Headers(headers), body)
