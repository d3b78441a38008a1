"""A roll-out that would lose something is refused before anything is sent."""

import json

import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from hsagent.errors import UserError
from hsagent.models.updates.signing import sign
from hsdashboard.store.tables import commands, kiosks
from tests.dashboard.support import deliver, health, hsdashboard, only, rows

pytestmark = only("sqlite")


@pytest.fixture
def roll_out(database, tmp_path):
    def run(label, *arguments, given="bands_envelopes", **card):
        files = {"model.json": json.dumps({"inputs": [{"name": given}]} | card).encode()}
        key = Ed25519PrivateKey.from_private_bytes(bytes(32))
        package = tmp_path / "new.hsmodel"
        package.write_bytes(sign(files, key, label=label, model="new@1", serial=1).to_bytes())
        return hsdashboard("rollout", package, *arguments, "--database", database)

    return run


def test_a_model_that_needs_an_ecg_goes_only_where_there_is_one(engine, roll_out):
    present = [{"id": "a@1", "label": "abnormal", "use": "research", "ages": {"adult": "research"}}]
    deliver(
        engine,
        health(kiosk="plain", model_details=present, has_ecg=False),
        health(kiosk="with-ecg", model_details=present, has_ecg=True),
    )
    dual = {"given": "dual_features", "use": "research", "population": "adults"}
    with pytest.raises(UserError, match=r"on plain, abnormal .* needs an ECG.*--allow-loss"):
        roll_out("abnormal", "*", **dual)
    assert rows(engine, commands) == []
    roll_out("abnormal", "with-ecg", **dual)
    roll_out("abnormal", "*", "--shadow", **dual)
    roll_out("abnormal", "plain", "--allow-loss", **dual)
    orders = [(r.kiosk, r.action, r.state, json.loads(r.body)) for r in rows(engine, commands)]
    assert [(*order, body.get("allow_loss")) for *order, body in orders] == [
        ("with-ecg", "install_model", "waiting", False),
        ("plain", "install_shadow", "waiting", None),
        ("with-ecg", "install_shadow", "waiting", None),
        ("plain", "install_model", "waiting", True),
    ]


@pytest.mark.parametrize(
    ("running", "card", "loss"),
    [
        ("murmur@a784d49a", {"use": "research", "population": "children"}, "refer children"),
        ("murmur@a784d49a", {"use": "referral", "population": "adults"}, "checked in children"),
        ("murmur@a784d49a", {"use": "referral", "population": "children"}, None),
        ("theirs@1", {"use": "referral", "population": "children"}, "too old to say"),
        ("theirs@1", {"use": "referral"}, None),
    ],
)
def test_an_old_kiosk_is_judged_by_its_models_ids(engine, roll_out, running, card, loss):
    deliver(engine, health(models={"murmur": running}))
    if loss:
        with pytest.raises(UserError, match=loss):
            roll_out("murmur", "k1", **card)
    else:
        assert "Queued for 1" in roll_out("murmur", "k1", **card)


def test_a_revoked_kiosk_is_recorded_as_such_and_gets_no_model(
    engine, database, roll_out, tmp_path
):
    tls = "--authority", tmp_path / "tls"
    hsdashboard("authority", "127.0.0.1", *tls)
    hsdashboard("enrol", "k1", "--out", tmp_path / "k1", *tls)
    deliver(engine, health(), health(kiosk="k2"))
    hsdashboard("revoke", "k1", "--database", database, *tls)
    assert [row.revoked_at is not None for row in rows(engine, kiosks)] == [True, False]
    roll_out("murmur", "*", use="referral")
    assert [row.kiosk for row in rows(engine, commands)] == ["k2"]
