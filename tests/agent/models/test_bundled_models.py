"""What the models that ship hear, whom they refer, and that the manual quotes their cards."""

import csv
from collections import defaultdict
from pathlib import Path

import pytest
from sklearn.metrics import roc_auc_score

import hsagent
from hsagent.models.catalogue import bundled_names, load_models
from hsagent.rules.evidence import Case, Screened, judge
from hsagent.screening import Screening, screen_file
from hsbridge.simulator import simulate
from hstrainer.augmentation.rooms import STANDARD_ROOMS

MANUAL = Path(__file__).parents[3] / "docs" / "reference" / "models.md"


def rows_of(folder):
    with (folder / "manifest.csv").open() as file:
        return list(csv.DictReader(file))


def test_among_the_defaults_only_murmur_refers_and_it_refers_every_age():
    uses = {model.label: model.scope.uses for model in load_models()}
    assert uses == {
        "murmur": {"child": "referral", "adult": "referral"},
        "cad": {"adult": "research"},
        "abnormal": {"adult": "research"},
    }


def test_whatever_refers_meets_the_rule_for_referral():
    cards = [model.card for model in load_models(bundled_names())]
    referring = [(c, g) for c in cards for g, age in c.age_cards.items() if age.use == "referral"]
    assert referring
    for card, group in referring:
        tested = card.figures["test"][group]
        people = [own["exams"] for own in tested["cases"] for _ in range(own["people"])]
        cases = [Case(str(n), *exam) for n, exams in enumerate(people) for exam in exams]
        verdict = judge(cases, tested["screened"] and Screened(*tested["screened"]))
        assert verdict.status == "passes", (card.name, group, verdict.reason)
        assert card.ages[group].model_dump(exclude={"threshold"}) == verdict.age_fields()
        assert list(tested["rooms"]) == list(STANDARD_ROOMS) and not tested["failure_in_rooms"]


def test_the_manual_gives_the_cards_figures():
    def quoted(value, low, high):
        return f"{value:.3f}" + ("" if low is None else f" ({low:.2f}-{high:.2f})")

    manual = MANUAL.read_text()
    for model in load_models():
        figures = model.card.figures
        parts = [group["all"] for group in figures["test"].values()]
        parts += [p for p in figures.get("cross_validation", {}).values() if isinstance(p, dict)]
        for part in parts:
            for name in part.keys() & {"auc", "sensitivity", "specificity"}:
                assert quoted(*part[name]) in manual, (model.id, name)


@pytest.mark.parametrize("loudness", [0, 0.5])
def test_the_bundled_models_hear_a_simulated_murmur(loudness):
    sound = simulate(12, murmur=loudness, noise=0.02)
    screening = Screening(load_models(["abnormal", "murmur"]), sound.rate_hz)
    screening.push(sound.samples)
    findings = screening.finish().findings
    assert [found.positive for found in findings.values()] == [loudness > 0] * 2
    card = load_models(["murmur"])[0].card
    partial = card.partial_traits.get("timing")
    offered = "timing" in card.traits or (partial and partial.value == "systolic")
    assert findings["murmur"].timing == ("systolic" if loudness and offered else None)


def test_the_murmur_model_on_children_whom_it_never_met(shared_data):
    models, folder = load_models(["murmur"]), shared_data / "circor"
    rows = [row for row in rows_of(folder) if row["split"] == "test" and row["murmur"]][::5]
    found = [screen_file(folder / row["path"], models, force=True).finish() for row in rows]
    scores = [assessment.findings["murmur"].probability for assessment in found]
    assert roc_auc_score([row["murmur"] == "1" for row in rows], scores) > 0.9


def test_the_murmur_model_on_adults_and_a_stethoscope_that_it_never_met(shared_data):
    models, folder, exams = load_models(["murmur"]), shared_data / "bmd", defaultdict(list)
    for row in rows_of(folder):
        if row["visit"].endswith("sup") and row["age_group"] == "Adult":
            exams[row["visit"], row["abnormal"] == "1"].append(folder / row["path"])
    referred = {True: [], False: []}
    for (_, ill), files in exams.items():
        report = hsagent.run_exam(files, age_years=40, models=models)
        referred[ill].append(report.sound_outcome == "refer")
    assert sum(referred[True]) >= 0.75 * len(referred[True]) > 0
    assert sum(referred[False]) <= 0.2 * len(referred[False]) > 0
