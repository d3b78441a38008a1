import pytest
from argon2 import PasswordHasher
from fastapi.testclient import TestClient

from hsdashboard.store import accounts
from hsdashboard.store.database import open_database
from tests.dashboard.support import PASSWORD, app_on
from tests.support.postgres import Postgres


@pytest.fixture(autouse=True)
def quick_hashes(monkeypatch):
    """Argon2id still, at its least cost. The released databases hold a hash of the real cost."""
    cheapest = PasswordHasher(time_cost=1, memory_cost=8, parallelism=1)
    monkeypatch.setattr(accounts, "_hasher", cheapest)


@pytest.fixture(scope="session")
def postgres():
    server = Postgres().start()
    yield server
    server.remove()


@pytest.fixture(params=["sqlite", "postgresql"])
def database(request, tmp_path):
    """The address of an empty database of each kind. `support.only` narrows it to one."""
    if request.param == "sqlite":
        return f"sqlite:///{tmp_path}/dashboard.db"
    return request.getfixturevalue("postgres").new_database()


@pytest.fixture
def engine(database):
    engine = open_database(database)
    yield engine
    engine.dispose()


@pytest.fixture
def stranger(engine):
    with TestClient(app_on(engine)) as client:
        yield client


@pytest.fixture
def api(engine, stranger):
    with engine.begin() as connection:
        stranger.headers["Authorization"] = f"Bearer {accounts.add_token(connection, 'registry')}"
    return stranger


@pytest.fixture
def admin(engine, stranger):
    with engine.begin() as connection:
        accounts.set_user(connection, "ada", PASSWORD, admin=True)
        stranger.cookies["hsdashboard_session"] = accounts.start_session(connection, "ada")
    return stranger
