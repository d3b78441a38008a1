"""Which sound the kiosk keeps, and which it sets aside to send."""

import errno
import io
import os
import tracemalloc
import uuid
from pathlib import Path

import numpy as np
import pytest
import soundfile

from hsagent.kiosk import delivery as service
from hsagent.messages.audio import AudioOffer
from hsagent.outbox.sound import budget, recordings
from hsagent.outbox.sound.flac import to_flac
from tests.support.delivery import HEARD, exam_report, examine, heart_sound, kiosk
from tests.support.mosquitto import wait_until

SHORT = heart_sound(seconds=0.05)


def waiting(state):
    files = sorted(state.glob("outgoing/*.sound"))
    return [AudioOffer.model_validate_json(f.read_bytes().partition(b"\n")[0]) for f in files]


@pytest.mark.parametrize(
    ("audio", "sent"),
    [
        ({}, []),
        ({"keep": True}, []),
        ({"send": "referrals", "sample_share": 0}, ["refer", "could_not_assess"]),
        ({"send": "referrals", "sample_share": 1}, ["refer", "could_not_assess", "nothing_found"]),
        ({"send": "all", "sample_share": 0}, ["refer", "could_not_assess", "nothing_found", None]),
    ],
)
def test_what_is_sent_follows_the_setting_and_never_lacks_consent(state, audio, sent):
    with kiosk(state, audio=audio) as delivery:
        for outcome in ("refer", "could_not_assess", "nothing_found"):
            examine(delivery, outcome, outcome, sound=SHORT)
        examine(delivery, "refused", consent=False, sound=SHORT)
        delivery.keep_audio(delivery.add_result(HEARD), SHORT, 4000)
    assert [offer.exam_id for offer in waiting(state)] == sent
    assert len(list(state.glob("audio/*"))) == (4 if audio.get("keep") else 0)


def test_the_share_of_the_rest_is_the_one_that_was_set(state):
    with kiosk(state, audio={"send": "referrals", "sample_share": 0.25}) as delivery:
        for number in range(100):
            examine(delivery, str(uuid.UUID(int=number)), "nothing_found", sound=SHORT)
    assert 14 <= len(waiting(state)) <= 36  # Two and a half standard deviations.


def test_consent_can_change_until_the_exam_ends(state):
    with kiosk(state, audio={"send": "all", "keep": True}) as delivery:
        late = examine(delivery, "late", consent=False, end=False)
        assert delivery.sound(late.id) and not list(state.glob("*/0*"))  # Only in memory.
        delivery.add_exam(exam_report("late", consent=True))

        withdrawn = examine(delivery, "withdrawn", end=False)
        assert len(list(state.glob("*/0*"))) == 4
        delivery.add_exam(exam_report("withdrawn", consent=False))
        assert (delivery.has_sound(late.id), delivery.has_sound(withdrawn.id)) == (True, False)
        assert delivery.sound(withdrawn.id) is None
    assert [path.stem[10:] for path in state.glob("*/0*")] == [late.id] * 2


def sound_files(state):
    return sorted(state.glob("*/0*"))


def test_withdrawal_deletes_every_attempt_however_many(state, monkeypatch):
    monkeypatch.setattr(recordings, "MOST_HELD_BYTES", 2000)  # Most are no longer in memory.
    with kiosk(state, audio={"send": "all", "keep": True}) as delivery:
        for _ in range(33):
            examine(delivery, "e", sound=SHORT, end=False)
        assert len(sound_files(state)) == 66
        delivery.save_exam(exam_report("e", consent=False))
        assert sound_files(state) == []


@pytest.mark.parametrize("restart", [False, True])
def test_a_failed_delete_is_reported_and_tried_again(state, monkeypatch, restart):
    def stuck(path, missing_ok=False):
        if first.id in path.name:
            raise OSError(errno.EIO, "Input/output error")
        unlink(path, missing_ok)

    unlink, audio = Path.unlink, {"send": "all", "keep": True}
    monkeypatch.setattr(service, "UPKEEP_S", 0.05)
    with monkeypatch.context() as broken, kiosk(state, audio=audio) as delivery:
        first, _ = (examine(delivery, "e", sound=SHORT, end=False) for _ in range(2))
        broken.setattr(Path, "unlink", stuck)
        delivery.add_exam(exam_report("e", consent=False))
        assert "Input/output error" in delivery.state().problems["audio_not_deleted"]
        assert [path.stem[10:] for path in sound_files(state)] == [first.id] * 2
        assert delivery._storage.recordings.outgoing.ready() == []
        if not restart:
            broken.undo()
            wait_until(lambda: "audio_not_deleted" not in delivery.state().problems)
            assert sound_files(state) == []
    with kiosk(state):
        assert sound_files(state) == [] and not list(state.glob("provisional*"))


def test_a_long_exam_at_48_khz_holds_little_memory(state):
    sound = heart_sound(seconds=30, rate_hz=48000)  # 5.8 MB.
    with kiosk(state) as delivery:
        tracemalloc.start()
        for _ in range(9):
            result = delivery.add_result(HEARD, exam_id="e", exam_so_far=exam_report("e"))
            delivery.keep_audio(result, sound, 48000)
        held_bytes = tracemalloc.get_traced_memory()[0]
        tracemalloc.stop()
        assert soundfile.info(io.BytesIO(delivery.sound(result.id))).duration == 30
    assert held_bytes < 3e6


def test_practice_that_an_earlier_release_queued_is_not_sent(state):
    with kiosk(state, audio={"send": "all"}) as delivery:
        result = delivery.add_result(HEARD.model_copy(update={"practice": True}))
        delivery.keep_audio(result.model_copy(update={"practice": False}), SHORT, 4000)
        assert sound_files(state) == []


def test_a_full_quota_spares_referrals_and_says_what_it_dropped(state):
    audio = {"send": "all", "keep": True, "quota_mb": 0.05}  # Room for two.
    with kiosk(state, audio=audio) as delivery:
        examine(delivery, "routine", "nothing_found")
        examine(delivery, "first")
        assert "audio_dropped" not in delivery.state().problems
        examine(delivery, "second")
        examine(delivery, "third")
    assert [(offer.exam_id, offer.size > 0) for offer in waiting(state)] == [
        *(("routine", False), ("first", True), ("second", True), ("third", False))
    ]
    assert sum(path.stat().st_size for path in state.glob("*/0*")) < 50_000
    with kiosk(state, audio=audio) as delivery:
        assert delivery.state().problems["audio_dropped"].startswith("2 recording(s)")


def test_damaged_sound_is_reported_and_not_sent(state):
    with kiosk(state, audio={"send": "all"}) as delivery:
        result = examine(delivery, "e")
        (path,) = state.glob("outgoing/*.sound")
        path.write_bytes(path.read_bytes()[:-1])
        assert delivery.sound(result.id) is None
        assert "damaged" in delivery.state().problems["audio_dropped"]


def test_kept_sound_expires(state):
    settings = {"audio": {"keep": True, "keep_days": 30}, "trust_clock": True}
    with kiosk(state, **settings) as delivery:
        old, new = examine(delivery, "old"), examine(delivery, "new")
    (path,) = state.glob(f"audio/*{old.id}*")
    os.utime(path, (0, path.stat().st_mtime - 31 * 86400))
    with kiosk(state, **settings) as delivery:
        assert (delivery.has_sound(old.id), delivery.has_sound(new.id)) == (False, True)


@pytest.mark.parametrize("bits", [16, 24])
def test_sound_at_up_to_4_khz_is_sent_without_loss(bits):
    top = 2 ** (bits - 1)
    sound = np.append(np.random.default_rng(0).integers(-top, top, 2000), [-top, top - 1]) / top
    decoded, rate_hz = soundfile.read(io.BytesIO(to_flac(sound, 2000, for_sending=True)))
    assert rate_hz == 2000 and np.array_equal(decoded, sound)


def test_faster_sound_keeps_all_below_2_khz_and_nothing_above():
    def tone(hz, rate_hz):
        return 0.3 * np.sin(2 * np.pi * hz * np.arange(rate_hz) / rate_hz)

    flac = to_flac(tone(700, 44100) + tone(3000, 44100), 44100, for_sending=True)
    decoded, rate_hz = soundfile.read(io.BytesIO(flac))
    assert rate_hz == 4000 and np.allclose(decoded[200:-200], tone(700, 4000)[200:-200], atol=1e-3)


def test_a_restart_gives_none_of_the_days_budget_back(tmp_path, monkeypatch):
    def spend_all():
        return sum(budget.DailyBudget(tmp_path / "b", 0.1).spend(5000) for _ in range(50))

    assert 1 <= spend_all() <= 20 and spend_all() == 0
    tomorrow = budget.today() + budget.date.resolution
    monkeypatch.setattr(budget, "today", lambda: tomorrow)
    steady = budget.DailyBudget(tmp_path / "b", 0.1)
    assert sum(steady.spend(5000) for _ in range(50)) == 20
