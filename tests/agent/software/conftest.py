import pytest

from tests.support.releases import install, without_sync


@pytest.fixture
def installation(tmp_path, state, monkeypatch):
    monkeypatch.setenv("PATH", without_sync(tmp_path))
    state.mkdir(exist_ok=True)
    return install(tmp_path)
