"""A release's way in: only what is lacking, after results, within the budget, and past cuts."""

import base64
import io
from datetime import date

import pytest

from hsagent.messages.commands import CHUNK_BYTES, InstallRelease, ModelChunk
from hsagent.messages.release import read_header
from hsagent.outbox.sound import budget
from hsagent.software import receiver
from hsagent.software.installation import Installation
from hsagent.software.order import REQUEST_NAME
from tests.support.delivery import HEARD, kiosk
from tests.support.releases import release_file


class Sent:
    """A release as a dashboard holds it."""

    def __init__(self, tmp_path, command_id="c1", **more):
        self.path = release_file(tmp_path, **{"filler_bytes": 200_000} | more)
        file = io.BytesIO(self.path.read_bytes())
        self.offer = InstallRelease(id=command_id, signed=read_header(file))
        self.content, self.sent_bytes = bytearray(file.read()), 0

    def chunk(self, offset):
        data = base64.b64encode(self.content[offset : offset + CHUNK_BYTES]).decode()
        chunk = ModelChunk(id=self.offer.id, offset=offset, data=data)
        self.sent_bytes += len(chunk.to_json())
        return chunk

    def serve(self, releases, chunks=99):
        """Offer it and answer that many requests. Returns the last response."""
        releases.offer(self.offer)
        while True:
            last = releases.responses(link_is_free=True)[-1]
            if last.need_offset is None or not chunks:
                return last
            releases.receive(self.chunk(last.need_offset))
            chunks -= 1


@pytest.fixture
def start(state, installation):
    def boot(daily_mb=20, **more):
        allowance = budget.DailyBudget(state / "budget.json", daily_mb, **more)
        releases = receiver.ReleaseReceiver("k1", state, installation, allowance)
        releases.upkeep()
        return releases

    return boot


@pytest.mark.parametrize(("changing", "chunks"), [("1.0", 7), ("1.1", 9)])
def test_only_what_is_lacking_is_fetched_and_once_across_restarts(
    tmp_path, state, start, changing, chunks
):
    sent = Sent(tmp_path, changing=changing)
    for _ in range(chunks - 1):
        assert sent.serve(start(), chunks=1).need_offset is not None
    assert not (state / REQUEST_NAME).exists()
    assert sent.serve(start(), chunks=1).detail == "received, and being installed"
    assert (state / REQUEST_NAME).exists()


def test_damage_from_a_power_cut_is_fetched_again_and_an_altered_wheel_refused(
    tmp_path, state, start
):
    sent = Sent(tmp_path)
    first = sent.serve(start(), chunks=0).need_offset
    sent.serve(start(), chunks=2)
    (part,) = (state / "upgrade-wheels").iterdir()
    part.write_bytes(bytes(part.stat().st_size))
    releases = start()
    assert sent.serve(releases, chunks=5).need_offset == first
    sent.content[first + 100] ^= 1
    last = sent.serve(releases)
    assert last.state == "failed" and "altered or damaged: hsagent-2.0" in last.detail
    assert not (state / REQUEST_NAME).exists()


@pytest.mark.parametrize(("sends_sound", "limit"), [(False, 200_000), (True, 100_000)])
def test_it_keeps_to_each_days_budget(tmp_path, start, monkeypatch, sends_sound, limit):
    sent, days = Sent(tmp_path), []
    while not start().order:
        monkeypatch.setattr(budget, "today", lambda: date(2027, 1, 1 + len(days)))
        sent.sent_bytes = 0
        for _ in range(2):  # A restart gives it no more.
            last = sent.serve(start(0.2, sends_sound=sends_sound))
        days.append((sent.sent_bytes, last.detail))
    assert all(limit - 50_000 < size <= limit for size, _ in days[:-1])
    assert days[0][1].endswith("of 0.2 MB; today's data budget is spent")


def test_a_release_that_the_updater_never_finishes_is_given_up(tmp_path, start):
    sent = Sent(tmp_path)
    sent.serve(start())
    failures = [start().failure for _ in range(receiver.MOST_TRIES)]
    assert not any(failures[:-1]) and "6 tries were cut short" in failures[-1]
    assert sent.serve(start()).state == "failed"
    sent.offer.id, sent.sent_bytes = "again", 0
    assert (sent.serve(start()).state, sent.sent_bytes) == ("receiving", 0)


def test_a_stick_finishes_the_dashboards_order_and_another_release_replaces_it(
    tmp_path, start, monkeypatch
):
    sent, releases, copy = Sent(tmp_path), start(), receiver.Download.copy_from
    offset = sent.serve(releases, chunks=2).need_offset

    def while_the_dashboard_goes_on(download, file):
        releases.offer(sent.offer)
        releases.receive(sent.chunk(offset))
        copy(download, file)

    with monkeypatch.context() as patch:
        patch.setattr(receiver.Download, "copy_from", while_the_dashboard_goes_on)
        releases.take_file(sent.path)
    (fetched,) = (tmp_path / "state/upgrade-wheels").iterdir()
    assert fetched.read_bytes() in sent.content
    assert (releases.order.command_id, releases.order.from_stick) == ("c1", True)
    releases.take_file(release_file(tmp_path, "2.1"))
    last = releases.responses(link_is_free=True)[-1]
    assert (last.id, last.state, last.detail) == (
        "c1",
        "failed",
        "replaced by another release, 2.1",
    )


def test_a_release_that_could_fill_the_card_is_refused(tmp_path, start, monkeypatch):
    monkeypatch.setattr("hsagent.software.download.free_mb", lambda _: 100.0)
    assert "needs 101 MB, and the card has 100" in Sent(tmp_path).serve(start()).detail


def test_no_chunk_is_asked_for_while_results_wait(
    tmp_path, state, installation, mosquitto, listener, monkeypatch
):
    monkeypatch.setattr(Installation, "find", lambda: installation)
    sent = Sent(tmp_path)
    with kiosk(state) as delivery:
        for _ in range(45):
            delivery.add_result(HEARD)
    real = receiver.ReleaseReceiver.__init__

    def offered_already(self, *arguments):
        real(self, *arguments)
        self.offer(sent.offer)

    monkeypatch.setattr(receiver.ReleaseReceiver, "__init__", offered_already)
    with kiosk(state, mosquitto.url):
        listener.wait("response", state="receiving")
    order = [message.get("state", "result") for message in listener.of("result", "response")]
    assert order == ["accepted", *["result"] * 45, "receiving"]


def test_a_kiosk_with_no_updater_says_so(tmp_path, state, mosquitto, listener):
    with kiosk(state, mosquitto.url):
        listener.wait("status", state="online")
        listener.command(Sent(tmp_path).offer)
        assert "has no updater" in listener.wait("response", state="failed")["detail"]
