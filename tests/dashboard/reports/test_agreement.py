import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import binomtest

from hsdashboard.reports.agreement import Proportion


@given(st.integers(1, 10_000), st.floats(0, 1))
def test_intervals_are_wilsons(whole, share):
    part = round(share * whole)
    expected = binomtest(part, whole).proportion_ci(method="wilson")
    assert Proportion(part, whole).interval == pytest.approx(tuple(expected), abs=1e-9)
