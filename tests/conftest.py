import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("NUMBA_DISABLE_JIT", "1")  # The oracles take longer to compile than to run.

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=40,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")

pytest_plugins = ["tests.support.mosquitto"]


def pytest_collection_modifyitems(items):
    """The trainer's files are the longest, and would leave one worker running alone at the end."""
    items.sort(key=lambda item: "trainer" not in item.path.parts)


@pytest.fixture(scope="session")
def shared_data():
    """The public recordings, which are not part of the repository."""
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    folder = Path(os.environ.get("HSAGENT_DATA", default))
    if not folder.is_dir():
        pytest.skip("set HSAGENT_DATA to run the tests on real recordings")
    return folder
