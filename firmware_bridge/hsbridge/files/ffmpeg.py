"""Decodes a part with FFmpeg, through PyAV: phones' formats, and what libsndfile can't read whole.

FFmpeg gets the part's bytes and the name of one demuxer. It never sees a file's name or guesses a
format, and may open nothing itself, so a playlist or a reference to another file leads nowhere.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from hsbridge.files.part import Part, SoundFormat
from hsbridge.files.track import MAX_DURATION_H, PAUSE, cut_off, damaged_after, too_long
from hsbridge.pcm import Samples
from hsbridge.stream import SourceError

# Browsers stamp sound with a clock that jitters. A longer jump is a pause.
PAUSE_FROM_S = 0.25
# How much shorter than its header says a track may be, since codecs pad both ends.
SHORTFALL_S = 0.5

_NOTHING_ELSE = {"protocol_whitelist": "none", "enable_drefs": "0"}
_AMR_FRAME_S = 0.02
_AMR_SILENCE_BYTES = 6


def describe(part: Part) -> SoundFormat:
    """A part's rate, length and channels, from a pass over its packets."""
    with _demuxer(part) as (container, stream):
        first_s, last_s, total_s = None, 0.0, 0.0
        is_amr = stream.codec_context.name.startswith("amr")
        for packet in container.demux(stream):
            if is_amr and packet.size and not any(bytes(packet)):  # FFmpeg decodes a hole.
                raise damaged_after(part.path, total_s)
            if packet.size and packet.pts is not None:
                duration_s = float((packet.duration or 0) * stream.time_base)
                at_s = float(packet.pts * stream.time_base)
                first_s = at_s if first_s is None else first_s
                last_s, total_s = at_s + duration_s, total_s + duration_s
                if total_s > MAX_DURATION_H * 3600:
                    raise too_long(part.path)
        span_s = last_s - (first_s or 0)
        stated_s = float((stream.duration or 0) * stream.time_base)
        if part.demuxer == "mov" and span_s < stated_s - SHORTFALL_S:
            raise cut_off(part.path, span_s / stated_s)
    # Only decoding shows the true rate and channels of AAC's high-efficiency kinds.
    for samples, rate_hz in _frames(part):
        if samples is not PAUSE:
            return SoundFormat(rate_hz, round((total_s or span_s) * rate_hz), samples.shape[1])
    return SoundFormat(0, 0, 1)


def pieces(part: Part) -> Iterator[Samples]:
    """Decode about a second at a time, a column to a channel, with PAUSE where time jumps."""
    held, count = [], 0
    for samples, rate_hz in _frames(part):
        if samples is not PAUSE:
            held.append(samples)
            count += len(samples)
        if held and (samples is PAUSE or count >= rate_hz):
            yield np.concatenate(held)
            held, count = [], 0
        if samples is PAUSE:
            yield PAUSE
    if held:
        yield np.concatenate(held)


def _frames(part: Part) -> Iterator[tuple[Samples, int]]:
    with _demuxer(part) as (container, stream):
        import av

        as_floats, form = av.AudioResampler(format="flt"), None
        done_s, due_s = 0.0, None
        for packet in container.demux(stream):
            try:
                frames = _decode(packet, stream.codec_context)
            except av.FFmpegError as error:
                raise damaged_after(part.path, done_s) from error
            for frame in frames:
                rate_hz, channels = frame.sample_rate, len(frame.layout.channels)
                if (form := form or (rate_hz, channels)) != (rate_hz, channels):
                    raise damaged_after(part.path, done_s)
                if frame.time is not None and due_s and frame.time - due_s > PAUSE_FROM_S:
                    yield PAUSE, rate_hz
                due_s = None if frame.time is None else frame.time + frame.samples / rate_hz
                done_s += frame.samples / rate_hz
                if done_s > MAX_DURATION_H * 3600:
                    raise too_long(part.path)
                for floats in as_floats.resample(frame):
                    yield np.asarray(floats.to_ndarray(), np.float32).reshape(-1, channels), rate_hz


def _decode(packet: Any, codec: Any) -> list[Any]:
    import av

    if codec.name.startswith("amr") and 0 < packet.size <= _AMR_SILENCE_BYTES:
        # An AMR encoder may send only a marker while it hears no speech. FFmpeg refuses those.
        silence = np.zeros((1, round(_AMR_FRAME_S * codec.sample_rate)), np.float32)
        frame = av.AudioFrame.from_ndarray(silence, codec.format.name, codec.layout.name)
        frame.sample_rate = codec.sample_rate
        return [frame]
    return packet.decode()


@contextmanager
def _demuxer(part: Part) -> Iterator[tuple[Any, Any]]:
    try:
        import av
    except ImportError as error:
        raise SourceError(
            f"{part.path} needs PyAV, which won't load ({error}): pip install av, "
            "or export the file as WAV"
        ) from error
    try:
        with (
            part.open() as content,
            av.open(
                content,
                "r",
                format=part.demuxer,
                container_options=_NOTHING_ELSE,
                metadata_errors="ignore",
            ) as container,
        ):
            tracks = [each for each in container.streams.audio if each.codec_context is not None]
            if not container.streams.audio:
                raise SourceError(f"{part.path} has no sound track: record or export it again")
            if len(tracks) > 1:
                raise SourceError(
                    f"{part.path} has {len(tracks)} sound tracks: export the heart sound alone"
                )
            if not tracks:
                raise part.unreadable()
            yield container, tracks[0]
    except (av.FFmpegError, ValueError, IndexError) as error:
        raise part.unreadable() from error
