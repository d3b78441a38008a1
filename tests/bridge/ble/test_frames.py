import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from hsbridge import adpcm
from hsbridge.ble.arrival import ArrivalCheck
from hsbridge.ble.frames import FrameDecoder
from hsbridge.ble.littmann import LITTMANN
from hsbridge.options import SAMPLE_BYTES, BleProfile
from hsbridge.simulator import simulate
from hsbridge.stream import Block, Gap
from tests.bridge.listening import Heard
from tests.support.stethoscope import littmann_notifications

SOUND = simulate(11.2).samples
NOTIFICATIONS = littmann_notifications(SOUND, first_count=11)
PLAIN = {"name": "x", "service_uuid": "181a", "audio_uuid": "0x2A58", "rate_hz": 2000}


def decode(notifications, profile=LITTMANN):
    decoder = FrameDecoder(profile)
    return Heard(event for data in notifications for event in decoder.decode(data))


@st.composite
def profiles(draw):
    codec = draw(st.sampled_from(["ima_adpcm", *SAMPLE_BYTES]))
    channels = ["pcg"] if codec == "ima_adpcm" or draw(st.booleans()) else ["pcg", "ecg"]
    header_bytes, frames = draw(st.integers(0, 4)), draw(st.integers(1, 6))
    payload_bytes = draw(st.integers(1, 6)) * SAMPLE_BYTES.get(codec, 1) * len(channels)
    return BleProfile(
        **PLAIN,
        codec=codec,
        channels=channels,
        notification_bytes=frames * (header_bytes + payload_bytes),
        frames_per_notification=frames,
        header_bytes=header_bytes,
        counter_bits=draw(st.integers(0, 8 * header_bytes)),
        reset_mask=draw(st.sampled_from([0, 0x80])) if header_bytes else 0,
    )


@pytest.mark.parametrize("choice", [st.just(LITTMANN), profiles()], ids=["littmann", "any"])
@given(data=st.data())
def test_arbitrary_bytes_give_only_sound_blocks_and_gaps(choice, data):
    profile = data.draw(choice)
    size = profile.notification_bytes
    sent = data.draw(
        st.lists(st.binary(min_size=size, max_size=size) | st.binary(), max_size=8, unique=True)
    )
    heard = decode(sent, profile)
    invalid_s = sum(gap.missing_s for gap in heard.gaps if "not numbers" in gap.cause)
    whole = sum(len(each) == size for each in sent)
    expected = whole * profile.frames_per_notification * profile.frame_samples
    assert len(heard.samples) + round(invalid_s * profile.rate_hz) == expected
    assert np.isfinite(heard.samples).all()
    assert all(len(b.samples) and not b.samples.flags.writeable for b in heard.of(Block))
    assert all(0 <= gap.missing_s <= 60 for gap in heard.gaps)
    assert len(heard.gaps) >= len(sent) - whole


def test_a_stream_may_begin_at_any_count_with_no_reset():
    heard = decode(NOTIFICATIONS[3:])
    assert heard.gaps == []
    assert len(heard.samples) == 97 * 448


def test_the_reset_bit_restarts_the_codec_in_mid_notification():
    joined = bytearray(NOTIFICATIONS[0])
    joined[5 * 17] |= 0x80
    payload = b"".join(joined[at + 1 : at + 17] for at in range(0, 238, 17))
    expected = np.concatenate([adpcm.decode(payload[:80]), adpcm.decode(payload[80:])])
    np.testing.assert_array_equal(decode([bytes(joined)]).samples * 32768, expected)


@pytest.mark.parametrize("lost", range(1, 8))
def test_the_counter_measures_a_loss(lost):
    heard = decode(NOTIFICATIONS[:10] + NOTIFICATIONS[10 + lost :])
    assert heard.gaps == [heard[10]] == [Gap("lost notifications", pytest.approx(0.112 * lost))]


def test_sound_recovers_after_each_of_many_losses_without_drifting_away():
    kept = [n for n in range(100) if n % 10 != 4]
    heard = decode([NOTIFICATIONS[n] for n in kept])
    expected = SOUND.reshape(100, 448)[kept].ravel()
    assert np.abs(heard.samples).max() < 2 * np.abs(expected).max()
    assert np.corrcoef(np.diff(heard.samples), np.diff(expected))[0, 1] > 0.9


@pytest.mark.parametrize("copies", [1, 2, 3])
@pytest.mark.parametrize(("counter_bits", "frames"), [(8, 1), (0, 1), (4, 16)])
def test_copies_are_dropped_and_digital_silence_keeps_its_length(copies, counter_bits, frames):
    layout = {"header_bytes": 1, "counter_bits": counter_bits, "frames_per_notification": frames}
    profile = BleProfile(**PLAIN, **layout, notification_bytes=frames * 21)
    counts = np.random.default_rng(0).integers(-3000, 3000, (80, 10)).astype("<i2")
    counts[16:64] = 0
    framed = [bytes([n % 2**counter_bits]) + row.tobytes() for n, row in enumerate(counts)]
    sent = [b"".join(framed[at : at + frames]) for at in range(0, 80, frames)]
    heard = decode([each for each in sent for _ in range(copies)], profile)
    np.testing.assert_array_equal(heard.samples * 32768, counts.ravel())
    assert heard.gaps == []


def test_a_loss_among_copies_is_still_measured():
    heard = decode([NOTIFICATIONS[n] for n in (0, 0, 1, 2, 2, 4, 4)])
    assert len(heard.samples) == 4 * 448
    assert heard.gaps == [Gap("lost notifications", pytest.approx(0.112))]


def test_a_short_notification_is_one_gap():
    heard = decode([NOTIFICATIONS[0], NOTIFICATIONS[1][:20], NOTIFICATIONS[2]])
    assert heard.gaps == [Gap("short notification", pytest.approx(0.112))]


def test_a_big_endian_counter_after_a_marker_byte():
    layout = {"header_bytes": 3, "counter_offset": 1, "counter_bits": 16}
    profile = BleProfile(**PLAIN, **layout, notification_bytes=7, counter_byte_order="big")
    heard = decode([b"\xaa" + n.to_bytes(2, "big") + bytes(4) for n in (255, 256, 259, 0)], profile)
    assert [gap.missing_s for gap in heard.gaps] == [0.002, 0]  # A restart's length is unknown.


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"notification_bytes": 21}, "whole number of 2-byte samples"),
        ({"counter_bits": 8}, "beyond header_bytes"),
        ({"frames_per_notification": 3}, "multiple of"),
        ({"channels": ["ecg"]}, "pcg"),
        ({"channels": ["pcg", "ecg"], "codec": "ima_adpcm"}, "one channel"),
        ({"audio_uuid": "audio"}, "not a Bluetooth UUID"),
        ({"rate": 4000}, "rate\n"),
    ],
)
def test_an_impossible_profile_is_refused(change, message):
    with pytest.raises(ValidationError, match=message):
        BleProfile(**{**PLAIN, "notification_bytes": 20, **change})


def arrive(times_s):
    check, block = ArrivalCheck(), Block(SOUND[:448], 4000, 0.0)
    return Heard(event for time_s in times_s for event in check.push([block], time_s))


@pytest.mark.parametrize("clock", [0.985, 1.0, 1.015])
def test_jitter_and_clock_error_are_no_loss(clock):
    jitter_s = np.random.default_rng(0).uniform(0, 0.25, 5000)
    heard = arrive(np.maximum.accumulate(np.arange(5000) * 0.112 * clock + jitter_s))
    assert (len(heard), heard.gaps) == (5000, [])


@pytest.mark.parametrize("stall_s", [0.5, 0.9, 3.0])
def test_a_stall_that_catches_up_loses_nothing(stall_s):
    times_s = np.arange(80) * 0.112
    times_s[20:] = np.maximum(times_s[20:], times_s[20] + stall_s + np.arange(60) * 0.015)
    heard = arrive(times_s)
    assert (len(heard), heard.gaps) == (80, [])


@pytest.mark.parametrize("lost", [8, 16, 80])
def test_a_hidden_loss_becomes_one_gap_that_keeps_time(lost):
    heard = arrive(np.delete(np.arange(200) * 0.112, slice(20, 20 + lost)))
    assert heard.gaps == [heard[20]]
    assert len(heard.samples) / 4000 + heard[20].missing_s == pytest.approx(22.4, abs=0.02)
