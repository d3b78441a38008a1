"""The report by exam, from scores that are set by hand."""

from dataclasses import replace
from pathlib import Path

import pytest
from sklearn.metrics import roc_auc_score

from hsagent.messages.assessment import Assessment
from hsagent.models.findings import averaged, log_odds
from hstrainer.evaluation.report import write_report
from hstrainer.evaluation.summary import summarise
from hstrainer.evaluation.wording import summary_text
from hstrainer.manifest.recording import Recording
from hstrainer.scoring.exams import exams_of
from hstrainer.scoring.recordings import Scored
from hstrainer.scoring.traits import loudness_of, timing_of
from tests.support.bundles import plain_model

OUTCOMES = ("refer", "nothing_found", "could_not_assess")
SYSTOLIC, DIASTOLIC, SOFT, LOUD = -1, 1, -1, 1


@pytest.fixture(scope="module")
def models(tmp_path_factory):
    ages = {"child": {"use": "referral", "threshold": 0.3}}
    more = {"traits": {"timing": {"output": 1}, "loudness": {"output": 2}}, "self_test": [0] * 3}
    both = ages | {"adult": {"use": "referral", "threshold": 0.7}}
    return {
        name: plain_model(
            tmp_path_factory.mktemp(name), name=name, ages=own, names_loudest_site=True, **more
        )
        for name, own in (("all", both), ("children", ages))
    }


def visit(model, subject, ill, age, scores, traits=(0, 0), sites=("AV", "PV", "TV", "MV"), **cells):
    """A score of None is a recording that the gate refused."""
    rows = []
    for site, score in zip(sites, scores, strict=False):
        outputs = {model.id: [[log_odds(score or 0.99), *traits]]}
        findings = {"murmur": averaged([model], outputs, age)}
        heard = Assessment(status="ok" if score else "poor_signal", findings=findings)
        columns = {"site": site} | cells
        row = Recording(
            Path("a.wav"), subject, "clinic", "test", ill, columns=columns, age_group=age
        )
        rows.append(Scored(row, [model], heard))
    return rows


def cohort(model):
    return [
        *visit(model, "a", 1, "child", [0.1, 0.5, 0.1, 0.1], ms="1"),
        *visit(model, "b", 1, "adult", [0.1, 0.5, 0.1, 0.1], ms="1.0", visit="1"),
        *visit(model, "b", 1, "adult", [None, None, None, 0.9], ms="1.0", visit="2"),
        *visit(model, "c", 1, None, [0.5, 0.1, 0.1, None], ms="0"),
        *visit(model, "d", 0, "adult", [0.1, 0.1, None, None], ms="0"),
        *visit(model, "e", 0, "child", [None, 0.1, 0.2], sites=("AV", "aortic", "MV"), ms="0"),
    ]


def counts(part):
    return {truth: [found[outcome] for outcome in OUTCOMES] for truth, found in part.items()}


def test_exams_are_counted_by_age_group_and_by_any_column(models, tmp_path):
    summary = summarise(cohort(models["all"]), rows="all", by_columns=["ms"])
    outcomes = summary["exams"]["outcomes"]
    assert counts(outcomes["all"]) == {"ill": [2, 2, 0], "well": [0, 1, 1]}
    assert {group: counts(part)["ill"] for group, part in outcomes["by"]["age_group"].items()} == {
        "child": [1, 0, 0],
        "adult": [1, 1, 0],
        "unknown": [0, 1, 0],
    }
    assert counts(outcomes["by"]["ms"]["1"]) == {"ill": [2, 1, 0]}
    assert "if_allowed" not in summary["exams"]
    assert summary["healthy_flagged"]["clinic"]["of"] == 4
    write_report(summary, tmp_path)
    assert (
        "ms: 1" in summary_text(summary) and "ms: 1" in (tmp_path / "evaluation.html").read_text()
    )


def test_a_model_that_may_not_decide_assesses_nobody_and_is_measured_apart(models):
    summary = summarise(cohort(models["children"]), rows="all")
    assert counts(summary["exams"]["outcomes"]["all"]) == {"ill": [1, 0, 3], "well": [0, 1, 1]}
    assert counts(summary["exams"]["if_allowed"]["all"]) == {"ill": [4, 0, 0], "well": [0, 1, 1]}
    assert "does not let it decide 4 of these 6" in summary_text(summary)


def test_noise_and_rhythm_reach_the_exams_rules_and_rhythm_is_counted_apart(models):
    def heard(subject, score, **fields):
        rows = visit(models["all"], subject, 1, "adult", [score] * 4)
        return [replace(one, assessment=one.assessment.model_copy(update=fields)) for one in rows]

    rows = heard("a", 0.1, rhythm="irregular") + heard("b", 0.9, rhythm="irregular")
    rows += heard("c", 0.1, too_noisy=True, noise="hum") + heard("d", 0.9, too_noisy=True)
    summary = summarise(rows, rows="all")
    ill = summary["exams"]["outcomes"]["all"]["ill"]
    assert counts({"all": ill, "model": ill["by_model"]}) == {"all": [3, 0, 1], "model": [2, 1, 1]}
    assert ill["rhythm_alone"] == 1
    assert exams_of(rows)[2].report.noise == "hum"
    assert "For rhythm alone" in summary_text(summary)


def test_what_was_heard_is_checked_in_the_exams_that_refer(models):
    def murmur(subject, scores, traits, timing, grade):
        cells = {"timing": timing, "grade": grade, "loudest_site": "PV"}
        return visit(models["all"], subject, 1, "child", scores, traits, **cells)

    rows = murmur("a", [0.8, 0.9], (SYSTOLIC, LOUD), "Holosystolic", "III/VI")
    rows += murmur("b", [0.9, 0.8], (SYSTOLIC, LOUD), "Early-diastolic", "II/VI")
    rows += murmur("c", [0.9], (DIASTOLIC, SOFT), "diastolic", "")
    rows += murmur("missed", [0.1, 0.2], (DIASTOLIC, SOFT), "systolic", "3")
    summary = summarise(rows, rows="all")
    assert {name: (found["right"], found["of"]) for name, found in summary["traits"].items()} == {
        "timing": (2, 3),
        "loudness": (1, 2),
        "loudest_site": (1, 2),
    }
    assert "diastolic 1/2, systolic 1/1" in summary_text(summary)


def test_grades_and_timings_are_read_as_clinicians_write_them():
    grades = ["I/VI", "2", "2.0", "Soft", "Grade 3/6", "iv", "6", "0", "?"]
    assert list(map(loudness_of, grades)) == ["soft"] * 4 + ["loud"] * 3 + [None] * 2
    assert timing_of("Systolic and diastolic") is None


@pytest.mark.parametrize("everyone_referred", [False, True])
def test_two_models_are_compared_on_the_same_people(models, everyone_referred):
    ill = [1, 1, 1, 1, 0, 0, 0]
    ours, theirs = [0.9, 0.8, 0.5, 0.1, 0.2, 0.15, None], [0.9, 0.1, 0.1, 0.2, 0.6, 0.15, 0.1]

    def scored(model, scores):
        cells = [{"referred": str(int(everyone_referred or n > 0))} for n in range(7)]
        return [visit(model, str(n), ill[n], "child", [scores[n]], **cells[n])[0] for n in range(7)]

    others = scored(models["children"], theirs)
    summary = summarise(scored(models["all"], ours), rows="all", by_other_model=others)
    rows = {
        name: [row[side]["value"] for side in ("model", "other", "difference")]
        for name, row in summary["comparison"]["rows"].items()
    }
    aucs = [roc_auc_score(ill[:6], scores[:6]) for scores in (ours, theirs)]
    assert rows["auc_by_exam"] == pytest.approx([*aucs, aucs[0] - aucs[1]], abs=1e-4)
    assert rows["ill_referred"] == [0.75, 0.25, 0.5]
    assert rows["well_referred"] == pytest.approx([0, 1 / 3, -1 / 3], abs=1e-4)
    assert any("Only referred" in warning for warning in summary["warnings"]) == everyone_referred
    assert "Both models on the same 7 people" in summary_text(summary)
