import socket
import ssl
import subprocess
import sys

import httpx
import pytest

from hsagent.errors import UserError
from hsdashboard.fleet.authority import Authority
from hsdashboard.store.tables import commands
from tests.dashboard.support import (
    PASSWORD,
    deliver,
    hsdashboard,
    only,
    package_bytes,
    publish,
    result,
    rows,
    sign_in,
    started,
    status,
)
from tests.support.mosquitto import free_port, wait_until

SERVING = r"Serving on (\S+),"


def test_serve_stores_what_is_published_and_a_token_reads_it(database, mosquitto, tmp_path):
    token = hsdashboard("token", "registry", "--database", database)
    options = "--broker", mosquitto.url, "--database", database, "--port", 0
    with started(tmp_path / "log", SERVING, "serve", *options) as (process, serving):
        client = httpx.Client(base_url=serving[1], timeout=90, trust_env=False)
        assert client.get("/api/results").status_code == 401
        client.headers["Authorization"] = f"Bearer {token}"
        wait_until(lambda: "ingest_up 1" in client.get("/metrics").text)
        publish(mosquitto, sent := result())
        (got,) = wait_until(lambda: client.get("/api/results").json()["results"])
        assert got["id"] == sent["id"]

        hsdashboard("token", "registry", "--revoke", "--database", database)
        assert client.get("/api/results").status_code == 401
        process.terminate()
        assert process.wait() == 0
    assert "Traceback" not in (tmp_path / "log").read_text()


@only("sqlite")
def test_with_no_broker_the_pages_work_over_https_and_say_so(database, tmp_path):
    password = hsdashboard("user", "ada", "--database", database)
    tls = Authority.create(tmp_path / "tls", ["127.0.0.1"]).folder
    options = "--broker", f"mqtt://127.0.0.1:{free_port()}", "--database", database, "--port", 0
    options += ("--web-cert", tls / "broker.crt", "--web-key", tls / "broker.key")
    with started(tmp_path / "log", SERVING, "serve", *options) as (_, serving):
        trusted = ssl.create_default_context(cafile=tls / "ca.crt")
        client = httpx.Client(base_url=serving[1], verify=trusted, timeout=90, trust_env=False)
        sign_in(client, password=password)
        assert "Nothing new is arriving" in client.get("/").text


@only("sqlite")
def test_users_are_added_listed_and_removed(database, stranger, tmp_path, monkeypatch):
    monkeypatch.setenv("HSDASHBOARD_DATABASE", database)
    (tmp_path / "password").write_text(f"{PASSWORD}\r\n", encoding="utf-16", newline="")
    hsdashboard("user", "Ada", "--admin")
    hsdashboard("user", "ada", "--password-file", tmp_path / "password")
    assert hsdashboard("accounts") == "admin\tada"
    assert sign_in(stranger).status_code == 303
    hsdashboard("user", "ada", "--remove")
    with pytest.raises(UserError, match="no user named ada"):
        hsdashboard("user", "ada", "--remove")


@only("sqlite")
def test_changing_a_users_rights_keeps_their_password_and_session(database, admin, monkeypatch):
    monkeypatch.setenv("HSDASHBOARD_DATABASE", database)
    for options, listing in [
        ("--no-admin", "user\tada"),
        ("--role viewer --district North --district south", "viewer\tada\tonly north, south"),
        ("--no-admin", "viewer\tada\tonly north, south"),
        ("--admin --all-districts", "admin\tada"),
    ]:
        assert hsdashboard("user", "ada", *options.split()) == ""
        assert hsdashboard("accounts") == listing
        assert admin.get("/api/exams").status_code == 200
    assert sign_in(admin).status_code == 303
    with pytest.raises(UserError, match="contradicts"):
        hsdashboard("user", "ada", "--admin", "--role", "viewer")

    password = hsdashboard("user", "ada")
    assert [sign_in(admin, password=p).status_code for p in (PASSWORD, password)] == [401, 303]
    assert hsdashboard("accounts") == "admin\tada"


@only("sqlite")
def test_rollout_queues_for_the_chosen_kiosks(database, engine, tmp_path):
    deliver(engine, status("offline", "k1"), status("online", "k2"))
    (tmp_path / "package").write_bytes(package_bytes())
    hsdashboard("rollout", tmp_path / "package", "k1", "--database", database)
    assert [(row.kiosk, row.action) for row in rows(engine, commands)] == [("k1", "install_model")]
    with pytest.raises(UserError, match="hstrain sign"):
        hsdashboard("rollout", tmp_path, "k1", "--database", database)


@only("sqlite")
def test_mistakes_get_one_line(database):
    with pytest.raises(UserError, match="need PostgreSQL"):
        hsdashboard("ingest", "two", "--broker", "mqtt://127.0.0.1:1", "--database", database)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = str(taken.getsockname()[1])
        command = [sys.executable, "-m", "hsdashboard", "serve", "--port", port]
        command += ["--broker", f"mqtt://127.0.0.1:{port}", "--database", database]
        done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 1
    assert done.stderr.startswith("hsdashboard: can't serve on 127.0.0.1 port")
    assert done.stderr.count("\n") == 1
