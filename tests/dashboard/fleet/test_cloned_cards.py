"""Two real kiosks from one card, on a real Mosquitto."""

import shutil
from contextlib import ExitStack

import pytest

from hsagent.messages.exam import ExamReport
from hsagent.outbox import board
from hsdashboard.store.tables import commands, kiosks, records, series
from tests.dashboard.support import only, rows
from tests.support.delivery import HEARD
from tests.support.mosquitto import free_port, wait_until

pytestmark = only("sqlite")


@pytest.fixture
def on_board(kiosk, monkeypatch):
    with ExitStack() as stack:

        def start(name, **more):
            monkeypatch.setattr(board, "board_id", lambda: name)
            return stack.enter_context(kiosk(name, **{"broker.health_interval_s": 1} | more))

        start.stop_all = stack.close
        yield start


def copy_card(on_board, tmp_path):
    first = on_board("a", **{"broker.url": ""}).add_result(HEARD)
    on_board.stop_all()
    shutil.copytree(tmp_path / "a", tmp_path / "b")
    return first


def refer(delivery, exam_id):
    return delivery.add_exam(ExamReport(id=exam_id, protocol="valves", outcome="refer"))


def test_clones_stay_online_together_and_a_blank_dashboard_gets_all_from_both(
    engine, mosquitto, dashboard, on_board, tmp_path
):
    first = copy_card(on_board, tmp_path)
    a, b = on_board("a"), on_board("b")
    made = [first, refer(a, "from-a"), refer(b, "from-b")]
    assert a.flush(90) and b.flush(90)  # The broker took them, and nobody was listening.
    assert len({(message.series, message.seq) for message in made}) == 3
    with dashboard():
        wait_until(lambda: {row.id for row in rows(engine, records)} == {m.id for m in made})
        wait_until(lambda: all("cloned" in each.state().problems for each in (a, b)))
        wait_until(lambda: not any(row.missing or row.lost for row in rows(engine, series)))
    assert rows(engine, kiosks)[0].cloned_at
    assert (mosquitto.folder / "mosquitto.log").read_text().count(" as k1") == 2


@pytest.mark.parametrize("forced_id", [False, True])
def test_clones_from_before_an_upgrade_stop_fighting_and_part_their_series(
    engine, mosquitto, dashboard, on_board, tmp_path, forced_id
):
    first = copy_card(on_board, tmp_path)
    for name in "ab":
        (tmp_path / name / board.BOARD_NAME).unlink()
    if forced_id:  # As the shipped configuration does, for kiosks only.
        mosquitto.port = free_port()
        mosquitto.stop()
        with mosquitto.config.open("a") as config:
            config.write(f"listener {mosquitto.port} 127.0.0.1\nuse_username_as_clientid true\n")
        mosquitto.start()
    chosen = {"broker.url": f"mqtt://127.0.0.1:{mosquitto.port}", "broker.username": "k1"}
    chosen["broker.health_interval_s"] = 3600
    a, b = on_board("a", **chosen), on_board("b", **chosen)
    made = [first, refer(a, "from-a"), refer(b, "from-b")]
    assert made[1].seq == made[2].seq
    with dashboard():
        wait_until(lambda: all("cloned" in each.state().problems for each in (a, b)))
        made += [refer(a, "later-a"), refer(b, "later-b")]
        assert (made[3].series, made[3].seq) != (made[4].series, made[4].seq)
        wait_until(lambda: {row.id for row in rows(engine, records)} == {m.id for m in made})


def test_after_a_whole_server_is_lost_a_clones_referral_needs_no_further_exam(
    engine, mosquitto, dashboard, on_board, tmp_path
):
    first = copy_card(on_board, tmp_path)
    for name in "ab":  # So both go on with one series, as clones from release 0.1.0 do.
        (tmp_path / name / board.BOARD_NAME).unlink()
    made, seldom = [first], {"broker.health_interval_s": 3600}
    for name in "ab":  # The broker takes these, and they go down with it.
        made.append(refer(delivery := on_board(name, **seldom), f"from-{name}"))
        assert delivery.flush(90)
        on_board.stop_all()
    mosquitto.kill()
    mosquitto.start()
    with dashboard():
        on_board("a", **seldom)
        wait_until(lambda: [row.state for row in rows(engine, commands)] == ["succeeded"])
        on_board.stop_all()
        on_board("b", **seldom)
        wait_until(lambda: {row.id for row in rows(engine, records)} == {m.id for m in made})
