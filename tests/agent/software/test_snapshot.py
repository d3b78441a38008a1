"""Going back restores the stored formats, and loses nothing that either release stored."""

import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from hsagent.software.snapshot import has_snapshot, settle_snapshot, take_snapshot
from tests.support.delivery import HEARD, examine, files_holding, kiosk, run_module

OLD, NEW = Path("a"), Path("b")


def stored(state):
    with closing(sqlite3.connect(state / "kiosk.db")) as database:
        return database.execute("SELECT seq, kind FROM messages ORDER BY seq").fetchall()


def contents(state):
    files = (path for path in state.rglob("*") if path.is_file() and path.name != "reserve")
    return {path.relative_to(state): path.read_bytes() for path in files}


def cuts(action, state):
    done = run_module("tests.support.releases", "cut_snapshot", action, state)
    assert done.returncode == 0, done.stderr
    folders = list(state.parent.glob(f"{state.name}-cut-*"))
    assert len(folders) > 12
    return folders


@pytest.fixture
def used(state):
    with kiosk(state, audio={"keep": True}) as delivery:
        examine(delivery, "before")
    (state / "reserve").unlink()
    (state / "page-settings.json").write_text('{"version": 1}')
    return state


def test_a_snapshot_that_is_cut_short_changes_nothing(used):
    before = contents(used)
    for folder in cuts("take_snapshot", used):
        settle_snapshot(folder, OLD)
        assert contents(folder) == before


def test_going_back_from_new_formats_keeps_every_result_wherever_it_is_cut(used):
    take_snapshot(used, OLD)
    with kiosk(used, audio={"keep": True}) as delivery:
        examine(delivery, "on-trial")
    with closing(sqlite3.connect(used / "kiosk.db")) as database:
        database.executescript("PRAGMA user_version = 200; ALTER TABLE messages RENAME TO other")
    (used / "journal-1.log").rename(used / "journal-200.log")
    (used / "page-settings.json").write_text('{"version": 200}')
    (used / "reserve").unlink()
    min((used / "audio").iterdir()).unlink()

    for folder in cuts("settle_snapshot", used):
        assert (folder / "kiosk.db").exists()
        settle_snapshot(folder, OLD)
        assert not has_snapshot(folder)
        assert len(list((folder / "audio").iterdir())) == 2
        with kiosk(folder) as delivery:
            assert [exam.id for exam in delivery.recent_exams()] == ["on-trial", "before"]
            assert delivery.add_result(HEARD).seq == 5 and not delivery.state().problems
        assert [seq for seq, _ in stored(folder)] == [1, 2, 3, 4, 5]


def test_the_new_release_keeps_its_changes_and_leaves_no_copy_of_anyone(used):
    take_snapshot(used, OLD)
    (used / "page-settings.json").write_text("changed")
    settle_snapshot(used, NEW)
    assert (used / "page-settings.json").read_text() == "changed"
    assert files_holding(used, '"id":"before"') == ["journal-1.log", "kiosk.db"]
