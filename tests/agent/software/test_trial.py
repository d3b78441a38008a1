"""What a new release must do before it tells systemd that it is ready."""

import pytest

from hsagent.errors import UserError
from hsagent.host.systemd import Notifier
from hsagent.kiosk import upgrading
from hsagent.software.installation import Installation
from hsbridge.stream import LinkChange
from tests.support.kiosk import air, chest, running_kiosk
from tests.support.mosquitto import free_port

BROKEN = LinkChange("fault", "the link failed (ImportError())")
ASLEEP = LinkChange("fault", "no stethoscope was found", "not_found")


@pytest.fixture
def bench(state, installation, monkeypatch):
    (installation.folder / "previous").symlink_to("b")
    monkeypatch.setattr(Installation, "find", lambda: installation)
    monkeypatch.setattr(upgrading, "STEADY_S", -1)
    with running_kiosk(state, ["cad"]) as bench:
        bench.feed()
        bench.kiosk.upgrading, bench.told = True, []
        monkeypatch.setattr(Notifier, "ready", lambda _: bench.told.append("ready"))
        yield bench


def test_it_screens_nobody_and_a_broken_driver_holds_it_back_but_not_a_sleeping_stethoscope(bench):
    trial = upgrading.Trial(None)
    bench.feed(air(), chest(12), air(), BROKEN, LinkChange("searching"))
    trial.refresh(bench.kiosk)
    assert not bench.told and not bench.kiosk.delivery.state().backlog
    bench.feed(ASLEEP)
    trial.refresh(bench.kiosk)
    assert bench.told == ["ready"]


def test_it_ends_with_the_reason_if_its_page_is_not_served(bench, monkeypatch):
    monkeypatch.setattr(upgrading, "LONGEST_TRIAL_S", -1)
    with pytest.raises(UserError, match="does not serve the touch page"):
        upgrading.Trial(free_port()).refresh(bench.kiosk)


def test_it_ends_at_once_if_it_cannot_use_the_stored_data(bench):
    bench.kiosk.delivery._problems.report("database_damaged", "the database was damaged")
    with pytest.raises(UserError, match="was damaged"):
        upgrading.Trial(None).refresh(bench.kiosk)
