"""How the dashboard follows a command's responses."""

from datetime import timedelta

import pytest

from hsdashboard.fleet import rollout
from hsdashboard.fleet.commands import ask_again
from hsdashboard.store.tables import commands, now, series
from tests.dashboard.support import deliver, package_bytes, result, rows, status


def respond(engine, state, kiosk="k1", **more):
    (command,) = rows(engine, commands)
    response = {"id": command.id, "kiosk": kiosk, "action": command.action, "state": state}
    deliver(engine, response | more)
    return rows(engine, commands)[0]


@pytest.fixture
def offered(engine):
    with engine.begin() as connection:
        number = rollout.add_package(connection, package_bytes())
        rollout.send_package(connection, number, ["k1"], "ada")


def test_responses_that_come_out_of_order_or_from_another_kiosk_change_nothing(engine, offered):
    assert respond(engine, "succeeded", kiosk="k2").state == "waiting"
    respond(engine, "receiving", need_offset=32768)
    late = respond(engine, "accepted")
    assert (late.state, late.offset, late.chunk_wanted) == ("receiving", 32768, True)
    respond(engine, "succeeded")
    late = respond(engine, "staged")
    assert (late.state, late.due_at) == ("succeeded", None)


def test_a_cancelled_order_gets_no_more_chunks_but_its_end_is_recorded(engine, offered):
    with engine.begin() as connection:
        rollout.stop_sending(connection, 1, "ada")
    deliver(engine, status("online"))
    assert respond(engine, "receiving", need_offset=0).due_at is None
    assert respond(engine, "succeeded").state == "succeeded"


def test_a_kiosk_that_comes_online_is_told_at_once(engine, offered):
    with engine.begin() as connection:
        connection.execute(commands.update().values(due_at=now() + timedelta(hours=1)))
    deliver(engine, status("online"))
    assert rows(engine, commands)[0].due_at <= now()


def test_what_the_kiosk_no_longer_has_is_lost_until_it_turns_up(engine):
    deliver(engine, result(1), result(6))
    with engine.begin() as connection:
        ask_again(connection, "k1")
    deliver(engine, result(4), result(5))
    respond(engine, "succeeded", missing=[[1, 3]])
    (row,) = rows(engine, series)
    assert (row.missing, row.lost, row.ask_at) == ([], [[2, 3]], None)
    deliver(engine, result(2))
    assert rows(engine, series)[0].lost == [[3, 3]]
