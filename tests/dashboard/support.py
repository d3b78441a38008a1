"""Messages as kiosks send them, and ways to put them into a dashboard and to look at it."""

import functools
import json
import re
import subprocess
import sys
import threading
import uuid
from contextlib import contextmanager

import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from sqlalchemy import select
from typer.testing import CliRunner

from hsagent.cli.builder import build_app
from hsagent.exam.slip_code import code_for
from hsagent.messages.broker import Broker
from hsagent.models.updates.signing import sign
from hsdashboard.ingest.batch import store_batch
from hsdashboard.ingest.parsing import Arrival
from hsdashboard.store.tables import now
from hsdashboard.web.app import create_app
from tests.support.mosquitto import wait_until

PASSWORD = "a long enough password"


def only(kind):
    return pytest.mark.parametrize("database", [kind], indirect=True)


@functools.cache
def _one_app():
    return create_app(None, lambda: None)


def app_on(engine):
    """The pages on a database. The routes are built once, as that costs more than most tests."""

    async def app(scope, receive, send):
        _one_app().state.engine = engine
        await _one_app()(scope, receive, send)

    return app


def finding(positive=False, use="referral", **more):
    figures = {"probability": 0.9 if positive else 0.1, "threshold": 0.5, "positive": positive}
    return figures | {"use": use, "model": "murmur@abc123"} | more


def _numbered(seq, kiosk):
    stamp = {"schema": 1, "id": str(uuid.uuid4()), "kiosk": kiosk, "seq": seq}
    return stamp | {"recorded_at": now().isoformat()}


def result(seq=1, kiosk="k1", **more):
    heard = {"status": "ok", "heart_rate_bpm": 71.5, "findings": {"murmur": finding()}}
    return _numbered(seq, kiosk) | heard | more


def exam(seq=1, kiosk="k1", outcome="refer", **more):
    findings = {
        "murmur": finding(outcome == "refer"),
        "cad": finding(True, "research", model="c@1"),
    }
    sites = [
        {"site": "aortic", "status": "ok", "heart_rate_bpm": 70, "findings": findings},
        {"site": "mitral", "status": "poor_signal", "reason": "Hold the head still."},
        {"site": "tricuspid", "status": "skipped"},
    ]
    report = {"protocol": "valves", "outcome": outcome, "heart_rate_bpm": 70.5, "sites": sites}
    return _numbered(seq, kiosk) | report | {"findings": findings} | more


def danger_notice(exam_id, kiosk="k1", monotonic_s=100, signs=("chest_pain",), **more):
    report = {"id": exam_id, "code": code_for(exam_id), "protocol": "valves", "interrupted": True}
    report |= {"outcome": "refer", "referred_by": ["danger_sign"], "danger_signs": list(signs)}
    report |= {"urgent": "chest_pain" in signs} | more
    stamp = {"id": exam_id, "kiosk": kiosk, "recorded_at": now().isoformat()}
    return stamp | {
        "action": "danger_sign",
        "state": "accepted",
        "clock": clock(monotonic_s),
        "exam": report,
    }


def clock(monotonic_s=100, trusted=True, boot_id="boot-1"):
    return {"trusted": trusted, "boot_id": boot_id, "monotonic_s": monotonic_s}


def health(delivered_seq=0, kiosk="k1", **more):
    counts = {"last_seq": delivered_seq, "delivered_seq": delivered_seq, "backlog": 0}
    stamp = {"kiosk": kiosk, "sent_at": now().isoformat(), "clock": clock(), "series": "0"}
    return stamp | counts | more


def status(state, kiosk="k1", **more):
    return {"kiosk": kiosk, "state": state} | more


def arrival(message, **more):
    marks = {"outcome": "exam", "backlog": "health", "action": "response", "state": "status"}
    kind = next((kind for field, kind in marks.items() if field in message), "result")
    return Arrival(f"hsagent/v1/{message['kiosk']}/{kind}", json.dumps(message).encode(), **more)


def deliver(engine, *messages, **more):
    store_batch(engine, [m if isinstance(m, Arrival) else arrival(m, **more) for m in messages])


def publish(broker, *messages, retain=False):
    """Returns once the broker has acknowledged them all."""
    client = Broker(broker.url).client("", mqtt5=False)
    client.connect("127.0.0.1", broker.port)
    sent = [client.publish(a.topic, a.payload, 1, retain) for a in map(arrival, messages)]
    while not all(message.is_published() for message in sent):
        assert client.loop() == 0
    client.disconnect()


def rows(engine, table):
    with engine.connect() as connection:
        return connection.execute(select(table).order_by(*table.primary_key)).all()


def package_bytes(serial=1, label="murmur"):
    files = {"model.json": b"{}", "model.tflite": bytes(range(256)) * 300}
    key = Ed25519PrivateKey.from_private_bytes(bytes(32))
    return sign(files, key, label=label, model=f"{label}@{serial}", serial=serial).to_bytes()


def csrf_of(page):
    return re.search(r'name="csrf" value="([^"]+)"', page.text)[1]


def sign_in(client, name="ada", password=PASSWORD, path="/sign-in"):
    form = {"name": name, "password": password, "csrf": csrf_of(client.get("/sign-in"))}
    return client.post(path, data=form, follow_redirects=False)


def submit(client, path, files=None, **fields):
    return client.post(path, data={"csrf": csrf_of(client.get("/account")), **fields}, files=files)


@contextmanager
def in_threads(*parts):
    stop = threading.Event()
    threads = [threading.Thread(target=part.run, args=(stop,)) for part in parts]
    for thread in threads:
        thread.start()
    try:
        yield
    finally:
        stop.set()
        for thread in threads:
            thread.join()


@contextmanager
def started(log, ready, *arguments):
    """Run `hsdashboard` until the block ends. Yields the process, and the match of `ready`."""
    with log.open("w") as output:
        command = [sys.executable, "-m", "hsdashboard", *map(str, arguments)]
        process = subprocess.Popen(command, stdout=output, stderr=output)

    def announced():
        assert process.poll() is None, log.read_text()
        return re.search(ready, log.read_text())

    try:
        yield process, wait_until(announced, "hsdashboard to start")
    finally:
        process.kill()
        process.wait()


def hsdashboard(*arguments):
    """Run a command in this process, and return its standard output."""
    app = build_app("hsdashboard.cli", "")
    done = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.stdout.strip()
