import stat
import threading
import zipfile

import pytest

from hsagent.errors import UserError
from hsagent.outbox.sound.flac import to_flac
from hsdashboard.backup.archive import saved_tables
from hsdashboard.fleet import erasure, rollout
from hsdashboard.fleet.authority import Authority
from hsdashboard.store import accounts, districts, programme
from hsdashboard.store import sounds as stored
from hsdashboard.store.clinical_tables import access_log
from hsdashboard.store.database import open_database
from hsdashboard.store.tables import daily, kiosks, records, sessions, sounds, tokens, users
from tests.dashboard.support import (
    PASSWORD,
    deliver,
    exam,
    health,
    hsdashboard,
    only,
    package_bytes,
    result,
    rows,
)
from tests.support.delivery import files_holding, heart_sound


@pytest.fixture
def server(engine, database, tmp_path):
    """A filled dashboard, and the options that name it."""
    Authority.create(tmp_path / "tls", ["127.0.0.1"]).enrol("k1", tmp_path / "k1")
    deliver(engine, result(1, id="r", exam_id="e"), exam(2, id="e", reference="ref-4471"))
    deliver(engine, exam(4, id="other"), health(4))
    with engine.begin() as connection:
        stored.save(connection, "k1", "r", to_flac(heart_sound(), 4000))
        accounts.set_user(connection, "ada", PASSWORD, admin=True)
        accounts.start_session(connection, "ada")
        rollout.add_package(connection, package_bytes())
    return "--database", database, "--authority", tmp_path / "tls"


def everything(engine):
    held = {t.name: rows(engine, t) for t in saved_tables() if t is not access_log}
    return held | {"installation": [r._asdict() | {"server_id": ""} for r in held["installation"]]}


def key_files(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {p.relative_to(folder): (p.read_bytes(), p.stat().st_mode & 0o077) for p in files}


def test_a_backup_moves_whole_to_a_new_server_of_the_other_kind(engine, server, postgres, tmp_path):
    hsdashboard("backup", file := tmp_path / "fleet.zip", *server)
    assert stat.S_IMODE(file.stat().st_mode) == 0o600
    assert rows(engine, access_log)[-1].action == "exported"
    other = postgres.new_database() if engine.name == "sqlite" else tmp_path / "new" / "new.db"
    Authority.create(tmp_path / "new-tls", ["127.0.0.1"])  # As an installer leaves it.
    hsdashboard("restore", file, "--database", other, "--authority", tmp_path / "new-tls")

    restored = open_database(str(other))
    assert everything(restored) == everything(engine) and rows(restored, sessions) == []
    assert key_files(tmp_path / "new-tls") == key_files(tmp_path / "tls")
    assert (tmp_path / "new-tls.replaced-1" / "ca.key").exists()
    deliver(restored, result(3))
    assert len(rows(restored, records)) == 4
    restored.dispose()


def test_backup_and_restore_stay_consistent_while_results_pour_in(engine, server, tmp_path):
    stop, stored_some = threading.Event(), threading.Event()

    def pour(seq=10):
        while not stop.wait(0.01):
            deliver(engine, result(seq := seq + 1))
            stored_some.set()

    (ingest := threading.Thread(target=pour)).start()
    try:
        stored_some.wait()
        hsdashboard("backup", tmp_path / "fleet.zip", *server)
        hsdashboard("restore", tmp_path / "fleet.zip", "--replace", *server)
        stored_some.clear()
        assert stored_some.wait(90)
    finally:
        stop.set()
        ingest.join()
    results = [row for row in rows(engine, records) if row.kind == "result"]
    assert len(results) == sum(row.recordings for row in rows(engine, daily)) > 1


def test_a_restore_undoes_no_erasure_and_no_revocation(engine, server, tmp_path):
    hsdashboard("backup", old := tmp_path / "old.zip", *server)
    with engine.begin() as connection:
        erasure.erase(connection, "k1", "e", "ada")
    hsdashboard("revoke", "k1", *server)
    keys = key_files(tmp_path / "tls")
    hsdashboard("backup", later := tmp_path / "later.zip", *server)
    with pytest.raises(UserError, match="--replace"):
        hsdashboard("restore", old, *server)

    hsdashboard("restore", old, "--replace", *server)
    assert [row.id for row in rows(engine, records)] == ["other"] and rows(engine, sounds) == []
    assert rows(engine, kiosks)[0].revoked_at and key_files(tmp_path / "tls") == keys
    assert len(rows(engine, access_log)) == 2

    elsewhere = "--database", tmp_path / "new" / "new.db", "--authority", tmp_path / "new" / "tls"
    hsdashboard("restore", old, "--erasures-from", later, *elsewhere)
    assert files_holding(tmp_path / "new", "ref-4471") == []
    assert files_holding(tmp_path / "new", '"other"')


@only("sqlite")
def test_a_bad_file_is_named_and_changes_nothing(engine, server, tmp_path):
    def zipped(name, **more):
        with zipfile.ZipFile(good) as source, zipfile.ZipFile(tmp_path / name, "w") as target:
            for entry, data in ({n: source.read(n) for n in source.namelist()} | more).items():
                target.writestr(entry, data)
        return (tmp_path / name).read_bytes()

    hsdashboard("backup", good := tmp_path / "good.zip", *server)
    whole, before = good.read_bytes(), everything(engine)
    for cause, content in [
        ("damaged", whole[: len(whole) // 2]),
        ("damaged", whole[:2000] + bytes(50) + whole[2050:]),
        ("damaged", b""),
        ("newer hsdashboard", zipped("a", **{"backup.json": '{"format": 2}'})),
        ("outside its keys", zipped("b", **{"keys/../stray": "x"})),
        ("no database", zipped("c", **{"dashboard.db": ""})),
    ]:
        (tmp_path / "bad.zip").write_bytes(content)
        with pytest.raises(UserError, match=cause):
            hsdashboard("restore", tmp_path / "bad.zip", "--replace", *server)
    assert everything(engine) == before
    with pytest.raises(UserError, match="exists"):
        hsdashboard("backup", good, *server)
    with pytest.raises(UserError, match="no database"):
        hsdashboard("backup", tmp_path / "x.zip", "--database", tmp_path / "mistyped.db")


def test_a_restore_gives_nobody_their_access_back(engine, server, tmp_path):
    with engine.begin() as connection:
        accounts.set_user(connection, "bo", PASSWORD)
        accounts.set_user(connection, "cy", PASSWORD, admin=True)
        accounts.add_token(connection, "registry")
        districts.place_kiosks(connection, ["k1"], "north")
    hsdashboard("backup", old := tmp_path / "old.zip", *server)
    with engine.begin() as connection:
        accounts.remove_user(connection, "bo")
        accounts.revoke_tokens(connection, "registry")
        accounts.set_user(connection, "ada", "another long password")
        accounts.set_rights(connection, "cy", "viewer", ["north"], by="test")
        districts.place_kiosks(connection, ["k1"], "south")
    hsdashboard("timezone", "Asia/Tokyo", *server[:2])
    before = rows(engine, users)

    said = hsdashboard("restore", old, "--replace", *server)
    assert "Still removed: token registry, user bo." in said
    assert (rows(engine, users), rows(engine, tokens)) == (before, [])
    assert rows(engine, kiosks)[0].district == "south"
    with engine.connect() as connection:
        assert programme.time_zone(connection).key == "Asia/Tokyo"

    # A new server has nothing better than each backup's own accounts, and names them.
    hsdashboard("backup", later := tmp_path / "later.zip", *server)
    new = "--database", tmp_path / "new" / "new.db", "--authority", tmp_path / "new" / "tls"
    assert "back: user ada, user bo, user cy, token registry." in hsdashboard("restore", old, *new)
    assert "back: user ada, user cy." in hsdashboard("restore", later, "--replace", *new)
