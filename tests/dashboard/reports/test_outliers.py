import numpy as np
import pytest

from hsdashboard.reports.outliers import departures


def fleet(random, size, rate, spread=0.0):
    trials = random.integers(20, 600, size)
    rates = rate * np.exp(random.normal(0, spread, size))
    events = random.binomial(trials, rates)
    return {f"k{k}": (int(events[k]), int(trials[k])) for k in range(size)}


@pytest.mark.parametrize("size", [3, 10, 200])
@pytest.mark.parametrize("rate", [0.005, 0.1, 0.4])
def test_a_fleet_of_like_kiosks_is_rarely_flagged(size, rate):
    random = np.random.default_rng(0)
    assert sum(bool(departures(fleet(random, size, rate))) for _ in range(200)) <= 6


def test_ordinary_differences_between_kiosks_flag_few():
    random = np.random.default_rng(0)
    assert sum(len(departures(fleet(random, 100, 0.1, spread=0.3))) for _ in range(50)) <= 25


@pytest.mark.parametrize("size", [5, 200])
def test_a_faulty_kiosk_is_flagged_in_either_direction(size):
    random = np.random.default_rng(0)
    faulty = {"noisy": (100, 200), "deaf": (0, 200)}
    flags = [departures(fleet(random, size, 0.15) | faulty) for _ in range(100)]
    assert sum(found == {"noisy": "high", "deaf": "low"} for found in flags) >= 90


def test_one_odd_kiosk_of_three_does_not_taint_the_others():
    assert departures({"a": (10, 100), "b": (12, 100), "c": (900, 1000)}) == {"c": "high"}


def test_too_little_evidence_flags_nothing():
    assert departures({"a": (10, 100), "b": (12, 100), "c": (9, 100), "new": (5, 5)}) == {}
    assert departures({"a": (10, 100), "b": (90, 100)}) == {}
