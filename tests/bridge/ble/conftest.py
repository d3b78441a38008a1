import pytest

from hsbridge import watchdog
from hsbridge.ble import link, scan


@pytest.fixture(autouse=True)
def brisk(monkeypatch):
    monkeypatch.setattr(watchdog, "FIRST_RETRY_S", 0.02)
    monkeypatch.setattr(watchdog, "POLL_S", 0.05)
    monkeypatch.setattr(link, "POLL_S", 0.05)
    monkeypatch.setattr(link, "CHECK_S", 1)
    monkeypatch.setattr(scan, "LINGER_S", 0.2)


@pytest.fixture
def short_scan(monkeypatch):
    monkeypatch.setattr(scan, "SCAN_S", 0.6)
