"""Telling one ID on two boards from reboots, moved cards and messages that overtake each other."""

import json
from datetime import timedelta

import pytest

from hsdashboard.ingest import clones
from hsdashboard.store.tables import commands, kiosks, now, series
from tests.dashboard.pages import user
from tests.dashboard.support import clock, deliver, health, only, result, rows

pytestmark = only("sqlite")
START = now() - timedelta(days=1)


def report(engine, boot, sent_s, booted_s=0, late_s=0, trusted=True, last=5, **more):
    sent = START + timedelta(seconds=sent_s)
    stamp = {"sent_at": sent.isoformat(), "clock": clock(sent_s - booted_s, trusted, boot)}
    deliver(engine, health(last, **stamp, **more), at=sent + timedelta(seconds=late_s))


def evidence(engine):
    return rows(engine, kiosks)[0].clone_evidence


def answer(engine, missing=(), **more):
    order = rows(engine, commands)[-1]
    done = {"action": "resend", "state": "succeeded", "missing": list(missing)}
    deliver(engine, {"id": order.id, "kiosk": "k1"} | done | more)
    return json.loads(order.body)["ranges"]


@pytest.mark.parametrize("trusted", [True, False])
def test_boots_that_take_turns_are_two_boards(engine, trusted):
    report(engine, "a", 100, trusted=trusted)
    report(engine, "b", 200, trusted=trusted)
    assert evidence(engine) is None
    report(engine, "a", 400, trusted=trusted)
    assert "take turns" in evidence(engine)
    with engine.begin() as connection:
        clones.mark_mended(connection, "k1")
    report(engine, "a", 700, trusted=trusted)
    assert evidence(engine) is None


@pytest.mark.parametrize("trusted", [True, False])
def test_a_late_message_from_before_a_reboot_is_no_clone(engine, trusted):
    report(engine, "a", 100, trusted=trusted)
    report(engine, "b", 500, booted_s=450, last=6, trusted=trusted)
    report(engine, "a", 400, late_s=200, trusted=trusted)
    report(engine, "b", 800, booted_s=450, last=6, trusted=trusted)
    assert evidence(engine) is None


def test_a_card_that_moves_to_another_board_and_back_is_no_clone(engine):
    for step, board in enumerate("aba"):
        report(engine, f"boot{step}", 1000 * step + 60, 1000 * step, board=board, series=f"s{step}")
    assert evidence(engine) is None


def test_boards_that_are_never_on_together_are_still_noticed(engine):
    report(engine, "a", 100, last=9)
    report(engine, "b", 9000, booted_s=8900, last=7)
    assert "backwards" in evidence(engine)


def test_a_number_used_twice_is_noticed_and_a_repeat_is_not(engine):
    first = result(2)
    deliver(engine, first, first)
    deliver(engine, first, result(1))
    assert evidence(engine) is None
    deliver(engine, result(2))
    assert "number 2" in evidence(engine)


def test_each_board_is_asked_for_everything_once(engine):
    deliver(engine, *(result(seq) for seq in (1, 2, 3, 4, 5, 5)))
    report(engine, "a", 100)
    assert answer(engine) == [[1, 5]]
    report(engine, "a", 400)
    assert len(rows(engine, commands)) == 1
    report(engine, "b", 500)
    assert answer(engine) == [[1, 5]]
    report(engine, "a", 700, last=7)
    assert answer(engine) == [[6, 7]]


def test_what_a_board_reports_during_a_resend_is_asked_for_when_that_ends(engine):
    deliver(engine, *(result(seq) for seq in (1, 2, 3, 4, 5, 5)))
    report(engine, "a", 100, board="a")
    report(engine, "a", 101, board="a", last=7)
    assert answer(engine, board="a") == [[1, 5]]
    assert answer(engine, board="a") == [[6, 7]]
    assert len(rows(engine, commands)) == 2


def test_what_one_card_lacks_is_still_asked_of_the_other(engine):
    report(engine, "a", 100, series="a", board="a")
    with engine.begin() as connection:
        clones.commands.ask_again(connection, "k1")
    answer(engine, [(1, 5)], series="b", board="b")
    assert rows(engine, series)[0].lost == [[1, 5]]
    report(engine, "a", 400, series="a", board="a")
    assert (rows(engine, series)[0].missing, rows(engine, series)[0].lost) == ([[1, 5]], [])

    with engine.begin() as connection:
        clones.commands.ask_again(connection, "k1")
    answer(engine, [(1, 5)], series="a", board="a")
    report(engine, "a", 700, series="a", board="a")
    assert rows(engine, series)[0].lost == [[1, 5]]


@pytest.mark.parametrize(
    ("a", "b", "flagged"),
    [
        ({"series": "s"}, {"series": "s"}, True),
        (
            {"series": "a", "earlier_series": {"s": 5}},
            {"series": "b", "earlier_series": {"s": 5}},
            True,
        ),
        ({"series": "s"}, {"series": "b", "earlier_series": {"s": 5}}, False),  # Or it only moved.
    ],
)
def test_a_new_server_asks_a_clone_for_the_numbers_that_it_shares_at_first_sight(
    engine, a, b, flagged
):
    deliver(engine, *(result(seq, series="s") for seq in range(1, 6)))
    report(engine, "a", 100, board="a", last=5 * (a["series"] == "s"), **a)
    assert "No gap in" in user(engine, "bo").get("/kiosks/k1").text
    report(engine, "b", 101, board="b", last=5 * (b["series"] == "s"), **b)
    orders = [json.loads(row.body) for row in rows(engine, commands)]
    asked = {order["board"]: (order["series"], order["ranges"]) for order in orders}
    assert asked == dict.fromkeys("ab" if flagged else "b", ("s", [[1, 5]]))
    assert bool(evidence(engine)) == flagged
    assert "No gap in" not in user(engine, "bo").get("/kiosks/k1").text
