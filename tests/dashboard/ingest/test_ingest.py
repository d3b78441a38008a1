import json
import random
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

from hypothesis import given
from hypothesis import strategies as st

from hsdashboard.ingest import batch, ranges
from hsdashboard.ingest.parsing import Arrival
from hsdashboard.reports.fleet import one_kiosk
from hsdashboard.store.kiosks import set_revoked
from hsdashboard.store.tables import daily, kiosks, now, records, series, set_aside
from tests.dashboard.support import (
    arrival,
    clock,
    deliver,
    exam,
    finding,
    health,
    only,
    result,
    rows,
    status,
)


def kiosk(engine):
    with engine.connect() as connection:
        return one_kiosk(connection, "k1")


def test_a_repeat_is_stored_and_counted_once(engine):
    message = result()
    deliver(engine, message, message)
    deliver(engine, message)
    assert len(rows(engine, records)) == 1
    assert [row.recordings for row in rows(engine, daily)] == [1]


def test_neither_a_reused_seq_nor_another_kiosks_id_hides_a_result(engine):
    deliver(engine, result(1, id="a"), result(1, id="b"), result(1, "k2", id="a"))
    assert len(rows(engine, records)) == 3


def test_a_repeat_from_a_kiosk_with_a_new_id_is_stored_once(engine):
    sent = [exam(seq, "old") for seq in (7, 8, 9)]
    renamed = {"kiosk": "k1", "recorded_as": "old"}
    again = [message | renamed | {"seq": seq} for seq, message in enumerate(sent, 1)]
    deliver(engine, sent[0])
    deliver(engine, sent[1], *again, exam(4, recorded_as="k1"))
    deliver(engine, again[0])
    assert sorted(row.kiosk for row in rows(engine, records)) == ["k1", "k1", "old", "old"]
    assert sum(row.referred for row in rows(engine, daily)) == 4
    assert kiosk(engine).missing == 0


def test_bad_messages_are_set_aside_with_a_reason_and_good_ones_still_stored(engine):
    topic = "hsagent/v1/k1/result"
    bad = {
        "Invalid JSON: expected value": Arrival(topic, b"\xff\x00{"),
        "Input should be an object": Arrival(topic, b"[]"),
        "recursion limit": Arrival(topic, b"[" * 5000),
        "malformed seq": arrival(result(seq=2**70)),
        "malformed heart_rate_bpm": arrival(result(heart_rate_bpm=float("nan"))),
        "malformed findings.a": arrival(result(findings={"a\0": finding(probability=2)})),
        "schema 2 is newer": arrival(result(schema=2)),
        "oversized": arrival(result(padding="x" * 300_000)),
        "names kiosk k2, but its topic names k1": Arrival(topic, arrival(result(1, "k2")).payload),
        "can't be a kiosk ID": Arrival("hsagent/v1/<b>/result", b"{}"),
    }
    deliver(engine, *bad.values(), result(id="good"), *bad.values())

    assert [row.id for row in rows(engine, records)] == ["good"]
    kept = rows(engine, set_aside)
    assert len(kept) == len(bad)
    for reason, sent in bad.items():
        (row,) = (row for row in kept if reason in row.reason)
        assert (row.size, row.payload) == (len(sent.payload), sent.payload[:65536])


def test_only_the_newest_set_aside_messages_are_kept(engine, monkeypatch):
    monkeypatch.setattr(batch, "SET_ASIDE_KEPT", 3)
    for number in range(5):
        deliver(engine, Arrival("hsagent/v1/k1/result", b"%d" % number))
        deliver(engine, Arrival("hsagent/v1/k1/result", b"%d" % number))
    assert [row.payload for row in rows(engine, set_aside)] == [b"2", b"3", b"4"]


@only("sqlite")
def test_a_message_that_trips_our_own_code_holds_up_no_other(engine, monkeypatch):
    real = batch.clocks.first_estimate
    monkeypatch.setattr(
        batch.clocks, "first_estimate", lambda m, at: real(m, at) if m.seq != 3 else 1 / 0
    )
    deliver(engine, *(result(seq) for seq in range(1, 6)))
    assert len(rows(engine, records)) == 4
    assert "ZeroDivisionError" in rows(engine, set_aside)[0].reason
    assert rows(engine, series)[0].missing == [[3, 3]]


def test_odd_but_valid_values_are_stored(engine):
    deliver(
        engine,
        exam(1, reference="a\0b", future={"nested": [1, "é"]}, other=float("inf")),
        result(2, recorded_at="0001-01-01T00:00:00+14:00", clock=clock(1e300, boot_id="\0")),
        result(2**53 - 1, recorded_at="9999-12-31T23:59:59-12:00"),
        health(backlog=10**30, problems={"\0": "\0"}),
    )
    assert rows(engine, set_aside) == []
    assert json.loads(rows(engine, records)[0].body)["future"] == {"nested": [1, "é"]}
    assert kiosk(engine).missing == 2**53 - 4


def test_who_counts_as_referred(engine):
    positive = {"murmur": finding(True)}
    deliver(
        engine,
        exam(1, id="referred-exam"),
        result(2, id="lone-positive", findings=positive),
        exam(3, id="simulated-exam", simulated=True),
        result(4, findings=positive, exam_id="referred-exam"),
        result(5, findings={"cad": finding(True, "research")}),
        result(6, findings=positive, status="poor_signal"),
        exam(7, outcome="nothing_found"),
        exam(8, outcome="could_not_assess"),
        result(9),
        result(10, status="error", findings={}),
    )
    referred = {row.id for row in rows(engine, records) if row.review}
    assert referred == {"referred-exam", "lone-positive", "simulated-exam"}
    real, simulated = rows(engine, daily)
    assert (real.recordings, real.poor_signal) == (6, 2)
    assert (real.assessed, real.referred) == (4, 2)  # A research finding assesses nobody.
    assert (simulated.simulated, simulated.referred) == (True, 1)


def test_gaps_open_and_close_across_results_and_exams(engine):
    deliver(engine, result(2), exam(3), result(7))
    assert rows(engine, series)[0].missing == [[1, 1], [4, 6]]
    deliver(engine, health(delivered_seq=9, last_seq=12, backlog=3), result(5))
    assert rows(engine, series)[0].missing == [[1, 1], [4, 4], [6, 6], [8, 9]]
    deliver(engine, *(result(seq) for seq in (1, 4, 6, 8, 9)))
    (row,) = rows(engine, series)
    assert (row.missing, row.missing_count, row.ask_at) == ([], 0, None)


def test_a_backlog_that_died_with_its_card_shows_as_missing(engine):
    deliver(engine, result(1), health(delivered_seq=1, last_seq=4, backlog=3))
    assert kiosk(engine).missing == 0
    deliver(engine, health(series="new", clock=clock(boot_id="boot-2")), result(1, series="new"))
    assert {row.id: row.missing for row in rows(engine, series)} == {"0": [[2, 4]], "new": []}


def test_workers_that_race_over_the_same_messages_agree(engine):
    messages = [result(seq, f"k{k}") for k in range(8) for seq in range(1, 26) if seq != 13]

    def work(seed):
        mine = random.Random(seed).sample(messages, len(messages))
        for start in range(0, len(mine), 24):
            deliver(engine, *mine[start : start + 24])

    with ThreadPoolExecutor(3) as pool:
        list(pool.map(work, range(3)))
    assert len(rows(engine, records)) == len(messages)
    assert sum(row.recordings for row in rows(engine, daily)) == len(messages)
    assert [row.missing for row in rows(engine, series)] == [[[13, 13]]] * 8


def test_online_follows_the_status_and_lapses_in_silence(engine):
    long_ago = now() - timedelta(hours=1)
    deliver(engine, status("online"), at=long_ago)
    deliver(engine, status("online"), retained=True)
    assert not kiosk(engine).online
    deliver(engine, status("offline", reason="lost"))
    assert kiosk(engine).last_seen == long_ago
    deliver(engine, status("online"))
    assert kiosk(engine).online
    deliver(engine, status("online"), status("offline", reason="stopped"))
    assert not kiosk(engine).online


@only("sqlite")
def test_an_overtaken_health_message_does_not_replace_a_newer_one(engine):
    deliver(engine, health(5, clock=clock(200)))
    deliver(engine, health(0, last_seq=5, backlog=5, clock=clock(100)))
    assert kiosk(engine).backlog == 0


PAIRS = st.lists(st.tuples(st.integers(0, 40), st.integers(0, 40)), max_size=8)


@given(PAIRS, PAIRS)
def test_ranges_behave_as_sets(some, others):
    def members(pairs):
        return {number for first, last in pairs for number in range(first, last + 1)}

    left = ranges.without(ranges.merged(some), others)
    assert members(left) == members(some) - members(others)
    assert ranges.count(left) == len(members(left))
    assert left == ranges.merged(left)


def test_danger_signs_are_counted_apart_and_only_a_fitting_model_refers(engine):
    def sign(seq, by_sound, *causes):
        more = {"danger_signs": ["chest_pain"], "urgent": True, "code": "ACD4-7HJK"}
        return exam(seq, sound_outcome=by_sound, referred_by=[*causes, "danger_sign"], **more)

    deliver(
        engine,
        sign(1, "nothing_found"),
        sign(2, "could_not_assess"),
        sign(3, "refer", "model"),
        exam(4),
        result(5, findings={"murmur": finding(True, population="children")}),
        result(6, findings={"murmur": finding(True)}, practice=True),
    )
    stored = [(row.review, row.by_model, row.danger, row.urgent) for row in rows(engine, records)]
    assert stored == [
        *[("new", False, True, True)] * 2,
        ("new", True, True, True),
        ("new", True, False, False),
        *[(None, False, False, False)] * 2,
    ]
    assert rows(engine, records)[0].code == "ACD47HJK"
    (day,) = rows(engine, daily)
    assert (day.assessed, day.referred, day.danger) == (3, 2, 3)


def test_times_in_a_batch_are_stored_in_utc(engine):
    deliver(engine, *(result(seq, recorded_at="2024-03-02T01:00:00+05:30") for seq in (1, 2)))
    stored = {row.recorded_at.isoformat() for row in rows(engine, records)}
    assert stored == {"2024-03-01T19:30:00+00:00"}


@only("sqlite")
def test_a_revoked_kiosk_stays_so_until_a_new_card_reports(engine):
    deliver(engine, status("online"), health(3))
    with engine.begin() as connection:
        set_revoked(connection, "k1")
    deliver(engine, status("online"), health(4, clock=clock(200)))
    assert rows(engine, kiosks)[0].revoked_at and not kiosk(engine).online
    deliver(engine, health(series="new", clock=clock(boot_id="boot-2")))
    assert kiosk(engine).online
