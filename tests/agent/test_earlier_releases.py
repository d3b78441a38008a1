"""fixtures/version-N is what a kiosk of that format left on its card. Never regenerate one."""

import json
import shutil
from pathlib import Path

import pytest

from hsagent.kiosk.delivery import Delivery
from hsagent.messages.package import Package
from hsagent.models.updates.signing import read_public_key, verify
from hsagent.outbox.database import DATABASE_VERSION
from hsagent.settings import load_settings
from hsagent.settings.schema import CONFIG_VERSION
from tests.support.delivery import HEARD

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
