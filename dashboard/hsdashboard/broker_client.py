"""A connection to the broker that one thread drives, and that is made again for ever."""

import logging
import threading
import time
from collections.abc import Callable
from typing import Any
from weakref import WeakSet

from paho.mqtt.enums import MQTTErrorCode
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from hsagent.messages.broker import Broker

KEEPALIVE_S = 60
LONGEST_WAIT_S = 10.0
SESSION_NEVER_EXPIRES = 0xFFFFFFFF
IN_FLIGHT = 4000  # Messages that an MQTT 5 broker may send ahead of our acknowledgements.

Take = Callable[[str, bytes, bool, int, int], None]

log = logging.getLogger(__name__)
_faulty: "WeakSet[BrokerClient]" = WeakSet()  # Every client that has ever lost its link.
_faulty_lock = threading.Lock()


class BrokerClient:
    """One MQTT client, whose messages are acknowledged by hand."""

    def __init__(self, broker: Broker, client_id: str, *, mqtt5: bool, persistent: bool) -> None:
        self.client = broker.client(
            client_id, mqtt5=mqtt5, clean_session=not persistent, manual_ack=True, reconnect=False
        )
        self.on_connect: Callable[[], None] = lambda: None
        self.fault: str | None = f"not yet connected to the broker at {broker.url}"
        self.was_broken = True  # Whether the present connection follows a fault, or is the first.
        self.mqtt5 = mqtt5
        self._next_connections: list[dict[str, Any]] = []  # The options of each, in turn.
        self._answered = False
        self.starting_afresh = False
        self._broker = broker
        self._options: dict[str, Any] = {}
        if mqtt5 and persistent:
            properties = Properties(PacketTypes.CONNECT)
            properties.SessionExpiryInterval = SESSION_NEVER_EXPIRES
            properties.ReceiveMaximum = IN_FLIGHT
            self._options = {"clean_start": False, "properties": properties}
        self._open = False
        self._refusal: str | None = None
        self._wait_s = 0.0
        self.client.on_connect = self._connected

    def deliver_to(self, take: Take) -> None:
        """Have `take` called with each message's topic, payload, retain flag, packet ID and QoS."""
        self.client.on_message = lambda _c, _u, m: take(
            m.topic, bytes(m.payload), bool(m.retain), m.mid, m.qos
        )

    def pump(self, timeout_s: float, stop: threading.Event) -> bool:
        """Move a packet or so each way, connecting first if need be. False if the link is down."""
        try:
            if self._next_connections and self._answered:
                self.close()
                self._connect(self._next_connections.pop(0))
            if not self._open:
                if stop.wait(self._wait_s):
                    return False
                self._wait_s = min(2 * self._wait_s + 0.25, LONGEST_WAIT_S)
                self._refusal = None
                self._connect(self._options)
                self._open = True
            if self.client.loop(timeout_s) == MQTTErrorCode.MQTT_ERR_SUCCESS:
                return True
            cause = self._refusal or "it closed the connection"
        except OSError as error:
            cause = str(error)
        self._open, self._next_connections, self.starting_afresh = False, [], False
        self._report(f"no connection to the broker at {self._broker.url}: {cause}")
        return False

    def start_afresh(self) -> None:
        """Have the broker drop this MQTT 5 session and its queue, by connecting again."""
        # Twice, because Mosquitto does not save a session that began with a clean start.
        self._next_connections = [{"clean_start": True}, self._options]
        self.starting_afresh = True

    def close(self) -> None:
        self.client.disconnect()
        deadline = time.monotonic() + 1
        while self.client.socket() and self.client.want_write() and time.monotonic() < deadline:
            self.client.loop(0.1)

    def _report(self, fault: str) -> None:
        """Log an outage once, though a server has several connections that each meet it."""
        with _faulty_lock:
            if all(link.fault != fault for link in _faulty):
                log.warning("%s; still trying", fault)
            self.fault = fault
            _faulty.add(self)

    def _connect(self, options: dict[str, Any]) -> None:
        self._answered = False
        self.client.connect(self._broker.host, self._broker.port, KEEPALIVE_S, **options)

    def _connected(self, _client: Any, _data: Any, _flags: Any, reason: Any, _more: Any) -> None:
        if reason.is_failure:
            self._refusal = f"it refused us ({reason})"
            return
        self.was_broken = self.fault is not None
        self.fault, self._wait_s = None, 0.0
        self._answered = True
        if not self._next_connections:
            self.starting_afresh = False
            self.on_connect()
