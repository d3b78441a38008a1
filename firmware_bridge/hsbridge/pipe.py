"""Raw PCM on standard input, from `arecord` or a helper built on a vendor's SDK."""

import os
import select
import threading
import time
from collections.abc import Iterator

from hsbridge.options import SAMPLE_BYTES, PipeOptions
from hsbridge.pcm import as_millivolts, decode_pcm, valid_blocks
from hsbridge.stream import Block, Emit, Gap, LinkChange, SourceError

BLOCK_S = 0.1
POLL_S = 0.25
# A live writer that is kept waiting this long may have thrown sound away.
HELD_UP_S = 0.5
# A writer this far ahead of the clock is reading a file, and loses nothing by waiting.
AHEAD_S = 5.0

_CONTAINERS = (b"RIFF", b"RF64", b"fLaC", b"OggS", b"FORM", b"ID3\x03", b"ID3\x04")


class PcmDecoder:
    """Cuts raw PCM into blocks, wherever the reads happen to end."""

    def __init__(self, options: PipeOptions) -> None:
        if options.rate_hz is None:
            raise SourceError(
                "raw sound doesn't state its sample rate: give --rate, or rate_hz in [source.pipe]"
            )
        self.rate_hz, self._options = options.rate_hz, options
        self._frame_bytes = SAMPLE_BYTES[options.encoding] * options.channels
        self.block_bytes = round(BLOCK_S * self.rate_hz) * self._frame_bytes
        self._pending = b""
        self._started = False

    def decode(self, data: bytes) -> Iterator[Block | Gap]:
        data = self._pending + data
        if not self._started and data.startswith(_CONTAINERS):
            raise SourceError(
                "this is an audio file, not raw samples: "
                "add '-t raw' to arecord or sox, or use --device file:PATH"
            )
        self._started = self._started or len(data) >= 4
        whole = len(data) // self._frame_bytes * self._frame_bytes if self._started else 0
        self._pending, options = data[whole:], self._options
        columns = decode_pcm(data[:whole], options.encoding, options.channels).T
        ecg_mv = as_millivolts(columns[options.ecg_channel - 1]) if options.ecg_channel else None
        return valid_blocks(columns[options.channel - 1], self.rate_hz, ecg_mv)


class PipeSource:
    """Streams standard input. A pipe can't be reopened, so a quiet one is reported and awaited."""

    name = "pipe"
    simulated = False
    finite = True
    can_wait = True

    def __init__(self, options: PipeOptions, quiet_s: float, descriptor: int = 0) -> None:
        self._decoder, self._quiet_s, self._descriptor = PcmDecoder(options), quiet_s, descriptor
        self._label = f"{options.encoding} samples at {options.rate_hz} Hz on standard input"

    def check(self) -> str:
        return self._label

    def run(self, emit: Emit, stop: threading.Event) -> None:
        if os.isatty(self._descriptor):
            raise SourceError("nothing is piped in: use 'arecord -t raw ... | hsagent run ...'")
        flowing, sound_s = False, 0.0
        started_s = heard_s = time.monotonic()
        while not stop.is_set():
            if not select.select([self._descriptor], [], [], POLL_S)[0]:
                if flowing and time.monotonic() - heard_s > self._quiet_s:
                    flowing = False
                    emit(Gap("the pipe went quiet"))
                    emit(LinkChange("disconnected", "no sound: check the program that sends it"))
                continue
            if not (data := os.read(self._descriptor, self._decoder.block_bytes)):
                if not sound_s:
                    raise SourceError("standard input ended with no sound: check what feeds it")
                return
            events = self._decoder.decode(data)
            if not flowing:
                flowing = True
                emit(LinkChange("connected", self._label))
            read_s = time.monotonic()
            for event in events:
                emit(event)
            heard_s = time.monotonic()
            sound_s += BLOCK_S * len(data) / self._decoder.block_bytes
            live = sound_s > AHEAD_S and sound_s - (read_s - started_s) < AHEAD_S
            if live and heard_s - read_s > HELD_UP_S:
                emit(Gap("the analysis fell behind"))
