"""From a kiosk's exams, through a clinician, to a new model in shadow on that kiosk.

Only the chests are simulated: the kiosk, broker, dashboard, browser and trainer are real.
"""

import json

import numpy as np
import pytest
from playwright.sync_api import expect

from hsagent.messages.broker import Broker
from hsagent.models.runner import Model
from hsagent.models.updates.signing import create_key
from hsbridge.simulator import simulate
from hsdashboard.fleet.sender import Sender
from hsdashboard.ingest.worker import Worker
from hsdashboard.store.database import open_database
from hsdashboard.store.tables import commands, sounds
from tests.dashboard.pages import Form, play_and_measure, review, serving, sign_in_at, user, words
from tests.dashboard.support import hsdashboard, in_threads, rows, submit
from tests.support.browser import browser, page  # noqa: F401
from tests.support.hstrain import hstrain
from tests.support.kiosk import air, running_kiosk
from tests.support.mosquitto import wait_until

PEOPLE = 12  # Every second one has a murmur.
SITES = ("aortic", "mitral")


@pytest.fixture
def engine(mosquitto, tmp_path):
    """A dashboard's database, with its ingest and its commands running."""
    engine, broker = open_database(str(tmp_path / "dashboard.db")), Broker(mosquitto.url)
    worker = Worker(engine, broker)
    with in_threads(worker, Sender(engine, broker)):
        wait_until(worker.subscribed.is_set)
        yield engine
    engine.dispose()


@pytest.fixture
def kiosk(mosquitto, tmp_path):
    settings = {
        "broker": {"url": mosquitto.url},
        "exam": {"sites": SITES, "site_s": 8},
        "audio": {"send": "referrals", "sample_share": 1},
        "rollout": {"public_key_file": create_key(tmp_path / "signing.key")},
    }
    with running_kiosk(tmp_path / "kiosk", ["murmur"], **settings) as bench:
        yield bench


def examine(kiosk, dashboard, number, reference):
    """Returns the exam as the dashboard has it."""
    kiosk.tap("start", age_group="child", age_years=9, reference=reference, consent=True)
    heart = simulate(11, heart_rate_bpm=70 + 2 * number, murmur=0.7 * (number % 2), seed=number)
    for _ in SITES:
        kiosk.feed(np.concatenate([air(3), heart.samples]))
    kiosk.tap("done")
    path = f"/api/exams?reference={reference}"
    (exam,) = wait_until(lambda: dashboard.get(path).json()["exams"], "the exam")
    assert [site["status"] for site in exam["sites"]] == ["ok", "ok"]
    return exam


def test_diagnoses_train_a_model_that_then_runs_in_shadow(engine, kiosk, page, tmp_path):  # noqa: F811
    ada = user(engine, "ada", "administrator")
    exams = [examine(kiosk, ada, number, f"P-{number}") for number in range(PEOPLE)]
    old = exams[0]["findings"]["murmur"]["model"]

    def stored():
        return sum(row.state == "stored" for row in rows(engine, sounds))

    wait_until(lambda: stored() == PEOPLE * len(SITES), "the sound")

    # A clinician finds one person by their slip, listens, and records the diagnosis.
    with serving(engine) as address:
        sign_in_at(page, f"{address}/exams")
        page.get_by_label("Slip's code").fill(exams[1]["code"])
        page.get_by_role("button", name="Search").click()
        expect(page.locator("tbody tr")).to_have_count(1)
        page.locator("tbody th a").click()
        expect(page.locator(".beat")).to_be_visible()  # Drawn from the kiosk's own S1 and S2.
        assert play_and_measure(page) > 0.3
        page.get_by_label("Mitral regurgitation").check()
        page.get_by_label("rests on").select_option("echo")
        page.get_by_role("button", name="Save review").click()
        expect(page.locator("#history")).to_contain_text("Mitral regurgitation, by echo")
        page.goto("about:blank")
    for number, exam in enumerate(exams):
        if number != 1:
            diagnosis = "mitral_regurgitation" if number % 2 else "none"
            review(ada, f"k1/{exam['id']}", diagnosis=diagnosis, basis="echo")

    said = hsdashboard("dataset", "--out", tmp_path / "cases", "--database", engine.url.database)
    assert f"from {PEOPLE} exam(s)" in said
    manifest, bundle = tmp_path / "cases" / "manifest.csv", tmp_path / "adapted"
    recipe = "--label", "murmur", "--pretrained", "murmur", "--epochs", 1, "--name", "adapted"
    assert hstrain("train", manifest, *recipe, "--out", bundle).exit_code == 0
    new = Model(bundle).id

    report = tmp_path / "report"
    measured = hstrain("evaluate", bundle, manifest, "--compare-with", "murmur", "--out", report)
    assert measured.exit_code == 0
    comparison = json.loads((report / "evaluation.json").read_text())["comparison"]
    assert comparison["other"]["id"] == old != new
    assert 0 < comparison["subjects"] < PEOPLE  # Only those who were held out.

    package = tmp_path / "adapted.hsmodel"
    hstrain("sign", bundle, "--key", tmp_path / "signing.key", "--out", package)
    uploaded = submit(ada, "/models/upload", {"package": package.read_bytes()})
    Form(ada, uploaded, "/send").send(kiosks="k1", shadow="true")
    wait_until(lambda: rows(engine, commands)[-1].due_at is None, "the roll-out")
    order = rows(engine, commands)[-1]
    assert (order.action, order.state) == ("install_shadow", "succeeded"), order.detail

    # The same chest as before: the old model still decides, and the new one answers beside it.
    again = examine(kiosk, ada, 1, "P-again")
    assert (again["outcome"], again["findings"]["murmur"]["model"]) == (exams[1]["outcome"], old)
    assert again["other_findings"][new]["shadow"]
    review(ada, f"k1/{again['id']}", diagnosis="mitral_regurgitation", basis="echo")
    wait_until(lambda: f"{new} In shadow" in words(ada.get("/models")), "the kiosk's health")
    its_row = words(ada.get("/models")).split("Against the diagnoses")[1].split(new)[1]
    assert "of 1 exams" in its_row and "of 1 with it" in its_row
