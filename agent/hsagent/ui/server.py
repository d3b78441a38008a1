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
from concurrent.futures import Future
from contextlib import suppress
from http import HTTPStatus
from pathlib import Path
from typing import Any, Self

from pydantic import BaseModel, ValidationError
from websockets.asyncio.server import ServerConnection, serve
from websockets.datastructures import Headers
from websockets.exceptions import ConnectionClosed
from websockets.http11 import Request, Response

from hsagent.errors import UserError
from hsagent.ui.refusal import Refusal
from hsagent.ui.taps import Tap

log = logging.getLogger(__name__)
# Browsers open spare connections and drop them, which the library would log as errors.
_library_log = logging.getLogger(f"{__name__}.websockets")
_library_log.setLevel(logging.CRITICAL)

_STATIC = Path(__file__).with_name("static")
_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".woff2": "font/woff2",
}
_POLICY = "default-src 'self'; img-src data:; media-src blob:; frame-ancestors 'none'"
_LOOPBACK_HOST = re.compile(r"(127\.0\.0\.1|localhost)(:\d{1,5})?")
_LARGEST_TAP_BYTES = 2048
_MOST_REQUESTS = 8


# Carries out one page's requests by name, or raises Refusal. It is called on a thread of its own.
Session = Callable[[str, Mapping[str, Any]], Any]


class _Request(BaseModel):
    """Unlike a tap, a request is answered, and to the page that made it alone."""

    request: str
    id: int
    arguments: dict[str, Any] = {}


class PageServer:
    def __init__(
        self,
        port: int,
        strings: Mapping[str, str],
        on_tap: Callable[[Tap], None],
        open_session: Callable[[], Session] | None = None,
        current_strings: Callable[[], Mapping[str, str]] | None = None,
    ) -> None:
        """`current_strings` is asked in place of `strings`, where the language can change."""
        self._on_tap, self._open_session = on_tap, open_session
        self._strings, self._current_strings = strings, current_strings
        self._files = {
            f"/{path.relative_to(_STATIC).as_posix()}": path
            for path in _STATIC.rglob("*")
            if path.suffix in _TYPES
        }
        self._files["/"] = self._files["/index.html"]
        try:
            self._socket = socket.create_server(("127.0.0.1", port))
        except OSError as error:
            raise UserError(
                f"can't serve the page on port {port}: {os.strerror(error.errno or 0)}."
                " Choose another with --port."
            ) from None
        self.port: int = self._socket.getsockname()[1]
        self.url = f"http://127.0.0.1:{self.port}"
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
        if path == "/strings.json":
            return _response(HTTPStatus.OK, "application/json", json.dumps(self.words()).encode())
        if (file := self._files.get(path)) is None:
            return _refusal(HTTPStatus.NOT_FOUND)
        return _response(HTTPStatus.OK, _TYPES[file.suffix], file.read_bytes())

    def words(self) -> Mapping[str, str]:
        """The page's words in its present language."""
        try:
            self._strings = self._current_strings() if self._current_strings else self._strings
        except UserError as error:  # A translation was edited while the kiosk ran.
            log.warning("The page keeps its former words: %s", error)
        return self._strings

    async def _converse(self, page: ServerConnection) -> None:
        outdated = asyncio.Event()
        outdated.set()
        self._outdated.add(outdated)
        tasks = {asyncio.create_task(self._keep_current(page, outdated))}
        session = self._open_session() if self._open_session else _refuse_all
        try:
            with suppress(ConnectionClosed):
                async for message in page:
                    match _parse(message):
                        case Tap() as tap:
                            self._on_tap(tap)
                        case _Request() as request if len(tasks) <= _MOST_REQUESTS:
                            tasks.add(task := asyncio.create_task(_reply(page, session, request)))
                            task.add_done_callback(tasks.discard)
                        case _Request() as request:
                            await page.send(json.dumps(_outcome(_refuse_all, request)))
        finally:
            self._outdated.discard(outdated)
            for task in list(tasks):
                task.cancel()

    async def _keep_current(self, page: ServerConnection, outdated: asyncio.Event) -> None:
        with suppress(ConnectionClosed):
            while await outdated.wait():
                outdated.clear()
                if self._state:
                    await page.send(self._state)


def _parse(message: str | bytes) -> Tap | _Request | None:
    for kind in (Tap, _Request):
        with suppress(ValidationError):
            return kind.model_validate_json(message)
    log.warning("Ignored a message from the page that is not a valid tap.")
    return None


async def _reply(page: ServerConnection, session: Session, request: _Request) -> None:
    done: Future[dict[str, Any]] = Future()
    done.set_running_or_notify_cancel()

    def work() -> None:
        done.set_result(_outcome(session, request))

    # Not an executor's thread, which would hold the program's exit up for a whole Wi-Fi attempt.
    threading.Thread(target=work, name="request", daemon=True).start()
    with suppress(ConnectionClosed):
        await page.send(json.dumps(await asyncio.wrap_future(done)))


def _outcome(session: Session, request: _Request) -> dict[str, Any]:
    try:
        return {"reply": request.id, "value": session(request.request, request.arguments)}
    except Refusal as refusal:
        return {"reply": request.id, "refusal": vars(refusal)}
    except Exception as error:
        log.exception("The page's request %s failed.", request.request)
        return {"reply": request.id, "refusal": vars(Refusal("failed", repr(error)))}


def _refuse_all(_name: str, _arguments: Mapping[str, Any]) -> None:
    raise Refusal("failed", "the kiosk can't take this request now")


def _refusal(status: HTTPStatus) -> Response:
    return _response(status, "text/plain", status.phrase.encode())


def _response(status: HTTPStatus, content_type: str, body: bytes) -> Response:
    headers = {
        "Content-Type": content_type + ("; charset=utf-8" if "text/" in content_type else ""),
        "Content-Length": str(len(body)),
        "Connection": "close",
        "Cache-Control": "no-store",
        "Content-Security-Policy": _POLICY,
        "Cross-Origin-Resource-Policy": "same-origin",
        "X-Content-Type-Options": "nosniff",
    }
    return Response(status, status.phrase, Headers(headers), body)
