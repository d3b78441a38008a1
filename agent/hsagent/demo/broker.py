"""An MQTT broker inside this process, on a free loopback port, and a subscriber to it."""

import asyncio
import logging
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from hsagent.errors import UserError
from hsagent.messages.broker import Broker

_START_S = 60.0
_STOP_S = 2.0


@contextmanager
def embedded_broker() -> Iterator[str]:
    """Yields the broker's URL. It speaks MQTT 3.1.1 only."""
    try:
        import amqtt.broker
    except ImportError:
        raise UserError(
            'the demo needs its extra: in the checkout, pip install ".[demo]"'
        ) from None
    # It warns about every client that leaves without a goodbye.
    logging.getLogger("amqtt").setLevel(logging.CRITICAL)
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    config = {
        "listeners": {"default": {"type": "tcp", "bind": address}},
        "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
    }

    async def start() -> amqtt.broker.Broker:
        broker = amqtt.broker.Broker(config)
        await broker.start()
        return broker

    loop = asyncio.new_event_loop()
    threading.Thread(target=loop.run_forever, name="broker", daemon=True).start()
    broker = asyncio.run_coroutine_threadsafe(start(), loop).result(_START_S)
    try:
        yield f"mqtt://{address}"
    finally:
        with suppress(TimeoutError):
            asyncio.run_coroutine_threadsafe(broker.shutdown(), loop).result(_STOP_S)


@contextmanager
def subscription(url: str, topic: str, on_message: Callable[[bytes], None]) -> Iterator[None]:
    """Enters once the broker has confirmed it, so that no message can slip past."""
    broker, subscribed = Broker(url), threading.Event()
    client = broker.client("demo-subscriber", mqtt5=False)
    client.on_connect = lambda *_: client.subscribe(topic, qos=1)  # type: ignore[assignment]
    client.on_subscribe = lambda *_: subscribed.set()
    client.on_message = lambda _client, _data, message: on_message(bytes(message.payload))
    client.connect(broker.host, broker.port)
    client.loop_start()
    try:
        if not subscribed.wait(_START_S):
            raise UserError("the demo's own broker did not answer: try again")
        yield
    finally:
        client.disconnect()
        client.loop_stop()
