"""Five made-up kiosks with a month behind them, each showing one thing that the pages catch."""

import random
import threading
import time
from datetime import timedelta
from typing import Any

from paho.mqtt.client import MQTTMessage
from sqlalchemy import Engine

from hsagent.messages.audio import AudioOffer, chunks_of
from hsagent.messages.broker import Broker
from hsagent.messages.commands import (
    AudioReceipt,
    Command,
    Erase,
    InstallModel,
    InstallShadow,
    Resend,
    Response,
    RollBack,
    StopShadow,
    parse_command,
)
from hsagent.messages.envelope import Versioned
from hsagent.messages.exam import Exam
from hsagent.messages.result import Result
from hsagent.messages.telemetry import Status
from hsagent.messages.topics import Kind, parse_topic, topic
from hsdashboard.broker_client import BrokerClient
from hsdashboard.simulation import clinic
from hsdashboard.simulation.kiosk import SimulatedKiosk
from hsdashboard.simulation.models import CAD, CANDIDATE, MURMUR
from hsdashboard.simulation.sound import recording_of
from hsdashboard.store.tables import now

DAYS = 30
EXAMS_EACH = 40
EXAM_EVERY_S = 20
LOSSY, OFFLINE = "sim-river", "sim-valley"
OFFER_AGAIN_S = 5
OFFERS_AT_ONCE = 12


def run_fleet(broker: Broker, stop: threading.Event, engine: Engine | None = None) -> None:
    """Run the kiosks until stopped. With `engine`, a made-up clinic follows the people up too."""
    fleet = _Fleet(broker)
    draw = random.Random(0)
    next_exam_s, cases = None, []
    while not stop.is_set():
        fleet.link.pump(0.5, stop)
        if fleet.link.fault:
            continue
        if next_exam_s is None:
            if engine:
                clinic.open_clinic(engine, list(fleet.kiosks))
            fleet.send_history(draw)
            cases = clinic.cases_to_see(fleet.kiosks.values())
        elif time.monotonic() < next_exam_s:
            fleet.offer_sound()
            cases = clinic.diagnose(engine, cases) if engine and cases else []
            continue
        online = [kiosk for kiosk in fleet.kiosks.values() if kiosk.id != OFFLINE]
        for message in fleet.examine(draw.choice(online), 0):
            fleet.send_numbered(message)
        for kiosk in online:
            fleet.send(kiosk.id, "health", kiosk.health())
        next_exam_s = time.monotonic() + EXAM_EVERY_S
    fleet.link.close()


class _Fleet:
    def __init__(self, broker: Broker) -> None:
        kiosks = [
            SimulatedKiosk("sim-hill", shadow=CANDIDATE, fan_rate=0.6),
            SimulatedKiosk(
                "sim-lake", problems={"disk_low": "The card is nearly full."}, shadow=CANDIDATE
            ),
            SimulatedKiosk("sim-market", poor_rate=0.45, shadow=CANDIDATE),
            SimulatedKiosk(LOSSY, shadow=CANDIDATE),
            SimulatedKiosk(OFFLINE, backlog=15),
        ]
        self.kiosks = {kiosk.id: kiosk for kiosk in kiosks}
        self._unsent: list[Result] = []  # Whose sound is still to go, the most pressing last.
        self._offered: dict[str, tuple[AudioOffer, bytes]] = {}
        self._offered_at_s: dict[str, float] = {}
        self.link = BrokerClient(broker, "hsdashboard:simulation", mqtt5=False, persistent=False)
        self.link.on_connect = self._greet
        self.link.client.on_message = self._obey

    def send(self, kiosk: str, kind: Kind, message: Versioned) -> None:
        self.link.client.publish(topic(kiosk, kind), message.to_json(), qos=1)

    def send_numbered(self, message: Result | Exam) -> None:
        self.send(message.kiosk, "exam" if isinstance(message, Exam) else "result", message)

    def examine(self, kiosk: SimulatedKiosk, days_ago: float) -> list[Result | Exam]:
        """Examine one person. Their sound is queued as with `audio.send = "referrals"`."""
        messages = kiosk.examine(now() - timedelta(days=days_ago))
        exam, results = messages[-1], [m for m in messages if isinstance(m, Result)]
        if isinstance(exam, Exam) and exam.consent and kiosk.id != OFFLINE:
            if exam.outcome == "refer":
                self._unsent += results
            elif exam.outcome == "could_not_assess" or clinic.is_sampled(exam):
                self._unsent[:0] = results
        return messages

    def send_history(self, draw: random.Random) -> None:
        for turn in reversed(range(EXAMS_EACH)):
            for kiosk in self.kiosks.values():
                for message in self.examine(kiosk, (turn + draw.random()) * DAYS / EXAMS_EACH):
                    # One exam goes astray, for the dashboard to notice and ask for.
                    if (kiosk.id, turn) != (LOSSY, 5):
                        self.send_numbered(message)
        self.send(OFFLINE, "health", self.kiosks[OFFLINE].health())

    def offer_sound(self) -> None:
        while self._unsent and len(self._offered) < OFFERS_AT_ONCE:
            result = self._unsent.pop()
            person = self.kiosks[result.kiosk].people[result.exam_id or ""]
            self._offered[result.id] = recording_of(person, result)
        for offer, _ in self._offered.values():
            if time.monotonic() >= self._offered_at_s.get(offer.id, -OFFER_AGAIN_S) + OFFER_AGAIN_S:
                self._offered_at_s[offer.id] = time.monotonic()
                self.send(offer.kiosk, "audio", offer)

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
        if isinstance(command, AudioReceipt):
            return self._send_sound(command)
        response = Response(id=command.id, kiosk=kiosk.id, action=command.action, state="succeeded")
        if isinstance(command, Erase):
            response.erased = command.records
        elif not isinstance(command, Resend):
            if not _change_models(kiosk, command):
                response.state = "failed"
                response.detail = "A simulated kiosk runs only the bundled models."
            self.send(kiosk.id, "health", kiosk.health())
        elif command.series != kiosk.health().series:
            response.missing = command.ranges
        else:
            for first, last in command.ranges:
                for message in kiosk.sent[first - 1 : last]:
                    self.send_numbered(message)
        self.send(kiosk.id, "response", response)

    def _send_sound(self, receipt: AudioReceipt) -> None:
        if receipt.state in ("stored", "refused"):
            self._offered.pop(receipt.id, None)
        elif receipt.state == "send" and receipt.id in self._offered:
            offer, flac = self._offered[receipt.id]
            for chunk in chunks_of(offer, flac):
                if chunk.offset >= receipt.offset:
                    self.send(offer.kiosk, "audio", chunk)


def _change_models(kiosk: SimulatedKiosk, command: Command) -> bool:
    """Obey an order about the model in shadow. False if it is about any other."""
    candidate = CANDIDATE.details
    match command:
        case InstallModel() if command.signed.read().model == candidate.id:
            kiosk.models, kiosk.shadow = (MURMUR, CAD, CANDIDATE), None
        case InstallShadow() if command.signed.read().model == candidate.id:
            kiosk.models, kiosk.shadow = (MURMUR, CAD), CANDIDATE
        case StopShadow(label=candidate.label):
            kiosk.shadow = None
        case RollBack(label=candidate.label):
            kiosk.models = MURMUR, CAD
        case _:
            return False
    return True
