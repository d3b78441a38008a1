from collections import Counter
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hsagent.errors import UserError
from hstrainer.manifest.recording import Recording
from hstrainer.manifest.splits import (
    cross_validation,
    folds,
    leave_one_source_out,
    split_by_subject,
)


def recordings_of(rows):
    return [
        Recording(Path(f"{number}.wav"), f"p{subject}", source, "", label)
        for number, (subject, source, label) in enumerate(rows)
    ]


COHORTS = (
    st.lists(
        st.tuples(st.integers(0, 20), st.sampled_from("ab"), st.sampled_from([0, 1, None])),
        min_size=12,
    )
    .filter(lambda rows: len({row[0] for row in rows}) >= 3 and len({row[1] for row in rows}) == 2)
    .map(recordings_of)
)
EVEN = recordings_of((n, "ab"[n % 2], int(n < 20)) for n in range(100) for _ in range(2))


@given(COHORTS)
def test_each_row_is_tested_once_and_no_subject_crosses_a_split(recordings):
    for rounds in (cross_validation(recordings, 3), leave_one_source_out(recordings)):
        tested = [[r.path for r in rows if r.split == "test"] for _, rows in rounds]
        assert all(tested)
        assert sorted(path for paths in tested for path in paths) == sorted(
            r.path for r in recordings
        )
        for _, rows in rounds:
            assert len({(r.subject, r.split) for r in rows}) == len({r.subject for r in rows})


@given(COHORTS)
def test_the_order_of_the_rows_does_not_matter(recordings):
    assert split_by_subject(recordings) == split_by_subject(recordings[::-1])[::-1]


def test_every_fold_gets_its_share_of_each_source_and_label():
    counts = Counter(
        (r.source, r.label, fold) for r, fold in zip(EVEN, folds(EVEN, 5), strict=True)
    )
    assert counts == {(s, x, k): 4 if x else 16 for s in "ab" for x in (0, 1) for k in range(5)}
    assert folds(EVEN, 5, seed=1) != folds(EVEN, 5)


def test_other_shares():
    counts = Counter(r.split for r in split_by_subject(EVEN, (8, 1, 1)))
    assert counts == {"train": 160, "val": 20, "test": 20}


def test_a_left_out_source_is_never_trained_on():
    for name, rows in leave_one_source_out(EVEN):
        assert all((r.source == name) == (r.split == "test") for r in rows)


def test_impossible_requests():
    with pytest.raises(UserError, match="from 2 to the 100 subjects"):
        folds(EVEN, 101)
    with pytest.raises(UserError, match="at least two sources"):
        leave_one_source_out(EVEN[:2])
