"""One connection to the broker. A new one starts empty: only the outbox remembers messages."""

import contextlib
import queue
import socket
import ssl
import time
from dataclasses import dataclass
from typing import Any, NamedTuple

from paho.mqtt.client import MQTTMessage
from paho.mqtt.reasoncodes import ReasonCode

from hsagent.messages.broker import Broker
from hsagent.messages.commands import MAX_COMMAND_BYTES
from hsagent.settings.schema import BrokerSettings

_CONNECT_S = 30.0  # A TLS handshake over 2G can take most of this.
_UNSUPPORTED_PROTOCOL = 0x84
_BAD_CREDENTIALS = (0x86, 0x87)


class LinkError(Exception):
    """The connection failed. The message is one line: the cause, then what to do."""


class Refused(LinkError):
    """The broker answered, and would not have this client."""


class _TooNew(LinkError):
    """The broker does not speak MQTT 5."""


class Ack(NamedTuple):
    mid: int
    refusal: str | None


@dataclass(frozen=True)
class Closed:
    reason: str


Event = Ack | Closed | bytes | None  # Bytes are a command; None only wakes the reader.


class BrokerConnection:
    """A connected paho client. Its thread only queues events, so no fault of ours can end it."""

    def __init__(
        self,
        broker: Broker,
        client_id: str,
        keepalive_s: int,
        will: tuple[str, str] | None,
        *,
        mqtt5: bool,
    ) -> None:
        self.mqtt5 = mqtt5
        self.events: queue.SimpleQueue[Event] = queue.SimpleQueue()
        self._answer: queue.SimpleQueue[ReasonCode | None] = queue.SimpleQueue()
        self._client = client = broker.client(client_id, mqtt5=mqtt5, reconnect=False)
        client.connect_timeout = _CONNECT_S
        client.on_connect = lambda _c, _u, _f, reason, _p: self._answer.put(reason)
        client.on_disconnect = self._on_disconnect
        client.on_message = self._on_message
        client.on_publish = lambda _c, _u, mid, reason, _p: self._on_ack(mid, reason)
        client.on_subscribe = lambda _c, _u, mid, reasons, _p: self._on_ack(mid, reasons[0])
        if will:
            client.will_set(*will, qos=1, retain=True)
        try:
            client.connect(broker.host, broker.port, keepalive_s)
        except OSError as error:
            raise LinkError(_explain(broker, error)) from None
        with contextlib.suppress(OSError, AttributeError):
            # Else the end of each batch waits on the broker's delayed TCP acknowledgement.
            client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # type: ignore[union-attr]
        client.loop_start()
        try:
            answer = self._answer.get(timeout=_CONNECT_S)
        except queue.Empty:
            answer = None
        if answer is None or answer.is_failure:
            self.close()
            raise _refusal(broker, answer)

    def publish(self, topic: str, payload: str, *, retain: bool = False) -> int:
        return self._client.publish(topic, payload, qos=1, retain=retain).mid

    def subscribe(self, topic: str) -> int | None:
        return self._client.subscribe(topic, qos=1)[1]

    def wait_for(self, mid: int, timeout_s: float) -> Ack | None:
        """The acknowledgement of one message, dropping other events. None if it never comes."""
        deadline_s = time.monotonic() + timeout_s
        with contextlib.suppress(queue.Empty):
            while (left_s := deadline_s - time.monotonic()) > 0:
                event = self.events.get(timeout=left_s)
                if isinstance(event, Closed):
                    break
                if isinstance(event, Ack) and event.mid == mid:
                    return event
        return None

    def close(self, *, politely: bool = False) -> None:
        """Disconnect. Unless it is done politely, the broker sends the last will."""
        if politely:
            self._client.disconnect()
            self.wait_for(-1, 2.0)
        if isinstance(connection := self._client.socket(), socket.socket):
            with contextlib.suppress(OSError):
                socket.socket.shutdown(connection, socket.SHUT_RDWR)  # Beneath TLS, if any.
        self._client.loop_stop()
        # The callbacks refer back to this object; without them paho frees its sockets at once.
        self._client.on_connect = self._client.on_disconnect = self._client.on_message = None
        self._client.on_publish = self._client.on_subscribe = None

    def _on_ack(self, mid: int, reason: ReasonCode) -> None:
        self.events.put(Ack(mid, str(reason) if reason.is_failure else None))

    def _on_disconnect(self, _c: Any, _u: Any, _f: Any, reason: ReasonCode, _p: Any) -> None:
        self._answer.put(None)
        self.events.put(Closed(str(reason)))

    def _on_message(self, _c: Any, _u: Any, message: MQTTMessage) -> None:
        # A retained command would be obeyed again at every connection.
        if not message.retain and self.events.qsize() < 1000:
            self.events.put(bytes(message.payload[: MAX_COMMAND_BYTES + 1]))


def connect(
    broker: Broker, settings: BrokerSettings, client_id: str, will: tuple[str, str] | None = None
) -> BrokerConnection:
    """Connect, with MQTT 5 where the broker has it: 3.1.1 can't report a refused message.

    For that reason only the broker's own word, and never a dropped link, leads to 3.1.1.
    """
    if settings.protocol != "3.1.1":
        try:
            return BrokerConnection(broker, client_id, settings.keepalive_s, will, mqtt5=True)
        except _TooNew:
            if settings.protocol == "5":
                raise
    return BrokerConnection(broker, client_id, settings.keepalive_s, will, mqtt5=False)


def _refusal(broker: Broker, answer: ReasonCode | None) -> LinkError:
    if answer is None:
        return LinkError(
            f"{broker.url} did not answer as an MQTT broker: check the port, whether it needs "
            'mqtts:// or broker.protocol = "3.1.1", and the kiosk\'s certificate'
        )
    if answer.value == _UNSUPPORTED_PROTOCOL:
        return _TooNew(f'{broker.url} refused this MQTT version: set broker.protocol = "auto"')
    if answer.value in _BAD_CREDENTIALS:
        return Refused(
            f"{broker.url} refused the kiosk ({answer}): check its user name and password, "
            "or its certificate"
        )
    return Refused(f"{broker.url} refused the connection ({answer}): see the broker's log")


def _explain(broker: Broker, error: OSError) -> str:
    if isinstance(error, ssl.SSLCertVerificationError):
        return (
            f"the certificate of {broker.url} is not trusted ({error.verify_message}): "
            "check broker.ca_file, the host name and this kiosk's date"
        )
    if isinstance(error, ssl.SSLError):
        return (
            f"TLS with {broker.url} failed ({error.reason}): check that the port uses TLS, "
            "and the kiosk's certificate"
        )
    return (
        f"can't reach {broker.url} ({error.strerror or error}): "
        "check the network and the broker's address"
    )
