"""Turns a profile's notifications into blocks, and the jumps of its frame counter into gaps."""

import math

import numpy as np

from hsbridge import adpcm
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
        self._frame_s = profile.frame_samples / profile.rate_hz
        self._modulus = 1 << profile.counter_bits
        self._counter_bytes = -(-profile.counter_bits // 8)
        self._next_count: int | None = None

    def decode(self, notification: bytes) -> list[Block | Gap]:
        profile = self._profile
        if len(notification) != profile.notification_bytes:
            self._next_count = None
            self.forget_level()
            cause = "short" if len(notification) < profile.notification_bytes else "long"
            return [Gap(f"{cause} notification", profile.frames_per_notification * self._frame_s)]
        events: list[Block | Gap] = []
        payloads: list[bytes] = []  # Unbroken frames are decoded in one call.
        size, header_bytes = profile.frame_bytes, profile.header_bytes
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
