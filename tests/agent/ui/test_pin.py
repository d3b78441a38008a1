import errno
from unittest.mock import Mock, patch

import pytest

from hsagent.ui.pin import Pin
from hsagent.ui.refusal import Refusal


def attempt(pin, digits):
    try:
        pin.check(digits)
    except Refusal as refusal:
        return refusal.code, *refusal.values.values()
    return "open"


@pytest.fixture
def now_s(monkeypatch):
    monkeypatch.setattr("hsagent.ui.pin._ROUNDS", 10)
    return Mock(return_value=0.0)


@pytest.fixture
def pin(tmp_path, now_s):
    pin = Pin(tmp_path, now_s)
    pin.set("24681357")
    return pin


def test_five_wrong_guesses_start_a_wait_that_doubles_up_to_an_hour(pin, now_s, tmp_path):
    assert [attempt(pin, "0000") for _ in range(4)] == [("pin_wrong", n) for n in (4, 3, 2, 1)]
    for minutes in (1, 2, 4, 8, 16, 32, 60, 60):
        assert attempt(pin, "0000") == ("pin_wait", minutes)
        now_s.return_value += 60 * minutes - 1
        assert attempt(pin, "24681357") == ("pin_wait", 1)
        now_s.return_value += 1
    assert [attempt(pin, digits) for digits in ("24681357", "")] == ["open", ("pin_wrong", 4)]
    assert "24681357" not in (tmp_path / "pin.json").read_text()


def test_a_restart_gives_no_guesses_back_and_starts_the_wait_again(pin, now_s, tmp_path):
    answers = [attempt(Pin(tmp_path, now_s), "0000") for _ in range(5)]
    assert answers[3:] == [("pin_wrong", 1), ("pin_wait", 1)]
    now_s.return_value = 1e6
    assert attempt(Pin(tmp_path, now_s), "24681357") == ("pin_wait", 1)


def test_a_full_disk_neither_locks_staff_out_nor_lifts_the_limit(pin):
    with patch("hsagent.ui.pin.write_atomically", side_effect=OSError(errno.ENOSPC, "full")):
        assert attempt(pin, "24681357") == "open"
        assert [attempt(pin, "0000") for _ in range(5)][-1] == ("pin_wait", 1)


def test_a_damaged_file_opens_nothing(pin, tmp_path):
    (tmp_path / "pin.json").write_text("")
    assert (pin.is_set, attempt(pin, "")) == (True, ("pin_unreadable",))


@pytest.mark.parametrize("digits", ["123", "123456789", "12 34", "१२३४", "1234\n"])
def test_a_pin_is_what_the_keypad_can_type(tmp_path, digits):
    with pytest.raises(Refusal, match="pin_format"):
        Pin(tmp_path).set(digits)
