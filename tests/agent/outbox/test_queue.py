import contextlib
import errno
import json
import random
import shutil
import sqlite3
import time

import numpy as np
import pytest
import soundfile

from hsagent.doctor.delivery import check_clock, check_disk
from hsagent.errors import UserError
from hsagent.kiosk import delivery as service
from hsagent.outbox import clock
from hsagent.outbox.database import Database
from hsagent.outbox.journal import Journal
from tests.support.delivery import HEARD, exam_report, kiosk, settings_for
from tests.support.mosquitto import wait_until


def rows(state):
    with contextlib.closing(sqlite3.connect(state / "kiosk.db")) as sql:
        return [json.loads(p) for (p,) in sql.execute("SELECT payload FROM messages ORDER BY seq")]


def add(state, count):
    with kiosk(state) as delivery:
        return [json.loads(delivery.add_result(HEARD).to_json()) for _ in range(count)]


def test_results_and_exams_share_one_count_across_restarts(state):
    first = add(state, 2)
    with kiosk(state) as delivery:
        exam = delivery.add_exam(exam_report())
        assert delivery.add_exam(exam_report()).seq == exam.seq
        result = delivery.add_result(HEARD)
        assert (delivery.state().network, delivery.state().backlog) == ("local", 4)
    assert [first[0]["seq"], first[1]["seq"], exam.seq, result.seq] == [1, 2, 3, 4]
    assert {row["series"] for row in rows(state)} == {result.series}


def flip_a_digit(path):
    path.write_bytes(path.read_bytes().replace(b"0.31", b"0.91", 1))


def scribble(path, seed):
    data, chance = bytearray(path.read_bytes()), random.Random(seed)
    page = chance.randrange(len(data) // 4096) * 4096
    data[page : page + 2048] = chance.randbytes(2048)
    path.write_bytes(data)


DAMAGE = {
    "garbage": lambda path: path.write_bytes(b"not a database" * 999),
    "cut short": lambda path: path.write_bytes(path.read_bytes()[:20000]),
    "emptied": lambda path: path.write_bytes(b""),
    "deleted": lambda path: path.unlink(),
    "a changed probability": flip_a_digit,
    **{f"scribble {n}": lambda path, n=n: scribble(path, n) for n in range(8)},
}


@pytest.mark.parametrize("damage", DAMAGE.values(), ids=DAMAGE)
def test_a_damaged_database_is_reported_and_loses_nothing(state, mosquitto, listener, damage):
    before = add(state, 30)
    damage(state / "kiosk.db")
    with kiosk(state, mosquitto.url) as delivery:
        result = delivery.add_result(HEARD)
        assert delivery.flush(90)
        assert "database_damaged" in delivery.state().problems
    assert (result.series, result.seq) == (before[0]["series"], 31)
    listener.wait("result", seq=31)
    assert listener.of("result")[:30] == before


def test_a_rebuilt_database_remembers_what_was_delivered(state, mosquitto):
    with kiosk(state, mosquitto.url) as delivery:
        delivery.add_result(HEARD)
        assert delivery.flush(90)
    add(state, 2)
    DAMAGE["garbage"](state / "kiosk.db")
    with pytest.raises(UserError, match="restart the agent"):
        check_disk(settings_for(state))
    with kiosk(state) as delivery:
        assert delivery.state().backlog == 2
    assert (state / "damaged-1.db").read_bytes().startswith(b"not a database")
    assert "2 waiting" in check_disk(settings_for(state))


def test_an_old_backup_of_the_database_reuses_no_number(state, tmp_path):
    before = add(state, 2)
    shutil.copy(state / "kiosk.db", tmp_path / "backup")
    before += add(state, 3)
    shutil.copy(tmp_path / "backup", state / "kiosk.db")
    assert add(state, 1)[0]["seq"] == 6
    assert rows(state)[:5] == before


@pytest.mark.parametrize("name", ["kiosk.db", "journal-1.log"])
def test_either_file_may_be_removed_under_a_running_kiosk(state, name):
    with kiosk(state) as delivery:
        delivery.add_result(HEARD)
        (state / name).unlink()
        delivery.add_result(HEARD)
    add(state, 1)
    (state / "kiosk.db").unlink()  # Now only a complete journal can bring them back.
    add(state, 1)
    assert [row["seq"] for row in rows(state)] == [1, 2, 3, 4]


def test_a_torn_journal_line_spoils_no_other(state):
    add(state, 1)
    with (state / "journal-1.log").open("ab") as journal:
        journal.write(b'0000 result {"half')
    add(state, 1)
    (state / "kiosk.db").unlink()
    add(state, 1)
    assert [row["seq"] for row in rows(state)] == [1, 2, 3]


def test_with_both_files_damaged_the_readable_rows_are_saved(state):
    before = add(state, 30)
    flip_a_digit(state / "kiosk.db")
    (state / "journal-1.log").write_bytes(b"\xff" * 999)
    with kiosk(state) as delivery:
        delivery._storage.outbox.pending(50)  # Reading is what notices the changed digit.
        last = delivery.add_result(HEARD)
    saved = [row for row in rows(state) if row["id"] != last.id]
    assert len(saved) == 29
    assert all(row in before for row in saved)
    assert (last.series, last.seq) not in {(row["series"], row["seq"]) for row in before}


@pytest.mark.parametrize("lost", ["card", "tail"])
def test_a_kiosk_that_cannot_know_its_last_number_starts_a_new_series(state, lost):
    before = add(state, 3)
    if lost == "card":
        shutil.rmtree(state)
    else:
        (state / "kiosk.db").unlink()
        journal = state / "journal-1.log"
        journal.write_bytes(journal.read_bytes()[:-50])
    (after,) = add(state, 1)
    assert after["seq"] == 1
    assert after["series"] != before[0]["series"]


def test_an_unusable_journal_is_reported_and_the_database_carries_on(state):
    add(state, 1)
    (state / "journal-1.log").unlink()
    (state / "journal-1.log").mkdir()
    with kiosk(state) as delivery:
        assert delivery.is_stored(delivery.add_result(HEARD))
        assert "storage_failed" in delivery.state().problems
    assert [row["seq"] for row in rows(state)] == [1, 2]


def test_a_newer_database_is_refused_and_left_alone(state):
    add(state, 1)
    with contextlib.closing(sqlite3.connect(state / "kiosk.db")) as sql:
        sql.execute("PRAGMA user_version = 2")
    before = (state / "kiosk.db").read_bytes()
    with pytest.raises(UserError, match="version 2 database"):
        add(state, 1)
    assert (state / "kiosk.db").read_bytes() == before


def test_one_agent_per_state_folder(state):
    with kiosk(state), pytest.raises(UserError, match="another hsagent is using"):
        add(state, 1)
    assert add(state, 1)[0]["seq"] == 1


def test_a_state_folder_that_is_a_file_is_named(state):
    state.write_text("")
    for attempt in (lambda: add(state, 1), lambda: check_disk(settings_for(state))):
        with pytest.raises(UserError, match=str(state)):
            attempt()


def test_an_interrupted_exam_keeps_its_finished_sites(state, tmp_path):
    with kiosk(state) as delivery:
        delivery.save_exam(exam_report("cancelled"))
        delivery.discard_exam("cancelled")
        delivery.add_result(HEARD, exam_so_far=exam_report("finished"))
        delivery.add_exam(exam_report("finished"))
        delivery.add_result(HEARD, exam_so_far=exam_report("cut", ["aortic", "mitral"]))
        card_at_power_cut = shutil.copytree(state, tmp_path / "card")
    with kiosk(card_at_power_cut) as delivery:
        assert delivery.recovered_exam.id == "cut"
    for folder in (state, card_at_power_cut):
        exams = [(r["id"], r["interrupted"], len(r["sites"])) for r in rows(folder) if "sites" in r]
        assert exams == [("finished", False, 1), ("cut", True, 2)]


@pytest.mark.parametrize("online", [True, False])
def test_an_idle_kiosk_writes_nothing(state, mosquitto, listener, monkeypatch, online):
    def files():
        return {path: path.stat().st_mtime_ns for path in (state, *state.rglob("*"))}

    monkeypatch.setattr(service, "UPKEEP_S", 0.05)
    url = mosquitto.url if online else None
    with kiosk(state, url, **{"broker.health_interval_s": 1}) as delivery:
        delivery.add_result(HEARD)
        assert delivery.flush(90) == online
        before = files()
        if online:
            count = len(listener.of("health"))
            wait_until(lambda: len(listener.of("health")) > count + 1)
        else:
            time.sleep(0.3)
    with kiosk(state, url):
        assert files() == before


def test_the_clock_is_trusted_from_synchronisation_until_it_is_moved(state, monkeypatch):
    def stamp(synchronised):
        monkeypatch.setattr(clock, "kernel_synchronised", lambda: synchronised)
        return delivery.add_result(HEARD).clock

    with kiosk(state) as delivery:
        stamps = [stamp(False), stamp(True), stamp(False)]
        next_week = time.time() + 7 * 86400
        monkeypatch.setattr(clock.time, "time", lambda: next_week)
        stamps.append(stamp(False))
    assert [s.trusted for s in stamps] == [False, True, True, False]
    assert len({s.boot_id for s in stamps}) == 1
    assert stamps[0].monotonic_s <= stamps[3].monotonic_s < stamps[0].monotonic_s + 3600
    with pytest.raises(UserError, match="timedatectl"):
        check_clock(settings_for(state))
    assert "trusted" in check_clock(settings_for(state, trust_clock=True))


def test_a_flat_clock_battery_is_not_trusted(monkeypatch):
    monkeypatch.setattr(clock.time, "time", lambda: 1000.0)
    assert not clock.KioskClock(has_battery=True).stamp().clock.trusted


def test_audio_is_kept_only_when_asked_and_under_its_quota(state):
    sound = np.random.default_rng(0).uniform(-0.5, 0.5, 20000)
    sound[5] = np.nan
    with kiosk(state) as delivery:
        delivery.keep_audio(delivery.add_result(HEARD), sound, 4000)
    assert not (state / "audio").exists()

    with kiosk(state, audio={"keep": True, "quota_mb": 0.1}) as delivery:
        results = [delivery.add_result(HEARD) for _ in range(5)]
        for result in results:
            delivery.keep_audio(result, sound, 4000)
        delivery.keep_audio(results[0], np.tile(sound, 5), 4000)
        assert "quota" in delivery.state().problems["audio_not_kept"]
    kept = sorted((state / "audio").iterdir())
    assert [path.stem[10:] for path in kept] == [result.id for result in results[-2:]]
    assert np.allclose(soundfile.read(kept[0])[0], np.nan_to_num(sound), atol=1e-4)


@pytest.mark.parametrize("seed", range(6))
def test_no_number_is_used_twice_however_the_disk_fills_between_restarts(state, monkeypatch, seed):
    """A nearly full disk has room for a short line of the journal, and not for a result."""
    chance, room, numbers = random.Random(seed), {}, []
    append, apply = Journal.append, Database.apply

    def limited_append(journal, changes):
        if sum(len(change.payload) for change in changes) > room["journal"]:
            raise OSError(errno.ENOSPC, "No space left on device")
        append(journal, changes)

    def limited_apply(database, changes, mark):
        if sum(len(change.payload) for change in changes) > room["database"]:
            raise sqlite3.OperationalError("database or disk is full")
        apply(database, changes, mark)

    def fill_or_free():
        room.update({name: chance.choice([0, 200, 200, 1e9]) for name in ("journal", "database")})

    monkeypatch.setattr(Journal, "append", limited_append)
    monkeypatch.setattr(Database, "apply", limited_apply)
    for _ in range(12):
        fill_or_free()
        with contextlib.suppress(UserError), kiosk(state) as delivery:
            for _ in range(chance.randint(1, 3)):
                result = delivery.add_result(HEARD)
                numbers.append((result.series, result.seq))
                if chance.random() < 0.3:
                    fill_or_free()
    assert len(set(numbers)) == len(numbers) >= 12
