"""Real SMTP and HTTP servers on loopback, for alerts and totals to be sent to."""

import email
import email.policy
import json
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult

from tests.support.mosquitto import free_port


@contextmanager
def http_server(answer):
    """Yields its address. `answer(path, headers, body)` gives a status, a body and more headers."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers["Content-Length"]))
            status, reply, *headers = answer(self.path, self.headers, body)
            data = (reply if isinstance(reply, str) else json.dumps(reply)).encode()
            self.send_response(status)
            for header in (("Content-Length", len(data)), *headers):
                self.send_header(*header)
            self.end_headers()
            self.wfile.write(data)

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield f"127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


@contextmanager
def webhook():
    """Keeps in `got` the title and text of each message that it accepts, by its URL's path."""
    hook = SimpleNamespace(status=200, got={}, before_answering=lambda path: None)

    def answer(path, _headers, body):
        hook.before_answering(path)
        if hook.status == 200:
            message = json.loads(body)
            hook.got.setdefault(path[1:], []).append(f"{message['title']}\n{message['message']}")
        return hook.status, {}

    with http_server(answer) as address:
        hook.url = f"json://{address}"
        yield hook


@contextmanager
def mail_server(password="s3cret-word"):
    """Keeps in `got` each email from a sender who knows the password."""
    box = SimpleNamespace(got=[])

    class Handler:
        async def handle_DATA(self, _server, _session, envelope):
            box.got.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
            return "250 OK"

    def check(_server, _session, _envelope, _mechanism, given):
        return AuthResult(success=given.password == password.encode(), handled=False)

    options = {"authenticator": check, "auth_required": True, "auth_require_tls": False}
    server = Controller(Handler(), "127.0.0.1", free_port(), ready_timeout=90, **options)
    box.url = (
        f"mailto://alerts:{password}@127.0.0.1:{server.port}"
        "?from=alerts@clinic.test&to=on-call@clinic.test"
    )
    server.start()
    try:
        yield box
    finally:
        server.stop()
