"""A research model in shadow earns referral from the diagnoses, and a real kiosk then takes it."""

import csv
import re

import pytest

from hsagent.errors import UserError
from hsagent.kiosk.delivery import Delivery
from hsagent.messages.broker import Broker
from hsagent.messages.model_details import ModelDetails
from hsagent.models.card import BUNDLE_FILES
from hsagent.models.promotion import card_in
from hsagent.models.runner import Model
from hsagent.models.updates.signing import create_key, read_private_key, sign
from hsagent.rules.evidence import training_key
from hsagent.settings import load_settings
from hsdashboard.fleet import rollout
from hsdashboard.fleet.sender import Sender
from hsdashboard.ingest.worker import Worker
from hsdashboard.reports import field_evidence
from hsdashboard.reports.records import by_id
from hsdashboard.web import reviewing
from tests.dashboard.pages import Form, exam_with_sound, recording, review, words
from tests.dashboard.support import (
    deliver,
    exam,
    finding,
    health,
    hsdashboard,
    in_threads,
    only,
)
from tests.support.bundles import copy_bundle
from tests.support.mosquitto import wait_until

ADULT = {"age_group": "adult", "age_years": 50}


class Trial:
    """A signed research model, and the exams of kiosks that run it in shadow."""

    def __init__(self, engine, folder, trained_on=(), figures=None):
        self.engine, self.key, self._seq = engine, folder / "signing.key", 100
        self.public_key = create_key(self.key)
        ages = {"adult": {"use": "research", "threshold": 0.5}}
        model = Model(
            copy_bundle(
                folder / "new", of="murmur", ages=ages, trained_on=trained_on, figures=figures or {}
            )
        )
        self.details = ModelDetails.of(model.id, model.scope)
        files = {name: (model.folder / name).read_bytes() for name in BUNDLE_FILES}
        named = {"label": "murmur", "model": model.id, "serial": 1, "details": self.details}
        self.package = sign(files, read_private_key(self.key, None), **named)
        with engine.begin() as connection:
            rollout.add_package(connection, self.package.to_bytes())
        deliver(engine, health(model_details=[self.details.model_dump() | {"shadow": True}]))

    def examine(self, count, ill, flagged, referred, kiosk="k1", **more):
        """`ill` is None for the undiagnosed, and `flagged` where all sound is refused."""
        shadow = finding(
            bool(flagged), "research", model=self.details.id, label="murmur", shadow=True
        )
        found = {
            "findings": {"murmur": finding(referred)},
            "other_findings": {self.details.id: shadow},
        }
        heard = found | {"status": "ok"}
        if flagged is None:
            found, heard = {"findings": {}}, {"status": "poor_signal"}
        sites = [heard | {"site": site} for site in ("aortic", "mitral")]
        outcome = (
            "refer" if referred else "could_not_assess" if flagged is None else "nothing_found"
        )
        first, self._seq = self._seq, self._seq + count
        sent = [
            exam(n, kiosk, outcome, sites=sites, **found | ADULT | more)
            for n in range(first, self._seq)
        ]
        deliver(self.engine, *sent)
        edits = {"diagnoses": ("mitral_stenosis" if ill else "none",), "basis": "echo"}
        with self.engine.begin() as connection:
            for message in sent * (ill is not None):
                record = by_id(connection, kiosk, message["id"])
                reviewing.save(
                    connection, record, reviewing.settled(record, edits, False, "bo"), "", "bo"
                )

    def verdict(self):
        with self.engine.connect() as connection:
            return field_evidence.verdicts(connection, self.package)["adult"]


@only("sqlite")
def test_a_model_that_passes_over_many_small_kiosks_is_signed_and_rolled_out(
    engine, database, admin, mosquitto, tmp_path
):
    trial = Trial(engine, tmp_path)
    promote = "promote", trial.details.id, "--key", trial.key, "--database", database
    for kiosk in (f"k{n}" for n in range(1, 13)):
        trial.examine(2, True, True, True, kiosk)
        trial.examine(1, False, False, True, kiosk)
        trial.examine(10, None, False, False, kiosk)
    page = words(admin.get("/models"))
    assert "Needs more diagnoses 20 more people who were not referred need a diagnosis" in page
    assert "the figures are not corrected" in page and "hsdashboard promote" not in page
    with pytest.raises(UserError, match="20 more people who were not referred"):
        hsdashboard(*promote)

    for kiosk in (f"k{n}" for n in range(1, 13)):
        trial.examine(2, False, False, False, kiosk)
    assert f"hsdashboard promote {trial.details.id}" in words(admin.get("/models"))
    assert "/models/2" in hsdashboard(*promote)
    with engine.connect() as connection:
        promoted = rollout.load_package(connection, 2)
    adult = card_in(promoted)["ages"]["adult"]
    assert (adult["use"], adult["people"], adult["sensitivity"]) == ("referral", 60, 1)
    assert "are corrected" in adult["caveat"]

    chosen = {"kiosk": "real", "broker.url": mosquitto.url, "state_dir": tmp_path / "card"}
    chosen |= {"rollout.public_key_file": trial.public_key, "models": ["cad"]}
    worker = Worker(engine, broker := Broker(mosquitto.url))
    with in_threads(worker, Sender(engine, broker)):
        wait_until(worker.subscribed.is_set)
        with Delivery(load_settings(None, chosen), None) as kiosk:
            wait_until(lambda: "cad@" in admin.get("/kiosks/real").text)
            Form(admin, "/models/2", "/send").send(kiosks="real")
            new = promoted.manifest.model
            wait_until(lambda: new in [model.id for model in kiosk.models], "the roll-out")
            wait_until(
                lambda: (
                    f"{promoted.manifest.model} Murmur Referral adults"
                    in words(admin.get("/models"))
                )
            )


def test_only_real_people_whom_it_never_met_count_and_refused_sound_counts_against_it(
    engine, database, admin, tmp_path
):
    exam_with_sound(engine, "trained", {"mitral": recording(1)}, reference="P-1", **ADULT)
    review(admin, "k1/trained", diagnosis="mitral_stenosis", basis="echo")
    hsdashboard("dataset", "--out", tmp_path / "cases", "--database", database)
    with (tmp_path / "cases" / "manifest.csv").open() as file:
        (row,) = csv.DictReader(file)
    trial = Trial(engine, tmp_path, [training_key(row["subject"], (tmp_path / row["path"]).stem)])

    trial.examine(1, True, None, False)  # Before the kiosk had the model.
    trial.examine(3, True, True, False)
    trial.examine(1, True, None, False)
    trial.examine(1, True, True, False, reference="p-1")
    for other in ({"simulated": True}, {"age_group": None, "age_years": None}):
        trial.examine(1, True, True, False, **other)
    trial.examine(1, False, False, False, "stopped")
    trial.examine(1, True, None, False, "stopped")  # After it had stopped the model.
    ill = trial.verdict().ill
    assert (ill.people, ill.right.value, ill.not_assessed.value) == (4, 0.75, 0.25)


@only("sqlite")
def test_the_figures_are_corrected_for_who_was_diagnosed(engine, tmp_path):
    trial = Trial(engine, tmp_path)
    trial.examine(20, True, True, True)
    trial.examine(2, True, False, False), trial.examine(18, False, False, False)
    trial.examine(180, None, False, False)
    # Each of the 2 who were missed stands for 10, so it finds 20 of 40 and not 20 of 22.
    assert trial.verdict().ill.right.value == pytest.approx(0.5)


@only("sqlite")
def test_the_page_keeps_a_verdict_on_many_people_for_a_while(engine, admin, tmp_path, monkeypatch):
    monkeypatch.setattr(field_evidence, "KEPT_FROM_PEOPLE", 2)
    trial, shown = Trial(engine, tmp_path), []
    for _ in range(3):
        trial.examine(1, True, True, True)
        shown += re.findall(r"(\d) ill", words(admin.get("/models")))
    assert (shown, trial.verdict().ill.people) == (["1", "2", "2"], 3)
    assert " 0 ill" in words(admin.get("/models?simulated=true"))


@only("sqlite")
def test_no_diagnoses_are_asked_for_a_model_that_failed_in_the_trainers_rooms(
    engine, admin, tmp_path
):
    failure = "with hum, 70% of the healthy were referred, over 20%"
    Trial(engine, tmp_path, figures={"test": {"adult": {"failure_in_rooms": failure}}})
    assert "Fails With hum, 70% of the healthy" in words(admin.get("/models"))
