import pytest

from tests.support.bundles import copy_bundle
from tests.support.delivery import Listener


@pytest.fixture
def state(tmp_path):
    return tmp_path / "state"


@pytest.fixture
def listener(mosquitto):
    with Listener(mosquitto.port) as listener:
        yield listener


@pytest.fixture
def bundle(tmp_path):
    """Makes a real model whose answer is fixed by its threshold."""

    def make(label, *, positive, use="referral", population=None):
        return copy_bundle(
            tmp_path / f"model-{label}",
            name=label,
            label=label,
            use=use,
            population=population,
            threshold=0.0 if positive else 1.0,
        )

    return make
