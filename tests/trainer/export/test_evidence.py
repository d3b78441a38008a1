"""The rule for referral, and for telling a trait."""

from pathlib import Path

import numpy as np
import pytest
from scipy.special import expit

from hsagent.compatibility import population_of
from hstrainer.export.evidence import figures_of, use_of
from hstrainer.export.trial import _holds
from hstrainer.manifest.recording import Recording


def source(well, ill, separation=5.0, offset=0.0):
    """Figures at a threshold that suits a source with no offset."""
    targets = np.array([0] * well + [1] * ill)
    logits = np.random.default_rng(0).normal(separation * targets + offset - 2.5, 0.8)
    return figures_of([str(n) for n in range(well + ill)], targets, expit(logits)[:, None], 0.5)


@pytest.mark.parametrize(
    ("sources", "use", "why"),
    [
        ([source(60, 40)], "referral", "meets the rule"),
        ([source(60, 40), source(3, 3, 0, 2)], "referral", "meets the rule"),
        ([source(10, 40), source(50, 0)], "referral", "meets the rule"),
        ([source(60, 19)], "research", "fewer than 20 people"),
        ([], "research", "fewer than 20 people"),
        # The source alone tells who is ill.
        ([source(200, 0), source(2, 200)], "research", "no source has 10"),
        ([source(60, 40), source(20, 20, 0.3, 2.4)], "research", "on 1, the lower bound"),
        ([source(60, 40), source(50, 0, offset=2.2)], "research", "on 1, specificity"),
        ([source(60, 40), source(0, 30, 2.4)], "research", "on 1, sensitivity"),
    ],
)
def test_only_good_figures_in_every_source_earn_referral(sources, use, why):
    found, reason = use_of({str(number): figures for number, figures in enumerate(sources)})
    assert found == use
    assert why in reason


@pytest.mark.parametrize(
    ("counts", "holds"),
    [
        ({"all": (16, 20)}, True),
        ({"all": (15, 20)}, False),
        ({"all": (19, 19)}, False),
        ({"all": (95, 100), "children": (90, 90), "valves": (5, 10)}, False),
        ({"all": (95, 99), "children": (90, 90), "valves": (5, 9)}, True),
        ({}, False),
    ],
)
def test_a_trait_is_told_only_if_it_is_right_four_times_in_five(counts, holds):
    told = {name: {"timing": {"right": right, "of": of}} for name, (right, of) in counts.items()}
    assert _holds("timing", told) == holds


def test_rows_of_children_are_called_so():
    def cohort(*groups):
        return [Recording(Path(), "", "", "", columns={"age_group": group}) for group in groups]

    assert population_of(cohort("Child", "Infant", "Adolescent", "Child", "")) == "children"
    assert population_of(cohort("Child", "Adult")) is None
