from datetime import timedelta

from hsagent.messages.broker import Broker
from hsdashboard.ingest.worker import Worker
from hsdashboard.store.tables import daily, kiosks, now, records
from tests.dashboard.pages import user
from tests.dashboard.support import (
    clock,
    deliver,
    exam,
    health,
    in_threads,
    only,
    publish,
    result,
    rows,
)
from tests.support.mosquitto import wait_until

HOUR_S = 3600
WRONG = "2021-03-04T05:06:07Z"


def untrusted(monotonic_s, **more):
    return {"recorded_at": WRONG, "clock": clock(monotonic_s, trusted=False, **more)}


def times(engine):
    return [(row.recorded_at, row.time_source) for row in rows(engine, records)]


def test_a_trusted_stamp_dates_its_boot_whether_it_comes_before_or_after(engine):
    synced = now()
    deliver(engine, exam(1, **untrusted(HOUR_S)))
    assert times(engine)[0][1] == "unknown"
    deliver(engine, health(sent_at=synced.isoformat(), clock=clock(73 * HOUR_S)))
    deliver(engine, result(2, **untrusted(25 * HOUR_S)))

    expected = [synced - timedelta(days=3), synced - timedelta(days=2)]
    assert times(engine) == [(moment, "corrected") for moment in expected]
    counted = {
        row.day: (row.referred, row.recordings) for row in rows(engine, daily) if row.assessed
    }
    assert counted == {expected[0].date(): (1, 0), expected[1].date(): (0, 1)}


def test_with_no_trusted_stamp_the_quickest_health_message_dates_the_boot(engine):
    boot = now() - timedelta(hours=10)
    deliver(engine, result(1, **untrusted(HOUR_S)))
    for uptime_h, delay_s, error_s in [(5, 600, 600), (6, 2, 2), (7, 900, 2)]:
        beat = health(sent_at=WRONG, clock=clock(uptime_h * HOUR_S, trusted=False))
        deliver(engine, beat, at=boot + timedelta(hours=uptime_h, seconds=delay_s))
        assert times(engine) == [(boot + timedelta(hours=1, seconds=error_s), "estimated")]

    deliver(
        engine, health(sent_at=(boot + timedelta(hours=9)).isoformat(), clock=clock(9 * HOUR_S))
    )
    assert times(engine) == [(boot + timedelta(hours=1), "corrected")]


def test_an_untrusted_clock_that_proves_right_keeps_its_time(engine):
    recorded = now() - timedelta(seconds=103)
    deliver(engine, result(recorded_at=recorded.isoformat(), clock=clock(50, trusted=False)))
    deliver(engine, health(clock=clock(150, trusted=False)), at=recorded + timedelta(seconds=103))
    assert times(engine) == [(recorded, "estimated")]


def test_another_boot_or_kiosk_dates_nothing(engine):
    deliver(engine, result(1, **untrusted(50)))
    deliver(engine, health(clock=clock(boot_id="boot-2")), health(kiosk="k2"))
    ((moment, source),) = times(engine)
    assert (moment.year, source) == (2021, "unknown")


def test_an_impossible_time_gives_way_to_the_time_of_arrival(engine):
    arrived = now()
    claims = ["1970-01-01T00:00:09Z", (arrived + timedelta(days=400)).isoformat()]
    deliver(engine, *(result(recorded_at=claim) for claim in claims), at=arrived)
    assert times(engine) == [(arrived, "unknown")] * 2


def test_a_time_zone_is_converted(engine):
    deliver(engine, result(recorded_at="2024-01-05T02:00:00+05:30"))
    assert times(engine)[0][0].isoformat() == "2024-01-04T20:30:00+00:00"
    assert str(rows(engine, daily)[0].day) == "2024-01-04"


def test_a_trusted_clock_that_is_400_days_slow_is_not_believed(engine):
    behind, start = timedelta(days=400), now() - timedelta(hours=3)

    def stamp(minutes, name="recorded_at", slow=True, boot="boot-1"):
        claimed = start + timedelta(minutes=minutes) - behind * slow
        return {name: claimed.isoformat(), "clock": clock(60 * minutes + 9000, boot_id=boot)}

    def at(minutes):
        return start + timedelta(minutes=minutes)

    long_ago = now() - timedelta(days=500)
    deliver(engine, exam(1, recorded_at=long_ago.isoformat()), at=long_ago)
    deliver(engine, exam(2, **stamp(-100, boot="earlier")), at=at(0))
    deliver(engine, health(**stamp(0, "sent_at")), at=at(0), live=True)
    deliver(engine, exam(3, **stamp(10)), at=at(10))
    assert "400 days slow" in user(engine, "bo").get("/kiosks/k1").text
    deliver(engine, health(**stamp(30, "sent_at", slow=False)), at=at(30), live=True)
    deliver(engine, exam(4, **stamp(20)), exam(5, **stamp(40, slow=False)), at=at(50))

    corrected = [(at(minutes), "estimated") for minutes in (-100, 10, 20)]
    assert times(engine) == [(long_ago, "kiosk"), *corrected, (at(40), "kiosk")]
    assert sum(row.referred for row in rows(engine, daily) if row.day >= at(-100).date()) == 4
    assert "days slow" not in user(engine, "bo").get("/kiosks/k1").text


@only("sqlite")
def test_only_a_health_message_that_did_not_wait_on_the_broker_shows_a_slow_clock(
    engine, mosquitto
):
    def behind_days():
        return [round((row.clock_behind_s or 0) / 86400) for row in rows(engine, kiosks)]

    def reported(kiosk, count):
        return [
            health(n, kiosk, sent_at=(now() - timedelta(days=3)).isoformat()) for n in range(count)
        ]

    with in_threads(worker := Worker(engine, Broker(mosquitto.url))):
        wait_until(worker.subscribed.is_set)
    publish(mosquitto, *reported("queued", 100))  # As if the dashboard had been down for days.
    with in_threads(Worker(engine, Broker(mosquitto.url))):
        wait_until(lambda: publish(mosquitto, *reported("slow", 1)) or 3 in behind_days())
    assert behind_days() == [0, 3]
