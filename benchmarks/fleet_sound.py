"""For benchmarks/fleet.py: how much later a result is stored while sound is in transit.

One real kiosk sends over a slow link, while simulated ones keep the dashboard busy with sound.
"""

import itertools
import random
import threading
import time
from pathlib import Path
from statistics import median

import numpy as np
from sqlalchemy import Engine, func, select

from hsagent.messages.audio import chunks_of, offer_of
from hsagent.messages.broker import Broker
from hsagent.messages.topics import topic
from hsagent.outbox.sound.flac import to_flac
from hsdashboard.store.tables import records, sounds
from tests.dashboard.support import deliver, result
from tests.support.delivery import HEARD, BadLink, kiosk

LINK_BYTES_PER_S = 12_500  # 100 kbit/s, about the most that EDGE sends.
OTHERS = 100  # Kiosks that send sound meanwhile, each as fast as such a link allows.
RESULTS = 15
LONGEST_DELAY_S = 1.0
RATE_HZ = 4000
NOISE = np.random.default_rng(0).integers(-3000, 3000, 15 * RATE_HZ) / 32768


def time_sound(engine: Engine, broker, folder: Path) -> bool:
    def count(query) -> int:
        with engine.connect() as connection:
            return connection.scalar(query)

    def store_one(delivery) -> float:
        time.sleep(random.uniform(0.1, 0.5))
        start, sent = time.perf_counter(), delivery.add_result(HEARD)
        while not count(select(func.count()).where(records.c.id == sent.id, ours)):
            time.sleep(0.01)
        return time.perf_counter() - start

    ours = records.c.kiosk == "k1"
    stored = select(func.count()).where(sounds.c.state == "stored")
    with BadLink(broker.port) as link, kiosk(folder, link.url, audio={"send": "all"}) as delivery:
        link.bytes_per_s = LINK_BYTES_PER_S
        store_one(delivery)
        quiet_s = [store_one(delivery) for _ in range(RESULTS)]
        recordings = [delivery.add_result(HEARD) for _ in range(6)]
        for recording in recordings:
            delivery.keep_audio(recording, NOISE, RATE_HZ)
        stop = threading.Event()
        others = threading.Thread(target=_send_sound, args=(engine, broker, stop))
        others.start()
        store_one(delivery)
        start, sent_before = time.perf_counter(), link.sent_bytes
        busy_s = [store_one(delivery) for _ in range(RESULTS)]
        used = (link.sent_bytes - sent_before) / (time.perf_counter() - start) / LINK_BYTES_PER_S
        in_transit = delivery.has_sound(recordings[-1].id)
        stop.set()
        others.join()
    delay_s = max(busy_s) - median(quiet_s)
    print(
        f"a result is stored in {median(quiet_s):.2f} s, and beside sound in {median(busy_s):.2f} s"
        f" (at worst {delay_s:.2f} s later); link {used:.0%} busy, {count(stored)} sounds stored"
    )
    return delay_s < LONGEST_DELAY_S and in_transit and used > 0.5 and count(stored) > 0


def _send_sound(engine: Engine, broker, stop: threading.Event) -> None:
    flac = to_flac(NOISE, RATE_HZ)
    client = Broker(broker.url).client("sound", mqtt5=False)
    client.connect("127.0.0.1", broker.port)
    client.loop_start()
    due_s = time.perf_counter()
    for seq in itertools.count(1):
        results = [result(seq, f"sound-{number}") for number in range(OTHERS)]
        deliver(engine, *results)
        for sent in results:
            offer = offer_of(sent["kiosk"], sent["id"], flac)
            for part in (offer, *chunks_of(offer, flac)):
                client.publish(topic(offer.kiosk, "audio"), payload := part.to_json(), 1)
                due_s += len(payload) / (OTHERS * LINK_BYTES_PER_S)
                if stop.wait(max(0.0, due_s - time.perf_counter())):
                    client.disconnect()
                    client.loop_stop()
                    return
