"""The Models page: what each model is for, how it does, and orders that would lose something."""

import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from hsagent.messages.model_details import ModelDetails
from hsagent.models.updates.signing import sign
from hsdashboard.store.clinical_tables import model_counts
from hsdashboard.store.database import open_database
from hsdashboard.store.tables import commands
from tests.dashboard.pages import Form, review, user, words
from tests.dashboard.support import deliver, exam, finding, health, only, rows, submit

pytestmark = only("sqlite")
RELEASED = Path(__file__).parents[1] / "released"


def model(name, child="referral", adult="referral", **more):
    use = "referral" if "referral" in (child, adult) else "research"
    ages = {"child": child, "adult": adult}
    return {"id": f"murmur@{name}", "label": "murmur", "use": use, "ages": ages} | more


def add(admin, details):
    key, details = Ed25519PrivateKey.from_private_bytes(bytes(32)), ModelDetails(**details)
    named = {"label": details.label, "model": details.id, "serial": 7, "details": details}
    package = sign({"model.json": b"{}"}, key, **named).to_bytes()
    return submit(admin, "/models/upload", {"package": package}).url.path


def running(*models, kiosk="k1"):
    return health(0, kiosk, models={"murmur": models[0]["id"]}, model_details=models, has_ecg=False)


def orders(engine):
    return [(row.kiosk, row.action) for row in rows(engine, commands) if row.due_at]


def test_the_page_shows_use_ages_and_needs(engine, admin):
    deliver(engine, running(model("old", adult="research")), health(0, "k2", models={"cad": "c@1"}))
    add(admin, model("dual", "research", "research", needs=["ecg"]))
    page = words(admin.get("/models"))
    assert "murmur@old Murmur Referral children Research adults Heart sound 1" in page
    assert "Research children and adults Heart sound and ECG" in page
    assert "c@1 CAD Not known" in page


def test_a_roll_out_that_loses_something_says_why_and_must_be_allowed(engine, admin):
    deliver(engine, running(model("old")))
    path = add(admin, model("new", adult="research"))
    refused = Form(admin, path, "/send").send(kiosks="*")
    assert (refused.status_code, orders(engine)) == (409, [])
    assert "murmur would no longer refer adults" in words(refused)
    again = Form(admin, refused, "/send")
    assert again.send().status_code == 409
    assert again.send(allow_loss="true").status_code == 200
    assert '"allow_loss":true' in rows(engine, commands)[0].body

    answer = {"id": rows(engine, commands)[0].id, "kiosk": "k1", "action": "install_model"}
    deliver(engine, answer | {"state": "failed", "detail": "The signature is not ours."})
    assert "The signature is not ours." in admin.get(f"{path}?state=failed").text


@pytest.mark.parametrize("use", ["referral", "research"])
def test_a_model_in_shadow_is_promoted_only_if_its_card_allows_referral(engine, admin, use):
    deliver(engine, running(model("old")), running(model("old"), kiosk="k2"))
    path = add(admin, new := model("new", use, use))
    Form(admin, path, "/send").send(kiosks="k1", shadow="true")
    (order,) = rows(engine, commands)
    assert order.action == "install_shadow"
    done = {"id": order.id, "kiosk": "k1", "action": order.action, "state": "succeeded"}
    deliver(engine, done, running(model("old"), new | {"shadow": True}))

    page = admin.get("/models")
    assert "murmur@new In shadow" in words(page)
    assert (f"{path}/promote" in page.text) == (use == "referral")
    form = Form(admin, page, "/stop-shadow")
    form.send(f"{path}/promote", allow_loss="true")
    if use == "referral":
        assert orders(engine) == [("k1", "install_model")]
    else:
        assert orders(engine) == []
        form.send()
        assert orders(engine) == [("k1", "stop_shadow")]


def test_a_stale_form_replaces_nobodys_order(engine, admin):
    deliver(engine, running(model("old")), running(model("old"), kiosk="k2"))
    first, second = add(admin, model("a")), add(admin, model("b"))
    stale, undo = Form(admin, first, "/send"), Form(admin, "/models", "/roll-back")
    Form(admin, second, "/send").send(kiosks="k1")
    before = rows(engine, commands)
    assert stale.send(kiosks="*").status_code == 409
    assert stale.send(f"{second}/stop").status_code == 409
    assert undo.send(label="cad", kiosks="k1").status_code == 409
    assert rows(engine, commands) == before
    assert stale.send(kiosks="k2").status_code == 200


def test_each_model_is_set_beside_the_diagnoses(engine, admin):
    def examined(seq, old, new, **more):
        shadow = finding(new, model="murmur@new", label="murmur", shadow=True)
        found = {"findings": {"murmur": finding(old)}, "other_findings": {"murmur@new": shadow}}
        outcome = "refer" if old else "nothing_found"
        found["sites"] = [found | {"site": "aortic", "status": "ok"}]
        return exam(seq, id=f"e{seq}", **{"outcome": outcome} | found | more)

    sent = [examined(1, True, True), examined(2, True, False), examined(3, False, True)]
    sent += [examined(4, False, False), examined(5, True, True, simulated=True)]
    sent += [
        examined(6, False, False, outcome="could_not_assess", sites=[]),
        examined(7, True, True),
    ]
    deliver(engine, *sent), deliver(engine, *sent)
    for seq, diagnosis in {1: "none", 2: "cad", 5: "none", 7: "none"}.items():
        review(admin, f"k1/e{seq}", diagnosis=diagnosis, basis="echo")
    review(admin, "k1/e1", diagnosis="mitral_stenosis")
    review(admin, "k1/e7", state="repeat")
    assert "Only referred people were diagnosed" in admin.get("/models").text

    review(admin, "k1/e3", diagnosis="congenital", basis="echo")
    review(admin, "k1/e6", diagnosis="congenital", basis="echo")
    page = words(admin.get("/models")).replace("\N{EN DASH}", "-")
    assert "Only referred" not in page
    old = "60% (23%-88%) 3 of 5 exams 50% (9.5%-91%) 1 of 2 with it 0% (0%-79%) 0 of 1 without it"
    new = "100% (34%-100%) 2 of 2 with it 100% (21%-100%) 1 of 1 without it"
    assert f"murmur@abc123 {old}" in page
    assert f"3 of 5 exams {new} Valve or congenital disease Mostly referred people" in page


def test_exams_from_before_the_upgrade_count_towards_the_positive_rate(database, tmp_path):
    with closing(sqlite3.connect(tmp_path / "dashboard.db")) as connection:
        connection.executescript((RELEASED / "0001.sqlite.sql").read_text())
    engine = open_database(database)
    page = words(user(engine, "bo").get("/models"))
    engine.dispose()
    assert "murmur@abc123 100% (21%\N{EN DASH}100%) 1 of 1 exams" in page


@pytest.mark.parametrize(
    ("heard", "counted"),
    [("qqq-", 1), ("q---", 0), ("qqn-", 0), ("qqc-", 0)],
)
@pytest.mark.parametrize(
    "ending", [{"outcome": "refer"}, {"outcome": "could_not_assess", "fault": "no_referral_model"}]
)
def test_a_negative_counts_only_from_enough_quiet_sites(engine, heard, counted, ending):
    cad = {"cad": finding(False, "research", model="cad@1")}
    kinds = {
        "q": {"status": "ok", "findings": cad},
        "n": {"status": "ok", "findings": cad, "too_noisy": True},
        "c": {"status": "ok"},  # The model could not run there.
        "-": {"status": "poor_signal"},
    }
    sites = [kinds[kind] | {"site": f"s{place}"} for place, kind in enumerate(heard)]
    deliver(engine, exam(findings=cad, sites=sites, **ending))
    assert [row.exams for row in rows(engine, model_counts)] == [counted]
