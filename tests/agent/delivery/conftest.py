import pytest

from tests.support.delivery import Listener


@pytest.fixture
def state(tmp_path):
    return tmp_path / "state"


@pytest.fixture
def listener(mosquitto):
    with Listener(mosquitto.port) as listener:
        yield listener
