"""CPU time of the Littmann decoder and of the ADPCM round trip, over ten minutes of sound."""

import time

import numpy as np

from hsbridge import adpcm
from hsbridge.ble.arrival import ArrivalCheck
from hsbridge.ble.frames import FrameDecoder
from hsbridge.ble.littmann import LITTMANN
from hsbridge.simulator import simulate


def main() -> None:
    sound = np.tile(simulate(28).samples, 22)
    duration_s = len(sound) / LITTMANN.rate_hz
    payloads = np.frombuffer(adpcm.encode((sound * 32768).astype(np.int16)), np.uint8)
    frames = np.insert(payloads.reshape(-1, 16), 0, np.arange(len(payloads) // 16) % 16, axis=1)
    notifications = [row.tobytes() for row in frames.reshape(-1, LITTMANN.notification_bytes)]

    decoder, arrivals = FrameDecoder(LITTMANN), ArrivalCheck()
    started_s = time.process_time()
    for index, notification in enumerate(notifications):
        arrivals.push(decoder.decode(notification), index * 0.112)
    print(f"decoding: {(time.process_time() - started_s) / duration_s:.3%} of one core")

    started_s = time.process_time()
    adpcm.round_trip(sound)
    print(f"round trip: {duration_s / (time.process_time() - started_s):.0f} times real time")


if __name__ == "__main__":
    main()
