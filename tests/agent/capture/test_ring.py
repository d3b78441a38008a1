import threading
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hsagent.capture.history import SoundHistory
from hsagent.capture.ring import Ring
from hsbridge.stream import Block, Gap, LinkChange


def counting(start, count, at_s=0.0):
    values = np.arange(start, start + count, dtype=np.float32)
    return Block(values, 1000, at_s, -values)


@given(st.lists(st.one_of(st.integers(1, 70), st.none()), max_size=60))
def test_every_live_sample_arrives_in_its_place_or_is_counted_as_a_gap(steps):
    ring, sent, events = Ring(lossless=False, capacity=100), 0, []
    for count in [*steps, None]:
        if count is None:
            events += ring.take(0, 0)
        else:
            ring.put(counting(sent, count))
            sent += count
    position = 0
    for event in events:
        if isinstance(event, Gap):
            position += round(event.missing_s * 1000)
        else:
            assert event.samples.tolist() == list(range(position, position + len(event.samples)))
            assert np.array_equal(event.ecg_mv, -event.samples)
            position += len(event.samples)
    assert position == sent
    assert ring.overruns == sum(isinstance(event, Gap) for event in events)


def test_a_stalled_consumer_neither_holds_up_capture_nor_costs_memory():
    ring, piece = Ring(lossless=False, capacity=1000), counting(0, 100)
    tracemalloc.start()
    for _ in range(5000):
        ring.put(piece)
    held_bytes = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()

    kept, lost = ring.take(0, 0)
    assert len(kept.samples) == 1000
    assert (lost.cause, lost.missing_s, ring.overruns) == ("overrun", pytest.approx(499), 1)
    assert held_bytes < 50_000


def test_a_source_that_can_wait_loses_nothing_even_in_blocks_larger_than_the_ring():
    ring, received = Ring(lossless=True, capacity=64), []

    def produce():
        for start in range(0, 3000, 150):
            ring.put(counting(start, 150))
        ring.put("end")

    threading.Thread(target=produce, daemon=True).start()
    while "end" not in received[-1:]:
        received += ring.take(10, 60)
    assert np.concatenate([b.samples for b in received[:-1]]).tolist() == list(range(3000))
    assert ring.overruns == 0


def test_closing_releases_a_waiting_source():
    ring = Ring(lossless=True, capacity=10)
    producer = threading.Thread(target=ring.put, args=(counting(0, 50),), daemon=True)
    producer.start()
    ring.close()
    producer.join(60)
    assert not producer.is_alive()


def test_other_events_keep_their_place_in_the_sound():
    ring, lost = Ring(lossless=False), LinkChange("disconnected")
    for event in (counting(0, 5), counting(5, 5), lost, counting(10, 3)):
        ring.put(event)
    before, middle, after = ring.take(0, 0)
    assert (len(before.samples), middle, len(after.samples)) == (10, lost, 3)


def test_a_live_gap_of_unknown_length_is_measured_by_the_clock():
    ring = Ring(lossless=False)
    for event in (counting(0, 100, at_s=50.0), Gap("overflow"), counting(0, 100, at_s=57.1)):
        ring.put(event)
    assert ring.take(0, 0)[1].missing_s == pytest.approx(7.0)


def test_the_tape_keeps_the_latest_sound_and_counts_back_past_lost_samples():
    history, sound = SoundHistory(10, has_ecg=False), np.arange(2000, dtype=np.float32)
    sound[1980:1990] = np.nan
    for piece in sound.reshape(-1, 5):
        history.append(piece)
    assert np.array_equal(history.read(1650, 2000)[0], sound[1650:], equal_nan=True)
    assert (history.before(10), history.before(15), history.heard) == (1990, 1975, 1990)
