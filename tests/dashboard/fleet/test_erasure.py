import json
import shutil
from pathlib import Path

import pytest
from sqlalchemy import insert, text

from hsagent.errors import UserError
from hsagent.outbox.sound.flac import to_flac
from hsdashboard.fleet import erasure, housekeeping
from hsdashboard.ingest.parsing import Arrival
from hsdashboard.store import purging
from hsdashboard.store import sounds as stored
from hsdashboard.store.clinical_tables import follow_ups
from hsdashboard.store.database import open_database
from hsdashboard.store.tables import erasures, metadata, now, records, reviews, series, sounds
from tests.dashboard.support import arrival, deliver, exam, only, result, rows
from tests.support.delivery import examine, files_holding, heart_sound
from tests.support.mosquitto import wait_until

SECRET = "ref-4471"


def erase(engine, record_id="e"):
    with engine.begin() as connection:
        erasure.erase(connection, "k1", record_id, "ada")
    wait_until(lambda: erasure.purge(engine))


def empty(engine):
    """As a restore of a backup from before anything happened leaves it."""
    with engine.begin() as connection:
        for table in metadata.sorted_tables:
            if table.name != "installation":
                connection.execute(table.delete())


def test_an_erased_exam_is_in_none_of_the_databases_files_and_cannot_return(
    engine, tmp_path, request
):
    def traces():
        folder = tmp_path
        if engine.name == "postgresql":
            with engine.connect() as connection:
                connection.execute(text("CHECKPOINT"))
                oid = "SELECT oid FROM pg_database WHERE datname = current_database()"
                base = request.getfixturevalue("postgres").folder / "data/base"
                folder = base / str(connection.scalar(text(oid)))
        return [bool(files_holding(folder, t)) for t in (SECRET, "a note", "ref-9", flac[900:930])]

    flac = to_flac(heart_sound(), 4000)
    theirs = [result(1, id="r", exam_id="e"), exam(2, id="e", reference=SECRET)]
    malformed = Arrival("hsagent/v1/k1/exam", arrival(theirs[1]).payload[:-1])
    deliver(engine, *theirs, malformed, *(exam(n, reference=f"p{n}") for n in range(3, 200)))
    with engine.begin() as connection:
        stored.save(connection, "k1", "r", flac)
        noted = {"user_name": "ada", "at": now(), "state": "reviewed", "note": "a note"}
        connection.execute(insert(reviews).values(record=2, **noted))
        connection.execute(insert(follow_ups).values(record=2, diagnoses=[], reference="ref-9"))
    assert traces() == [True] * 4

    erase(engine, "r")  # A site stands for its exam.
    assert traces() == [False] * 4
    deliver(engine, *theirs, malformed, theirs[1] | {"kiosk": "k2", "recorded_as": "k1"})
    assert traces() == [False] * 4
    assert len(rows(engine, records)) == 197 and rows(engine, series)[0].missing == []
    erase(engine)
    with pytest.raises(UserError, match="no record"):
        erase(engine, "unknown")


@only("sqlite")
def test_an_erasure_follows_a_renamed_kiosk_and_touches_no_other(engine):
    sites = [result(1, kiosk, exam_id="e") for kiosk in ("earlier", "unrelated")]
    deliver(engine, *sites, exam(id="e", recorded_as="earlier"))
    erase(engine)
    assert [row.kiosk for row in rows(engine, records)] == ["unrelated"]


@only("sqlite")
def test_putting_an_old_sqlite_file_back_does_not_undo_an_erasure(engine, database, tmp_path):
    deliver(engine, exam(id="e", reference=SECRET))
    engine.dispose()
    before = Path(engine.url.database).read_bytes()
    erase(engine)
    engine.dispose()
    Path(engine.url.database).write_bytes(before)
    again = open_database(database)
    assert rows(again, records)
    housekeeping.erase_again(again)
    assert rows(again, records) == []
    again.dispose()


@only("sqlite")
def test_each_end_erases_for_the_other_however_long_it_was_away(engine, dashboard, kiosk, tmp_path):
    def confirmed():
        return [row.confirmed_at is not None for row in rows(engine, erasures)] == [True]

    card, settings = tmp_path / "card", {"audio.send": "all", "audio.keep": True}
    with dashboard():
        with kiosk(**settings) as delivery:
            examine(delivery, "e", reference=SECRET)
            examine(delivery, "other")
            wait_until(lambda: [row.state for row in rows(engine, sounds)] == ["stored"] * 2)
        backed_up = [json.loads(row.body) for row in rows(engine, records)]
        shutil.copytree(card, tmp_path / "image")
        erase(engine)
        assert not confirmed() and files_holding(card, SECRET)
        with kiosk(**settings):
            wait_until(confirmed)
        assert files_holding(card, SECRET) == [] and len(list(card.glob("audio/*"))) == 1

        with kiosk("image", **settings) as delivery:  # The whole card is restored.
            wait_until(lambda: delivery.exam("e") is None)
        assert files_holding(tmp_path / "image", SECRET) == []

    empty(engine)
    deliver(engine, *backed_up)
    with dashboard(), kiosk(**settings):
        wait_until(lambda: confirmed() and len(rows(engine, records)) == 2)
    assert "e" not in {row.exam_id or row.id for row in rows(engine, records)}


@only("postgresql")
@pytest.mark.parametrize("others", [0, 3])
def test_an_erased_person_is_not_left_in_postgresqls_statistics(engine, postgres, others):
    def traces():
        with engine.connect() as connection:
            connection.execute(text("CHECKPOINT"))
            shown = connection.scalar(text("SELECT string_agg(s::text, '') FROM pg_stats s"))
            file = connection.scalar(text("SELECT pg_relation_filepath('pg_statistic')"))
        return SECRET in shown, SECRET.encode() in (postgres.folder / "data" / file).read_bytes()

    theirs = [result(n, exam_id="e", recording=SECRET) for n in (1, 2)]
    deliver(engine, *theirs, exam(3, id="e", reference=SECRET))
    deliver(engine, *(exam(4 + n, reference=f"p{n}") for n in range(others)))
    with engine.begin() as connection:
        connection.execute(text("ANALYZE"))
    assert traces()[0]
    erase(engine)
    assert traces() == (False, False)


@only("postgresql")
def test_an_erasure_is_not_called_purged_while_a_backup_can_still_see_it(engine, monkeypatch):
    monkeypatch.setattr(purging, "_WAIT_S", 0.3)
    deliver(engine, exam(id="e", reference=SECRET))
    with engine.connect().execution_options(isolation_level="REPEATABLE READ") as backup:
        backup.execute(text("SELECT * FROM boots"))  # It has yet to come to the records.
        with engine.begin() as connection:
            erasure.erase(connection, "k1", "e", "ada")
        assert not erasure.purge(engine) and rows(engine, erasures)[0].purged_at is None
    wait_until(lambda: erasure.purge(engine))
    assert rows(engine, erasures)[0].purged_at
