"""What a trial writes on a card: its use, its figures and its traits."""

import itertools
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy.special import expit

from hsagent.compatibility import population_of, use_of
from hsagent.messages.assessment import Assessment
from hsagent.models.card import card_text
from hsagent.models.findings import averaged, log_odds
from hsagent.models.runner import Model
from hsagent.rules.evidence import Screened
from hstrainer.export.evidence import figures_of
from hstrainer.export.trial import card_from_exams
from hstrainer.manifest.recording import Recording
from hstrainer.scoring.exams import exams_of
from hstrainer.scoring.recordings import Scored
from tests.support.bundles import plain_model

NAMES = itertools.count()


def source(well, ill, separation=5.0, offset=0.0):
    """Figures at a threshold that suits a source with no offset."""
    targets = np.array([0] * well + [1] * ill)
    logits = np.random.default_rng(0).normal(separation * targets + offset - 2.5, 0.8)
    return figures_of([str(n) for n in range(well + ill)], targets, expit(logits)[:, None], 0.5)


@pytest.mark.parametrize(
    ("sources", "use", "why"),
    [
        ([source(60, 40), source(3, 3, 0, 2)], "referral", "meet the rule"),
        ([source(60, 19)], "research", "fewer than 20 people"),
        ([source(200, 0), source(2, 200)], "research", "have both classes"),
        ([source(60, 40), source(0, 30, 2.4)], "research", "sensitivity"),
    ],
)
def test_figures_by_source_go_through_the_same_rule(sources, use, why):
    found, reason = use_of({str(number): figures for number, figures in enumerate(sources)})
    assert found == use
    assert why in reason


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    ages = {"adult": {"use": "research", "threshold": 0.5}}
    traits = {"traits": {"timing": {"output": 1}}, "self_test": [0, 0]}
    return plain_model(tmp_path_factory.mktemp("model"), ages=ages, **traits)


def people(model, count, ill, score, heard=None, said="systolic", source="a", row=(), **assessed):
    """People with two sites each. A score of None is sound that the gate refused."""
    outputs = {model.id: [[log_odds(score or 0.5), -1 if said == "systolic" else 1]]}
    assessment = Assessment(
        status="ok" if score else "poor_signal",
        findings={"murmur": averaged([model], outputs, "adult")},
        **assessed,
    )
    row = {"columns": {"timing": heard or ""}, "age_group": "adult"} | dict(row)
    recordings = [
        Recording(Path(), str(next(NAMES)), source, "test", ill, **row) for _ in range(count)
    ]
    return [Scored(recording, [model], assessment) for recording in recordings * 2]


def card_of(model, *groups):
    return card_from_exams(model.card, exams_of([one for own in groups for one in own]), set())


@pytest.mark.parametrize(
    ("score", "assessed", "not_assessed"),
    [(None, {}, 0.8), (0.1, {"too_noisy": True}, 0.8), (0.1, {"rhythm": "irregular"}, 0)],
)
def test_a_card_credits_the_model_only_with_its_own_referrals(model, score, assessed, not_assessed):
    others = people(model, 80, 1, score, **assessed)
    card = card_of(model, people(model, 20, 1, 0.9), others, people(model, 50, 0, 0.1))
    adult = card.ages["adult"]
    assert (card.use, adult.sensitivity, adult.ill_not_assessed) == ("research", 0.2, not_assessed)
    assert card.figures["test"]["adult"]["all"]["sensitivity"][0] == 0.2


@pytest.mark.parametrize(
    ("screened", "sensitivity", "caveat"),
    [(None, 0.9375, "not corrected"), (Screened(110, 300), 0.6, "are corrected")],
)
def test_a_card_says_when_mostly_referred_people_were_diagnosed(
    model, screened, sensitivity, caveat
):
    groups = [
        people(
            model,
            n,
            ill,
            0.9 if was else 0.1,
            row={"columns": {"referred": str(was)}, "screened": screened},
        )
        for n, ill, was in ((60, 1, 1), (50, 0, 1), (4, 1, 0), (26, 0, 0))
    ]
    adult = card_of(model, *groups).ages["adult"]
    assert adult.sensitivity == sensitivity
    assert caveat in adult.caveat


S, D = "systolic", "diastolic"


@pytest.mark.parametrize(
    ("counts", "reported"),
    [
        ([(90, S, S), (10, D, S)], [None, None]),
        ([(90, S, S)], [None, None]),
        ([(53, S, S), (7, D, S), (4, D, D)], [None, None]),
        ([(60, S, S), (15, D, D)], [S, None]),
        ([(40, S, S), (20, S, D), (25, D, D)], [S, None]),
        ([(60, S, S), (2, D, S), (25, D, D)], [S, D]),
        ([(60, S, S), (25, D, D), (5, S, S, "b"), (5, D, S, "b")], [None, D]),
    ],
)
def test_a_value_is_reported_only_if_that_value_is_reliable(model, tmp_path, counts, reported):
    card = card_of(model, *(people(model, n, 1, 0.9, *rest) for n, *rest in counts))
    shutil.copytree(model.folder, tmp_path, dirs_exist_ok=True)
    (tmp_path / "model.json").write_text(card_text(card))
    judged = Model(tmp_path)
    found = [averaged([judged], {judged.id: [[3, logit]]}, "adult").timing for logit in (-1, 1)]
    assert found == reported
    # Release 0.2.0 reads only `traits`, and reports both values of whatever is there.
    assert bool(card.traits) == all(reported)


def test_rows_of_children_are_called_so():
    def cohort(*groups):
        return [Recording(Path(), "", "", "", columns={"age_group": group}) for group in groups]

    assert population_of(cohort("Child", "Infant", "Adolescent", "Child", "")) == "children"
    assert population_of(cohort("Child", "Adult")) is None
