"""A kiosk for tests: in this process with a stethoscope in the test's hand, or as a program."""

import functools
import json
import os
import queue
import re
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np
import paho.mqtt.client as mqtt
from websockets.sync.client import connect

from hsagent.kiosk.delivery import Delivery
from hsagent.kiosk.loop import Kiosk
from hsagent.kiosk.page.start import touch_page
from hsagent.kiosk.replaceable import ReplaceableSource
from hsagent.screening import Screening
from hsagent.settings import Settings
from hsagent.settings.page import PageSettings
from hsagent.ui.taps import Tap
from hsbridge.simulator import idle_head, simulate
from hsbridge.stream import Block
from tests.support.mosquitto import wait_until

RATE_HZ = 4000
ROOT = Path(__file__).resolve().parents[2]


@functools.cache
def chest(duration_s, bpm=72):
    return simulate(duration_s, heart_rate_bpm=bpm, seed=bpm).samples


@functools.cache
def air(duration_s=5):
    return idle_head(duration_s)


def block(*sounds):
    return Block(np.concatenate(sounds).astype(np.float32), RATE_HZ, time.monotonic())


@contextmanager
def noisy_room(noise):
    """Meanwhile, every live view and every result says that a murmur could be missed."""
    live, finish, marks = Screening.live, Screening.finish, {"too_noisy": True, "noise": noise}
    with (
        mock.patch.object(Screening, "live", lambda self: replace(live(self), **marks)),
        mock.patch.object(Screening, "finish", lambda self: finish(self).model_copy(update=marks)),
    ):
        yield


class HandSource:
    """Emits whatever the test gives it."""

    name, simulated, finite, can_wait = "by hand", False, False, True

    def __init__(self):
        self.events = queue.Queue()

    def run(self, emit, stop):
        while not stop.is_set():
            with suppress(queue.Empty):
                emit(self.events.get(timeout=0.05))
                self.events.task_done()


class Bench:
    """A running kiosk. `feed` and `tap` return once it has dealt with them."""

    def __init__(self, settings, delivery, replaceable=False):
        self.source, self.results, self.delivery = HandSource(), [], delivery
        source = ReplaceableSource(self.source) if replaceable else self.source
        self.kiosk = Kiosk(settings, source, delivery, self.results.append)
        self.controller, self.url, self._refreshes = self.kiosk.controller, None, 0

    def refresh(self, _):
        self._refreshes += 1

    def feed(self, *events):
        for event in events:
            self.source.events.put(block(event) if isinstance(event, np.ndarray) else event)
        self.source.events.join()
        self._settle()

    def tap(self, action, **details):
        self.kiosk.tap(Tap(action=action, step=self.controller.step, **details))
        self._settle()

    def _settle(self):
        # The turn that is under way may have begun before the events arrived; the next has not.
        for _ in range(2):
            seen = self._refreshes
            self.kiosk.wake()
            wait_until(lambda seen=seen: self._refreshes > seen, "the kiosk")


@contextmanager
def running_kiosk(state_dir, models, *, page=False, is_new=False, **tables):
    """With `is_new`, the page opens on its first start."""
    given = Settings(kiosk="k1", state_dir=state_dir, models=list(map(str, models)), **tables)
    chosen = PageSettings(given)
    with ExitStack() as parts:
        bench = Bench(chosen.current, parts.enter_context(Delivery(chosen.current)), page)
        displays = [bench]
        if page:
            server, display = parts.enter_context(touch_page(bench.kiosk, chosen, 0, is_new=is_new))
            bench.url = server.url
            displays.insert(0, display)
        thread = threading.Thread(target=bench.kiosk.run, args=(displays,), daemon=True)
        thread.start()
        try:
            yield bench
        finally:
            bench.kiosk.stop()
            thread.join()


class Refused(Exception):
    """The kiosk's refusal of a request. It prints as its code, then its values and detail."""


class PageSocket:
    """What a page does on its socket, without a browser."""

    def __init__(self, url):
        address = url.replace("http", "ws") + "/socket"
        self._socket = connect(address, origin=url, open_timeout=90, max_size=None, max_queue=None)
        self._state = json.loads(self._socket.recv(90))

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._socket.close()

    def ask(self, request, **arguments):
        self._socket.send(json.dumps({"request": request, "id": 1, "arguments": arguments}))
        while "reply" not in (message := json.loads(self._socket.recv(200))):
            self._state = message
        if refusal := message.get("refusal"):
            raise Refused("{code} {values} {detail}".format(**refusal))
        return message["value"]

    def state(self, condition=bool):
        while not condition(self._state):
            self._state = json.loads(self._socket.recv(200))
        return self._state

    def tap(self, action, **details):
        self._socket.send(json.dumps({"action": action, "step": self._state["step"], **details}))


class Program:
    """`hsagent` as a process of its own, with its output in files."""

    def __init__(self, folder, *arguments, through=("hsagent",), **environment):
        folder.mkdir(parents=True, exist_ok=True)
        self._out, self._err = folder / "stdout", folder / "stderr"
        inherited = {k: v for k, v in os.environ.items() if not k.startswith("HSAGENT_")}
        with self._out.open("wb") as out, self._err.open("wb") as err:
            self.process = subprocess.Popen(
                [sys.executable, "-m", *map(str, (*through, *arguments))],
                stdin=subprocess.PIPE,
                stdout=out,
                stderr=err,
                cwd=ROOT,
                env=inherited | {"XDG_STATE_HOME": str(folder)} | environment,
            )

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.terminate()
        try:
            self.process.wait(60)
        finally:
            self.process.kill()
            self.process.stdin.close()

    stdout = property(lambda self: self._out.read_text())
    stderr = property(lambda self: self._err.read_text())

    @property
    def results(self):
        return [json.loads(line) for line in self.stdout.split("\n")[:-1]]

    def pipe(self, *sounds):
        self.process.stdin.write((np.concatenate(sounds) * 32767).astype("<i2").tobytes())
        self.process.stdin.flush()

    def wait_for(self, condition, what):
        def holds():
            ended = self.process.poll() is not None
            value = condition()
            assert value or not ended, self.stderr
            return value

        return wait_until(holds, what, 200)

    def page_url(self):
        return self.wait_for(lambda: re.search(r"page is at (\S+)\n", self.stderr), "the page")[1]

    def finish(self):
        self.process.stdin.close()
        return self.process.wait(250)


@contextmanager
def subscriber(broker, topic):
    """Yields a list that fills with the topic's messages. Plain paho: none of our own code."""
    messages, subscribed = [], threading.Event()
    client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
    client.on_connect = lambda *_: client.subscribe(topic, qos=1)
    client.on_subscribe = lambda *_: subscribed.set()
    client.on_message = lambda _c, _u, message: messages.append(json.loads(message.payload))
    client.connect("127.0.0.1", broker.port)
    client.loop_start()
    try:
        wait_until(subscribed.is_set, "the subscription")
        yield messages
    finally:
        client.disconnect()
        client.loop_stop()
