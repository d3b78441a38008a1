"""The report's arithmetic and page, from assessments whose answers are set by hand."""

import json
from pathlib import Path

import pytest

from hsagent.messages.assessment import Assessment, Finding
from hsagent.models.runner import Model
from hstrainer.evaluation.report import write_report
from hstrainer.evaluation.summary import summarise
from hstrainer.evaluation.wording import summary_text
from hstrainer.manifest.recording import Recording
from hstrainer.scoring.recordings import Scored
from tests.support.browser import browser, page  # noqa: F401
from tests.support.bundles import copy_bundle

HIGH, LOW = 0.9999, 0.0001


@pytest.fixture(scope="module")
def scored(tmp_path_factory):
    model = Model(copy_bundle(tmp_path_factory.mktemp("model"), label="murmur"))

    def make(label, probability, subject, source="clinic", fault=None, **columns):
        finding = Finding(
            probability=probability,
            threshold=0.5,
            positive=probability >= 0.5,
            use="research",
            model=model.id,
        )
        status = "poor_signal" if fault else "ok"
        recording = Recording(Path("a.wav"), str(subject), source, "test", label, columns=columns)
        return Scored(
            recording, [model], Assessment(status=status, fault=fault, findings={"murmur": finding})
        )

    return make


def value(part, name):
    return part["figures"][name]["value"]


def test_a_model_that_only_knows_the_source_is_exposed(scored):
    rows = [scored(int(n < 16), 0.8, f"h{n}", "hospital") for n in range(20)]
    rows += [scored(int(n < 4), 0.2, f"s{n}", "school") for n in range(20)]
    summary = summarise(rows, rows="all")
    level = summary["levels"]["recording"]
    assert value(level["pooled"], "auc") == summary["source_alone_auc"] == 0.8
    assert [value(source, "auc") for source in level["sources"].values()] == [0.5, 0.5]
    assert level["pooled"]["confusion"] == [[16, 4], [4, 16]]
    assert [(b["predicted"], b["observed"]) for b in level["calibration"]] == [
        (0.2, 0.2),
        (0.8, 0.8),
    ]
    assert [warning[:35] for warning in summary["warnings"]] == [
        "The source alone predicts the label"
    ]


def test_balanced_sources_raise_no_warning(scored):
    rows = [scored(n % 2, 0.3 + 0.4 * (n % 2), n, "ab"[n // 20]) for n in range(40)]
    assert summarise(rows, rows="all")["warnings"] == []


def test_a_source_that_is_too_easy_is_pointed_out(scored):
    rows = [scored(n % 2, 0.3 + 0.4 * (n % 2) * (n < 20), n, "ab"[n // 20]) for n in range(40)]
    assert "AUC is 1.00 in a but 0.50 in b" in summarise(rows, rows="all")["warnings"][0]


def test_refusing_the_hard_cases_does_not_hide_them(scored):
    rows = [scored(1, 0.9, "a"), scored(1, 0.1, "b", fault="noise"), scored(0, 0.2, "c")]
    summary = summarise(rows, rows="all")
    assert value(summary["levels"]["recording"]["pooled"], "sensitivity") == 1
    assert value(summary["refused_scored_anyway"]["pooled"], "sensitivity") == 0.5
    assert summary["refused"]["labels"] == {
        "0": {"refused": 0, "of": 1},
        "1": {"refused": 1, "of": 2},
    }
    assert "Refused: 1 of 3 (noise 1)" in summary_text(summary)
    forced = summarise(rows, rows="all", force=True)
    assert value(forced["levels"]["recording"]["pooled"], "sensitivity") == 0.5
    assert forced["refused"] == summary["refused"]


@pytest.mark.parametrize("force", [False, True])
def test_visits_get_an_exams_three_answers(scored, force):
    def visit(subject, truth, *sites):
        return [
            scored(label, probability, subject, fault=fault, visit="1", visit_murmur=truth)
            for label, probability, fault in sites
        ]

    clear, noisy = (0, LOW, None), (0, LOW, "noise")
    rows = visit("found", "present", (1, HIGH, None), (None, LOW, None))
    rows += visit("found elsewhere", "present", (1, LOW, None), (None, HIGH, None))
    rows += visit("refused", "present", (1, HIGH, "noise"))
    rows += visit("unheard", "Unknown", (None, LOW, "noise"), (None, LOW, None))
    rows += visit("three of four", "absent", clear, clear, clear, noisy)
    rows += visit("two of four", "absent", clear, clear, noisy, noisy)
    summary = summarise(rows, rows="all", force=force)
    weighted = summary["visit_weighted_accuracy"]
    assert weighted["confusion"] == [[2, 1, 0], [0, 1, 0], [0, 1, 1]]
    assert weighted["figure"]["value"] == pytest.approx((10 + 3 + 1) / (15 + 3 + 2))
    assert weighted["always_present"]["value"] == 15 / 20
    assert summary["levels"]["visit"]["pooled"]["confusion"] == [[2, 0], [0, 2 + force]]


@pytest.mark.parametrize(
    ("fault", "warning"), [("silence", "No recording got a finding"), (None, "all of one class")]
)
def test_a_report_with_nothing_to_measure_says_so(scored, tmp_path, fault, warning):
    write_report(summarise([scored(0, 0.1, "a", fault=fault)], rows="all"), tmp_path)
    assert warning in (tmp_path / "evaluation.html").read_text("utf-8")


def test_the_page_stands_alone_and_keeps_text_as_text(scored, tmp_path, page):  # noqa: F811
    odd = "<i>St. Mary's</i> $\\ward$"
    rows = [scored(n % 2, (n + 1) / 50, n % 30, [odd, "北区"][n % 30 // 15]) for n in range(40)]
    write_report(summary := summarise(rows, rows="all"), tmp_path)
    assert json.loads((tmp_path / "evaluation.json").read_text()) == json.loads(json.dumps(summary))
    page.set_content((tmp_path / "evaluation.html").read_text("utf-8"))
    assert page.get_by_role("rowheader", name=odd).count() == 5
    assert page.locator("i").count() == 0
    assert page.evaluate("[...document.images].map(i => i.naturalWidth > 0)") == [True] * 4
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
