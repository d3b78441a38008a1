"""A kiosk's delivery side with no stethoscope, and the parties at the other end of its link."""

import contextlib
import json
import socket
import subprocess
import sys
import threading
import time
import uuid
from pathlib import Path

import numpy as np
from paho.mqtt import client as mqtt

from hsagent.kiosk.delivery import Delivery
from hsagent.messages.assessment import Assessment, Finding
from hsagent.messages.exam import ExamReport, SiteReport
from hsagent.settings import load_settings
from tests.support.mosquitto import wait_until

REPOSITORY = Path(__file__).resolve().parents[2]
FINDING = Finding(probability=0.31, threshold=0.42, positive=False, use="research", model="cad@1")
HEARD = Assessment(
    status="ok", duration_s=30, usable_s=25, heart_rate_bpm=71.5, findings={"cad": FINDING}
)


def settings_for(folder, url=None, **more):
    return load_settings(None, {"kiosk": "k1", "state_dir": folder, "broker": {"url": url}} | more)


def kiosk(folder, url=None, models=(), **more):
    return Delivery(settings_for(folder, url, **more), models)


def exam_report(id="exam-1", sites=("aortic",), **more):
    reports = [SiteReport(site=site, status="ok", findings={"cad": FINDING}) for site in sites]
    return ExamReport(id=id, protocol="valves", outcome="could_not_assess", sites=reports, **more)


def heart_sound(seed=0, seconds=3, rate_hz=4000):
    """Noise in 16 bits, which FLAC can hardly shrink: about 7 kB a second."""
    steps = np.random.default_rng(seed).integers(-8000, 8000, round(seconds * rate_hz))
    return (steps / 32768).astype(np.float32)


def examine(delivery, exam_id, outcome="refer", *, sound=None, end=True, **person):
    """A one-site exam, made as the kiosk makes it. Returns its result."""
    person = {"consent": True, "outcome": outcome} | person
    report = exam_report(exam_id).model_copy(update=person)
    result = delivery.add_result(HEARD, site="aortic", exam_id=exam_id, exam_so_far=report)
    sound = heart_sound() if sound is None else sound
    delivery.keep_audio(result, sound, 4000, s1_s=[(0.1, 0.2)], s2_s=[(0.4, 0.48)])
    if end:
        delivery.add_exam(report)
    return result


def files_holding(folder, *traces):
    wanted = [trace if isinstance(trace, bytes) else trace.encode() for trace in traces]
    files = (path for path in Path(folder).rglob("*") if path.is_file())
    return sorted(path.name for path in files if any(w in path.read_bytes() for w in wanted))


def run_module(module, *arguments, before=(), **options):
    command = [*before, sys.executable, "-m", module, *map(str, arguments)]
    return subprocess.run(command, cwd=REPOSITORY, capture_output=True, text=True, **options)


class Listener:
    """A plain paho client that collects what kiosks send, and can command them."""

    def __init__(self, port, persistent=False):
        self.received = []
        self._subscribed = threading.Event()
        self.client = client = mqtt.Client(
            mqtt.CallbackAPIVersion.VERSION2, uuid.uuid4().hex, clean_session=not persistent
        )
        client.on_connect = lambda *_: client.subscribe("hsagent/v1/+/+", qos=1)
        client.on_subscribe = lambda *_: self._subscribed.set()
        client.on_message = lambda _c, _u, message: self.received.append(message)
        client.reconnect_delay_set(0.1, 0.5)
        self._port = port

    def __enter__(self):
        self.client.connect("127.0.0.1", self._port)
        self.client.loop_start()
        wait_until(self._subscribed.is_set, "the subscription")
        return self

    def __exit__(self, *_):
        self.client.disconnect()
        self.client.loop_stop()

    def of(self, *kinds):
        return [json.loads(m.payload) for m in self.received if m.topic.split("/")[-1] in kinds]

    def wait(self, kind, **fields):
        def matches():
            return [m for m in self.of(kind) if fields.items() <= m.items()]

        return wait_until(matches, f"a {kind} with {fields}")[-1]

    def command(self, command, **options):
        payload = command if isinstance(command, bytes) else command.to_json()
        self.client.publish("hsagent/v1/k1/command", payload, 1, **options).wait_for_publish()


class BadLink:
    """A TCP relay to a broker that cuts or slows the link, or loses the answers, on demand."""

    def __init__(self, broker_port):
        self.cut_after_bytes = []  # For each connection in turn; later ones are left whole.
        self.lose_answers = False
        self.bytes_per_s = None  # Towards the broker.
        self.cuts = self.sent_bytes = 0
        self._broker_port = broker_port
        self._open = []
        self._server = socket.create_server(("127.0.0.1", 0))
        self.url = f"mqtt://127.0.0.1:{self._server.getsockname()[1]}"

    def __enter__(self):
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *_):
        _hang_up(self._server, *self._open)

    def drained(self):
        """Whether every connection has ended by itself, with all that it carried passed on."""
        return all(connection.fileno() < 0 for connection in self._open)

    def cut(self):
        connections, self._open = self._open, []
        _hang_up(*connections)

    def _accept(self):
        with contextlib.suppress(OSError):
            while near := self._server.accept()[0]:
                far = socket.create_connection(("127.0.0.1", self._broker_port))
                self._open += [near, far]
                allowed = self.cut_after_bytes.pop(0) if self.cut_after_bytes else sys.maxsize
                for ends in ((near, far, allowed, False), (far, near, sys.maxsize, True)):
                    threading.Thread(target=self._relay, args=ends, daemon=True).start()

    def _relay(self, source, sink, allowed, answers):
        with contextlib.suppress(OSError):
            while data := source.recv(4096):
                if not answers:
                    self.sent_bytes += len(data)
                    time.sleep(len(data) / self.bytes_per_s if self.bytes_per_s else 0)
                if not (answers and self.lose_answers):
                    sink.sendall(data[:allowed])
                if (allowed := allowed - len(data)) <= 0:
                    self.cuts += 1
                    break
        _hang_up(source, sink)


def _hang_up(*connections):
    for connection in connections:
        with contextlib.suppress(OSError):
            connection.shutdown(socket.SHUT_RDWR)
        connection.close()
