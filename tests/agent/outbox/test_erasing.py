"""Erasure on the kiosk, judged by searching every byte of its state folder."""

import shutil

import pytest

from hsagent.messages.commands import Erase, Resend
from hsagent.outbox.journal import Journal
from tests.support.delivery import examine, files_holding, kiosk

AUDIO = {"send": "all", "keep": True}
SECRET = "Reference-4471"


def fill(delivery):
    for number in range(12):
        examine(delivery, f"e{number}", reference=SECRET if number == 5 else f"P-{number}")


def erase(listener, *ids):
    listener.wait("status", state="online")
    listener.command(Erase(id="x", records=list(ids)))


def test_nothing_of_an_erased_exam_is_left_and_the_rest_is_whole(state, mosquitto, listener):
    with kiosk(state, audio=AUDIO) as delivery:
        fill(delivery)
    shutil.copy(state / "kiosk.db", state / "damaged-1.db")
    (state / "damaged-2.db").write_bytes(b"from before that exam")
    with (state / "journal-1.log").open("a") as journal:
        journal.write(f'00000000 draft {{"reference": "{SECRET}"')  # Torn by a power cut.
    assert files_holding(state, SECRET) == ["damaged-1.db", "journal-1.log", "kiosk.db"]

    with kiosk(state, mosquitto.url, audio={"keep": True}) as delivery:
        assert delivery.flush(90)
        erase(listener, "e5")
        assert listener.wait("response", id="x", state="succeeded")["erased"] == ["e5"]
        assert files_holding(state, SECRET) == []
        assert (state / "damaged-2.db").exists()
        assert len(list(state.glob("audio/*"))) == len(list(state.glob("outgoing/0*"))) == 11
        assert delivery.exam("e5") is None and len(delivery.recent_exams()) == 11

    (state / "kiosk.db").unlink()  # The rewritten journal must be able to stand alone.
    listener.received.clear()
    with kiosk(state, mosquitto.url) as delivery:
        listener.wait("status", state="online")
        listener.command(Resend(id="r", ranges=[(1, 24)]))
        assert listener.wait("response", id="r", state="succeeded")["missing"] == []
        assert examine(delivery, "next").seq == 25
    stubs = [message for message in listener.of("result", "exam") if message["erased"]]
    assert [(m["seq"], m["findings"], "sites" in m) for m in stubs] == [
        *((11, {}, False), (12, {}, False))
    ]


def test_files_put_back_from_a_copy_are_erased_again(state, mosquitto, listener, tmp_path):
    with kiosk(state, mosquitto.url, audio={"keep": True}) as delivery:
        fill(delivery)
        assert delivery.flush(90)
        copy = shutil.copytree(state, tmp_path / "copy")
        erase(listener, "e5")
        listener.wait("response", id="x", state="succeeded")
    shutil.copytree(copy, state, dirs_exist_ok=True)
    with kiosk(state):
        assert files_holding(state, SECRET) == [] and len(list(state.glob("audio/*"))) == 11


@pytest.mark.parametrize("step", ["rewrite", "mark"])
def test_an_erasure_that_is_cut_short_ends_at_the_next_start(
    state, mosquitto, listener, monkeypatch, step
):
    def fail(journal, *arguments):
        if step == "mark" and (arguments or SECRET in journal.path.read_text()):
            return real(journal, *arguments)
        raise OSError(28, "No space left on device")

    real = getattr(Journal, step)
    with monkeypatch.context() as broken, kiosk(state, mosquitto.url) as delivery:
        fill(delivery)
        assert delivery.flush(90)
        broken.setattr(Journal, step, fail)
        erase(listener, "e5")
        assert "No space" in listener.wait("response", id="x", state="accepted")["detail"]
        assert "erasure_failed" in delivery.state().problems and files_holding(state, SECRET)
    with kiosk(state) as delivery:
        assert files_holding(state, SECRET) == [] and len(delivery.recent_exams()) == 11


def test_an_exam_that_is_erased_while_under_way_stays_erased(state, mosquitto, listener):
    with kiosk(state, mosquitto.url, audio=AUDIO) as delivery:
        examine(delivery, "e", reference=SECRET, end=False)
        erase(listener, "e")
        listener.wait("response", id="x", state="succeeded")
        examine(delivery, "e", reference=SECRET)
    assert files_holding(state, SECRET, b"fLaC") == []
