"""Turns what the broker delivered into a message, or into the reason why it is none."""

from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import NamedTuple

from pydantic import ValidationError

from hsagent.messages.audio import AudioChunk, AudioMessage, AudioOffer
from hsagent.messages.commands import Command, Response
from hsagent.messages.danger import DangerNotice
from hsagent.messages.exam import Exam
from hsagent.messages.result import Result
from hsagent.messages.telemetry import Health, Status
from hsagent.messages.topics import Kind, parse_topic
from hsdashboard.store.tables import now

MAX_MESSAGE_BYTES = 256 * 1024
LIVE_WITHIN = timedelta(minutes=5)

KioskMessage = Result | Exam | Status | Health | Response | AudioOffer | AudioChunk
MODELS: dict[Kind, type[KioskMessage]] = {
    "result": Result,
    "exam": Exam,
    "status": Status,
    "health": Health,
    "response": Response,
}


@dataclass(frozen=True)
class Arrival:
    topic: str
    payload: bytes
    retained: bool = False  # Replayed by the broker, so it says nothing of when it was sent.
    at: datetime = field(default_factory=now)
    live: bool = False  # Known to have waited on the broker for less than `LIVE_WITHIN`.


class Reply(NamedTuple):
    """A command that is published once and not stored, since the kiosk asks again if it is lost."""

    kiosk: str
    command: Command


def parse(arrival: Arrival) -> KioskMessage:
    """The message that arrived. Raises ValueError with a one-line reason."""
    kiosk, kind = parse_topic(arrival.topic)
    if kind not in MODELS and kind != "audio":
        raise ValueError(f"kiosks don't send {kind} messages")
    if len(arrival.payload) > MAX_MESSAGE_BYTES:
        raise ValueError(
            f"oversized: {len(arrival.payload)} bytes, where the limit is {MAX_MESSAGE_BYTES}"
        )
    try:
        message: KioskMessage
        if kind == "audio":
            message = AudioMessage.model_validate_json(arrival.payload).root
        else:
            message = MODELS[kind].model_validate_json(arrival.payload)
        if isinstance(message, Response) and message.action == "danger_sign":
            message = DangerNotice.model_validate_json(arrival.payload)
    except ValidationError as error:
        first = error.errors(include_url=False, include_input=False)[0]
        place = ".".join(map(str, first["loc"])) or kind
        raise ValueError(f"malformed {place}: {first['msg']}") from None
    if message.kiosk != kiosk:
        raise ValueError(f"the message names kiosk {message.kiosk}, but its topic names {kiosk}")
    return message
