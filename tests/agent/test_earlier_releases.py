"""What earlier kiosks left on their cards: released/version-1 is commit f196850's, and
released/release-0.2.0 is commit b3b2691's. Never regenerate one.
"""

import io
import json
import shutil
from datetime import date
from pathlib import Path

import numpy as np
import pytest
import soundfile

from hsagent.kiosk.delivery import Delivery
from hsagent.messages.package import Package
from hsagent.models.updates.signing import read_public_key, verify
from hsagent.outbox.database import DATABASE_VERSION
from hsagent.outbox.sound import budget
from hsagent.outbox.tombstones import ErasedIds
from hsagent.settings import load_settings
from hsagent.settings.page import PageSettings
from hsagent.settings.schema import CONFIG_VERSION
from hsagent.ui.pin import Pin
from hsagent.ui.refusal import Refusal
from tests.support.delivery import HEARD, heart_sound, kiosk, settings_for

FIXTURES = Path(__file__).parent / "released"


def test_the_present_formats_have_a_fixture():
    assert (FIXTURES / f"version-{max(DATABASE_VERSION, CONFIG_VERSION)}").is_dir()


@pytest.mark.parametrize("without", [None, "kiosk.db", "journal-1.log"])
def test_a_version_1_card_still_works(tmp_path, mosquitto, listener, without):
    card = shutil.copytree(FIXTURES / "version-1", tmp_path / "card")
    if without:
        (card / "state" / without).unlink()
    settings = load_settings(card / "hsagent.toml", {"broker.url": mosquitto.url})
    assert (settings.mains_hz, settings.exam.protocol) == (50, "nine_sites")
    with Delivery(settings, []) as delivery:
        delivery.add_result(HEARD)
        listener.wait("result", seq=5)
        assert delivery._models.installed.slot("cad").serial == 7
    *old, recovered, new = listener.of("result", "exam")
    assert old == json.loads((card / "undelivered.json").read_text())
    assert (recovered["seq"], recovered["interrupted"], len(recovered["sites"])) == (4, True, 1)
    assert new["series"] == old[0]["series"]


def test_a_version_1_package_still_verifies():
    package = Package.from_bytes((FIXTURES / "version-1/tiny.hsmodel").read_bytes())
    assert verify(package.signed, read_public_key(FIXTURES / "version-1/signing.pub")).serial == 7


@pytest.fixture
def card(tmp_path):
    return shutil.copytree(FIXTURES / "release-0.2.0", tmp_path / "card")


def test_the_pages_settings_and_pin_from_0_2_0_still_hold(card):
    page = PageSettings(settings_for(card))
    chosen = page.current
    assert (page.first_start, chosen.audio.keep) == ("done", True)
    assert (chosen.ui.language, chosen.ui.clinic) == ("fr", "Poste de santé")
    assert (chosen.device, chosen.source.pin) == ("littmann", "C0:FF:EE:12:34:56")
    Pin(card).check("2468")
    with pytest.raises(Refusal, match="pin_wrong"):
        Pin(card).check("2469")


def test_kept_sound_and_erasures_from_0_2_0_still_hold(card):
    [kept] = (card / "audio").iterdir()
    assert ErasedIds(card).ids == {"erased"}
    with kiosk(card, **{"audio.keep": True}) as delivery:
        assert [(exam.id, exam.reference) for exam in delivery.recent_exams()] == [
            ("referred", "ref-1")
        ]
        flac = delivery.sound(kept.stem.removeprefix("000000001-"))
    assert kept.exists()
    assert np.array_equal(soundfile.read(io.BytesIO(flac))[0], heart_sound(1, 1))


def test_what_0_2_0_spent_of_the_days_data_stays_spent(card, monkeypatch):
    monkeypatch.setattr(budget, "today", lambda: date(2026, 12, 20))
    left = budget.DailyBudget(card / "outgoing/budget.json", daily_mb=0.1)
    assert [left.spend(70_000), left.spend(60_000)] == [False, True]
