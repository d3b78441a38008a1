import json
from datetime import timedelta

import pytest
from sqlalchemy import update

from hsagent.messages.audio import MAX_AUDIO_BYTES, chunks_of, offer_of
from hsagent.outbox.sound.flac import to_flac
from hsdashboard.fleet.housekeeping import expire_sound
from hsdashboard.ingest.batch import store_batch
from hsdashboard.ingest.parsing import Arrival
from hsdashboard.store import sounds as stored
from hsdashboard.store.tables import now, set_aside, sound_chunks, sounds
from tests.dashboard.support import deliver, exam, hsdashboard, only, result, rows
from tests.support.delivery import heart_sound

FLAC = to_flac(heart_sound(), 4000)
OFFER = offer_of("k1", "r", FLAC, "e", [(0.1, 0.2)], [(0.4, 0.5)])
CHUNKS = chunks_of(OFFER, FLAC)


def send(engine, *parts, sender=None, **changes):
    arrivals = [
        Arrival(
            f"hsagent/v1/{sender or changes.get('kiosk', part.kiosk)}/audio",
            json.dumps(json.loads(part.to_json()) | changes).encode(),
        )
        for part in parts
    ]
    return [(r.command.state, r.command.offset) for r in store_batch(engine, arrivals)]


def read(engine):
    with engine.connect() as connection:
        return stored.read(connection, "k1", "r")


@pytest.fixture
def examined(engine):
    deliver(engine, result(1, id="r", exam_id="e"), exam(2, id="e", consent=True))


def test_a_recording_is_put_together_whatever_is_lost_or_repeated(engine):
    assert send(engine, OFFER) == [("later", 0)]
    deliver(engine, result(1, id="r", exam_id="e"))
    assert send(engine, OFFER) == [("later", 0)]
    deliver(engine, exam(2, id="e", consent=True))
    assert send(engine, OFFER, CHUNKS[0], CHUNKS[0], OFFER) == [("send", 0), ("send", 4096)]
    assert send(engine, CHUNKS[1], *CHUNKS[3:]) == [("send", 8192)]
    assert read(engine) is None
    assert send(engine, *CHUNKS[2:], CHUNKS[0], OFFER) == [("stored", 0)] * 2
    assert read(engine) == stored.Sound(FLAC, 4000, 3.0, [(0.1, 0.2)], [(0.4, 0.5)])
    assert rows(engine, sound_chunks) == rows(engine, set_aside) == []


@only("sqlite")
def test_a_wrong_byte_is_caught_and_the_recording_asked_for_again(engine, examined):
    spoilt = FLAC[:5000] + bytes([FLAC[5000] ^ 1]) + FLAC[5001:]
    assert send(engine, OFFER, *chunks_of(OFFER, spoilt)) == [("send", 0)] * 2
    assert read(engine) is None
    assert send(engine, *CHUNKS) == [("stored", 0)]


@only("sqlite")
def test_oversized_and_foreign_sound_is_refused_and_none_of_it_kept(engine, examined):
    deliver(engine, result(3, id="r2", exam_id="e2"), exam(4, id="e2"))
    assert send(engine, OFFER, size=MAX_AUDIO_BYTES + 1) == [("refused", 0)]
    assert send(engine, OFFER, id="r2") == [("refused", 0)]
    assert send(engine, OFFER, kiosk="k2") == [("later", 0)]
    send(engine, OFFER)
    send(engine, CHUNKS[0], kiosk="k2")
    send(engine, CHUNKS[0], sender="k2")
    send(engine, CHUNKS[0], data=CHUNKS[0].data * 2)
    send(engine, CHUNKS[0], data="not base64")
    send(engine, CHUNKS[0], offset=4096 * len(CHUNKS))
    send(engine, CHUNKS[0], offset=1)
    causes = ["oversized", "no consent", "no offer", "names kiosk k1", "at most", "base64"]
    for cause, row in zip([*causes, "fit", "multiple"], rows(engine, set_aside), strict=True):
        assert cause in row.reason and row.payload == b""
    assert rows(engine, sound_chunks) == []

    for wrong in (b"<script>" * 10, to_flac(heart_sound(seconds=0.1), 8000)):
        offer = offer_of("k1", "r", wrong)
        assert send(engine, offer, *chunks_of(offer, wrong))[-1] == ("refused", 0)
    assert read(engine) is None


@only("sqlite")
def test_sound_that_the_kiosk_dropped_is_shown_as_such(engine, examined):
    assert send(engine, OFFER, dropped="its quota was full") == [("stored", 0)]
    with engine.connect() as connection:
        assert stored.states(connection, "k1", ["r"]) == {"r": ("dropped", "its quota was full")}


def test_sound_goes_after_its_retention_period_and_is_not_taken_again(engine, database, examined):
    send(engine, OFFER, *CHUNKS)
    with engine.begin() as connection:
        connection.execute(update(sounds).values(updated_at=now() - timedelta(days=31)))
    assert expire_sound(engine) == 0
    assert "30 days" in hsdashboard("retention", 30, "--database", database)
    assert expire_sound(engine) == 1
    assert send(engine, OFFER, *CHUNKS) == [("stored", 0)]
    assert [(row.state, row.flac) for row in rows(engine, sounds)] == [("expired", None)]
