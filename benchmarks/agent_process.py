"""The installed command as a child process, with a real broker and a stand-in for the page."""

import json
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from websockets.exceptions import ConnectionClosed
from websockets.sync.client import ClientConnection, connect
from websockets.typing import Origin

from hsagent.messages.broker import Broker
from hsagent.messages.topics import every_kiosk
from tests.support.mosquitto import Mosquitto, free_port, wait_until

HSAGENT = str(Path(sys.executable).with_name("hsagent"))


def memory_mb(pid: int, kind: str) -> float:
    """`kind` is VmRSS for now, or VmHWM for the peak. 0 once the process has ended."""
    with suppress(FileNotFoundError, ProcessLookupError):
        for line in Path(f"/proc/{pid}/status").read_text().splitlines():
            if line.startswith(kind):
                return int(line.split()[1]) * 1024 / 1e6
    return 0.0


@dataclass
class RunningKiosk:
    process: "subprocess.Popen[bytes]"
    results: list[tuple[float, dict[str, Any]]] = field(default_factory=list)  # As they arrived.
    heart_rates_at_s: list[float] = field(default_factory=list)  # Whenever the page showed one.

    def watch(self, page: ClientConnection) -> None:
        with suppress(ConnectionClosed):
            for message in page:
                if (json.loads(message)["live"] or {}).get("heart_rate_bpm"):
                    self.heart_rates_at_s.append(time.monotonic())


@contextmanager
def running_kiosk(*options: str) -> Iterator[RunningKiosk]:
    """`hsagent run --ui` with the default models, once its page is open."""
    with ExitStack() as parts:
        folder = Path(parts.enter_context(tempfile.TemporaryDirectory()))
        broker = Mosquitto(folder / "broker").start()
        parts.callback(broker.stop)
        subscribed, subscriber = threading.Event(), Broker(url=broker.url).client("subscriber")
        subscriber.on_subscribe = lambda *_: subscribed.set()
        subscriber.on_message = lambda _client, _data, message: kiosk.results.append(
            (time.monotonic(), json.loads(message.payload))
        )
        subscriber.connect("127.0.0.1", broker.port)
        subscriber.subscribe(every_kiosk("result"), qos=1)
        subscriber.loop_start()
        parts.callback(subscriber.loop_stop)
        wait_until(subscribed.is_set, "the subscription")

        port, log = free_port(), folder / "log"
        command = [HSAGENT, "run", "--ui", "--port", str(port), "--broker", broker.url, *options]
        output = parts.enter_context(log.open("wb"))
        process = subprocess.Popen(
            [*command, "--kiosk", "benchmark", "--state-dir", str(folder / "state")],
            stdin=subprocess.PIPE,
            stdout=output,
            stderr=output,
        )
        parts.enter_context(process)
        parts.callback(process.terminate)
        kiosk, address = RunningKiosk(process), f"127.0.0.1:{port}"
        wait_until(lambda: address in log.read_text() or process.poll() is not None, "the page")
        if process.poll() is not None:
            sys.exit(log.read_text())
        page = connect(f"ws://{address}/socket", origin=Origin(f"http://{address}"), proxy=None)
        threading.Thread(target=kiosk.watch, args=(parts.enter_context(page),), daemon=True).start()
        yield kiosk
