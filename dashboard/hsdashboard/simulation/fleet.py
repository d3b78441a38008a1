"""Five made-up kiosks with a month behind them, each showing one thing that the pages catch."""

import random
import threading
import time
from datetime import timedelta
from typing import Any

from paho.mqtt.client import MQTTMessage

from hsagent.messages.broker import Broker
from hsagent.messages.commands import Resend, Response, parse_command
from hsagent.messages.envelope import Versioned
from hsagent.messages.exam import Exam
from hsagent.messages.result import Result
from hsagent.messages.telemetry import Status
from hsagent.messages.topics import Kind, parse_topic, topic
from hsdashboard.broker_client import BrokerClient
from hsdashboard.simulation.kiosk import SimulatedKiosk
from hsdashboard.store.tables import now

DAYS = 30
EXAMS_EACH = 40
EXAM_EVERY_S = 20
LOSSY, OFFLINE = "sim-river", "sim-valley"


def run_fleet(broker: Broker, stop: threading.Event) -> None:
    fleet = _Fleet(broker)
    draw = random.Random(0)
    next_exam_s = None
    while not stop.is_set():
        fleet.link.pump(0.5, stop)
        if fleet.link.fault:
            continue
        if next_exam_s is None:
            fleet.send_history(draw)
        elif time.monotonic() < next_exam_s:
            continue
        online = [kiosk for kiosk in fleet.kiosks.values() if kiosk.id != OFFLINE]
        for message in draw.choice(online).examine(now()):
            fleet.send_numbered(message)
        for kiosk in online:
            fleet.send(kiosk.id, "health", kiosk.health())
        next_exam_s = time.monotonic() + EXAM_EVERY_S
    fleet.link.close()


class _Fleet:
    def __init__(self, broker: Broker) -> None:
        kiosks = [
            SimulatedKiosk("sim-hill"),
            SimulatedKiosk("sim-lake", problems={"disk_low": "The card is nearly full."}),
            SimulatedKiosk("sim-market", poor_rate=0.45),
            SimulatedKiosk(LOSSY),
            SimulatedKiosk(OFFLINE, backlog=15),
        ]
        self.kiosks = {kiosk.id: kiosk for kiosk in kiosks}
        self.link = BrokerClient(broker, "hsdashboard:simulation", mqtt5=False, persistent=False)
        self.link.on_connect = self._greet
        self.link.client.on_message = self._obey

    def send(self, kiosk: str, kind: Kind, message: Versioned) -> None:
        self.link.client.publish(topic(kiosk, kind), message.to_json(), qos=1)

    def send_numbered(self, message: Result | Exam) -> None:
        self.send(message.kiosk, "exam" if isinstance(message, Exam) else "result", message)

    def send_history(self, draw: random.Random) -> None:
        for turn in reversed(range(EXAMS_EACH)):
            for kiosk in self.kiosks.values():
                when = now() - timedelta(days=(turn + draw.random()) * DAYS / EXAMS_EACH)
                for message in kiosk.examine(when):
                    # One exam goes astray, for the dashboard to notice and ask for.
                    if (kiosk.id, turn) != (LOSSY, 5):
                        self.send_numbered(message)
        self.send(OFFLINE, "health", self.kiosks[OFFLINE].health())

    def _greet(self) -> None:
        self.link.client.subscribe([(topic(k, "command"), 1) for k in self.kiosks if k != OFFLINE])
        for kiosk in self.kiosks.values():
            status = Status(kiosk=kiosk.id, state="offline" if kiosk.id == OFFLINE else "online")
            self.send(kiosk.id, "status", status)
            self.send(kiosk.id, "health", kiosk.health())

    def _obey(self, _client: Any, _data: Any, received: MQTTMessage) -> None:
        self.link.client.ack(received.mid, received.qos)
        kiosk = self.kiosks[parse_topic(received.topic)[0]]
        command = parse_command(bytes(received.payload))
        response = Response(id=command.id, kiosk=kiosk.id, action=command.action, state="succeeded")
        if not isinstance(command, Resend):
            response.state, response.detail = "failed", "A simulated kiosk runs no models."
        elif command.series != kiosk.health().series:
            response.missing = command.ranges
        else:
            for first, last in command.ranges:
                for message in kiosk.sent[first - 1 : last]:
                    self.send_numbered(message)
        self.send(kiosk.id, "response", response)
