import threading

import pytest

from hsbridge import watchdog
from hsbridge.pcm import make_block
from hsbridge.stream import LinkChange, SourceError
from hsbridge.watchdog import LiveSource
from tests.bridge.listening import Heard


class Impatient(threading.Event):
    """A stop that notes each wait instead of waiting, and is set after `waits` of them."""

    def __init__(self, waits):
        super().__init__()
        self.waits, self.waited_s = waits, []

    def wait(self, timeout=None):
        self.waited_s.append(timeout)
        if len(self.waited_s) == self.waits:
            self.set()


def run(stream, waits, quiet_s=60):
    heard, stop = Heard(), Impatient(waits)
    link = type("Link", (), {"stream": staticmethod(stream)})
    LiveSource("test", link, quiet_s).run(heard.append, stop)
    return heard, stop.waited_s


def test_any_failure_is_retried_with_back_off_and_reported_once():
    def stream(emit, stop):
        raise KeyError("driver")

    heard, waited_s = run(stream, 50)
    assert waited_s == [0.5, 1, 2, 4, 8, *[15] * 45]
    assert heard.states == ["searching", "fault"]


def test_back_off_starts_again_after_a_good_link(monkeypatch):
    monkeypatch.setattr(watchdog, "STEADY_S", 0)
    works = iter([False, False, False, True, False])

    def stream(emit, stop):
        if next(works):
            emit(make_block([0.0], 4000))

    assert run(stream, 5)[1] == [0.5, 1, 2, 0.5, 1]


def test_a_hung_driver_is_left_behind_and_silenced_then_given_up_on(monkeypatch):
    monkeypatch.setattr(watchdog, "POLL_S", 0.01)
    monkeypatch.setattr(watchdog, "CLOSE_S", 0.01)
    release, emits, heard = threading.Event(), [], Heard()

    class Hanging:
        def stream(self, emit, stop):
            emits.append(emit)
            emit(LinkChange("connected"))
            release.wait()

    with pytest.raises(SourceError, match="driver hangs"):
        LiveSource("test", Hanging(), 0.01).run(heard.append, Impatient(99))
    release.set()
    emits[0](make_block([0.0], 4000))
    assert len(heard.samples) == 0
    assert heard.states == ["searching", *["connected", "disconnected"] * 5]
