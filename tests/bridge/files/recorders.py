"""Files as phones, browsers and streaming encoders save them."""

import functools
import io

import av
import numpy as np
import soxr

from hsbridge.simulator import simulate

DURATION_S = 6
HEART = 5 * simulate(DURATION_S).samples  # At 4000 Hz.

RECORDERS = {  # The container, the codec, its rate, and the container's options.
    "m4a": ("ipod", "aac", 16000, {}),
    "m4a-lossless": ("ipod", "alac", 16000, {}),
    "m4a-fragments": ("mp4", "aac", 16000, {"movflags": "empty_moov", "frag_duration": "1000000"}),
    "3gp": ("3gp", "aac", 8000, {}),
    "aac": ("adts", "aac", 16000, {}),
    "webm": ("webm", "libopus", 48000, {}),
    "webm-live": ("webm", "libopus", 48000, {"live": "1", "cluster_time_limit": "1000"}),
    "mp3-stream": ("mp3", "libmp3lame", 16000, {"write_xing": "0"}),
    "mp3": ("mp3", "libmp3lame", 16000, {}),
    "mp3-in-wav": ("wav", "libmp3lame", 16000, {}),
    "ogg-flac": ("ogg", "flac", 8000, {}),
}


@functools.cache
def phone_file(kind, tracks=1, pause_s=0):
    """HEART, with a jump of `pause_s` in its time stamps half way."""
    if kind == "amr":
        return amr([7] * 50 * DURATION_S)
    name, codec, rate_hz, options = RECORDERS[kind]
    sound, content = soxr.resample(HEART, 4000, rate_hz), io.BytesIO()
    with av.open(content, "w", format=name, options=options) as container:
        streams = [container.add_stream(codec, rate_hz, layout="mono") for _ in range(tracks)]
        for stream in streams:
            frame = av.AudioFrame.from_ndarray(sound[None], "fltp", "mono")
            frame.sample_rate, frame.pts = rate_hz, 0
            for packet in [*stream.encode(frame), *stream.encode(None)]:
                if pause_s and packet.pts > len(sound) / 2:
                    packet.pts = packet.dts = packet.pts + pause_s * rate_hz
                container.mux(packet)
    return content.getvalue()


def amr(frame_types, wide=False):
    """PyAV has no AMR encoder. Any bits decode, so this is noise, at 20 ms a frame."""
    payload_bytes = {8: 60, 9: 5, 15: 0} if wide else {7: 31, 8: 5, 15: 0}
    random = np.random.default_rng(0)
    frames = (bytes([kind << 3 | 4]) + random.bytes(payload_bytes[kind]) for kind in frame_types)
    return (b"#!AMR-WB\n" if wide else b"#!AMR\n") + b"".join(frames)


def in_3gp(amr_content):
    content = io.BytesIO()
    with av.open(io.BytesIO(amr_content)) as source, av.open(content, "w", format="3gp") as target:
        stream = target.add_stream_from_template(source.streams[0], opaque=True)
        for packet in source.demux():
            if packet.size:
                packet.stream = stream
                target.mux(packet)
    return content.getvalue()
