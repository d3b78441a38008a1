"""Turns a profile's notifications into blocks, and the jumps of its frame counter into gaps."""

import math

import numpy as np

from hsbridge import adpcm
from hsbridge.ble.repeats import RepeatCheck
from hsbridge.options import BleProfile
from hsbridge.pcm import as_millivolts, decode_pcm, make_block, valid_blocks
from hsbridge.stream import Block, Gap

# A longer jump means that the device restarted its count, and says nothing of the time lost.
MAX_COUNTED_GAP_S = 60


class FrameDecoder:
    """Decodes one connection's stream. No bytes can make it raise."""

    def __init__(self, profile: BleProfile) -> None:
        self._profile = profile
        self._codec = adpcm.Decoder(low_nibble_first=profile.nibble_order == "low_first")
        self._repeats = RepeatCheck(profile)
        self._frame_s = profile.frame_samples / profile.rate_hz
        self._modulus = 1 << profile.counter_bits
        self._counter_bytes = -(-profile.counter_bits // 8)
        self._next_count: int | None = None
        # Tables that check all of a notification's frames at once, if the counter is in one byte.
        counts = range(min(self._modulus, 256) + profile.frames_per_notification)
        self._counts_in_order = bytes(count % min(self._modulus, 256) for count in counts)
        self._count_in = bytes(byte % self._modulus for byte in range(256))
        self._reset_in = bytes(bool(byte & profile.reset_mask) for byte in range(256))

    def decode(self, notification: bytes) -> list[Block | Gap]:
        profile = self._profile
        if len(notification) != profile.notification_bytes:
            self._next_count = None
            self.forget_level()
            cause = "short" if len(notification) < profile.notification_bytes else "long"
            return [Gap(f"{cause} notification", profile.frames_per_notification * self._frame_s)]
        if self._repeats.is_copy(notification):
            return []
        size, header_bytes = profile.frame_bytes, profile.header_bytes
        if self._follows_on(notification, size):
            frames = np.frombuffer(notification, np.uint8).reshape(-1, size)
            return self._blocks([frames[:, header_bytes:].tobytes()])
        events: list[Block | Gap] = []
        payloads: list[bytes] = []  # Unbroken frames are decoded in one call.
        for start in range(0, len(notification), size):
            skipped = self._count(notification, start)
            if skipped or notification[start] & profile.reset_mask:
                events += self._blocks(payloads)
                payloads = []
                self.forget_level()
            if skipped:
                events.append(self._gap(skipped, between_notifications=start == 0))
            payloads.append(notification[start + header_bytes : start + size])
        return events + self._blocks(payloads)

    def forget_level(self) -> None:
        """Restart the codec, as after a loss.

        A step size that is too small catches up at the next quiet moment. One left too large
        would amplify the sound until then, and the level would wander further with every loss.
        """
        self._codec.reset()

    def _follows_on(self, notification: bytes, size: int) -> bool:
        """Take the counters in one step if no frame was lost or resets the codec, as is usual."""
        if self._next_count is None or self._counter_bytes != 1:
            return False
        counts = notification[self._profile.counter_offset :: size].translate(self._count_in)
        in_order = self._counts_in_order.startswith(counts, self._next_count % self._modulus)
        if not in_order or 1 in notification[::size].translate(self._reset_in):
            return False
        self._next_count = counts[-1] + 1
        return True

    def _count(self, notification: bytes, frame_start: int) -> int:
        """Take a frame's counter, and return how far it jumped."""
        at = frame_start + self._profile.counter_offset
        field = notification[at : at + self._counter_bytes]
        count = int.from_bytes(field, self._profile.counter_byte_order)
        expected, self._next_count = self._next_count, count + 1
        return 0 if expected is None else (count - expected) % self._modulus

    def _gap(self, skipped: int, between_notifications: bool) -> Gap:
        frames = self._profile.frames_per_notification
        common = math.gcd(frames, self._modulus)
        if between_notifications and skipped % common == 0:
            # The radio loses whole notifications: find the fewest that move the counter this far.
            period = self._modulus // common
            skipped = frames * (skipped // common * pow(frames // common, -1, period) % period)
        missing_s = skipped * self._frame_s
        return Gap("lost notifications", missing_s if missing_s <= MAX_COUNTED_GAP_S else 0.0)

    def _blocks(self, payloads: list[bytes]) -> list[Block | Gap]:
        profile, data = self._profile, b"".join(payloads)
        if not data:
            return []
        if profile.codec == "ima_adpcm":
            samples = np.divide(self._codec.decode(data), 32768, dtype=np.float32)
            return [make_block(samples, profile.rate_hz)]
        columns = decode_pcm(data, profile.codec, len(profile.channels)).T
        channels = dict(zip(profile.channels, columns, strict=True))
        ecg_mv = None
        if "ecg" in channels:
            ecg_mv = as_millivolts(channels["ecg"], profile.ecg_full_scale_mv)
        return list(valid_blocks(channels["pcg"], profile.rate_hz, ecg_mv))
