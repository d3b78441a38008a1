import csv
import io
import sys

import numpy as np
import pytest
import soundfile

from hsagent.cli import main
from hsbridge.simulator import simulate

RATE_HZ = 4000


@pytest.fixture(scope="module")
def heart():
    return simulate(16, heart_rate_bpm=80, rate_hz=RATE_HZ)


@pytest.fixture
def features(tmp_path, monkeypatch, capsys):
    """Runs the command on some samples. Gives its rows, and what it said besides."""

    def run(samples, *options):
        path = tmp_path / "a recording.wav"
        if samples is not None:
            soundfile.write(path, samples, RATE_HZ, "FLOAT")
        monkeypatch.setattr(sys, "argv", ["hsagent", "features", str(path), *options])
        with pytest.raises(SystemExit) as ended:
            main()
        printed = capsys.readouterr()
        rows = csv.DictReader(io.StringIO(printed.out))
        said = ended.value.code or printed.err
        return [{name: float(cell) for name, cell in row.items()} for row in rows], said

    return run


@pytest.mark.parametrize(("name", "count"), [("mdf", 206), ("MMDF", 126), ("mfcc", 26)])
def test_each_window_gets_a_row_of_named_numbers(features, heart, name, count):
    rows, said = features(heart.samples, "--set", name)
    assert [row["start_s"] for row in rows] == [0, 2.5, 5, 7.5, 10, 11]
    assert all(len(row) == 3 + count and np.isfinite(list(row.values())).all() for row in rows)
    assert all(row["usable"] == 1 for row in rows)
    assert not said


def test_cycle_duration_is_the_simulated_hearts(features, heart):
    rows, _ = features(heart.samples)
    assert [row["cycle_duration_s_mean"] for row in rows] == pytest.approx([0.75] * 6, abs=0.04)


def test_dual_takes_its_ecg_from_a_channel(features, heart):
    both = np.column_stack([heart.samples, heart.ecg_mv / 32.768])
    rows, _ = features(both, "--set", "dual", "--ecg", "channel:2")
    assert [(row["end_s"], len(row)) for row in rows] == [(15, 3 + 235)]


def test_no_window_spans_missing_samples_and_times_count_them(features, heart):
    samples = heart.samples.copy()
    samples[:RATE_HZ] = samples[6 * RATE_HZ : 11 * RATE_HZ] = np.nan
    rows, _ = features(samples)
    assert [(row["start_s"], row["end_s"]) for row in rows] == [(1, 6), (11, 16)]


def test_rows_of_noise_are_marked(features):
    rows, said = features(np.random.default_rng(0).normal(0, 0.1, 8 * RATE_HZ), "--set", "mfcc")
    assert {row["usable"] for row in rows} == {0}
    assert "poor signal" in said


@pytest.mark.parametrize(
    ("length_s", "options", "cause"),
    [(None, (), "a recording.wav"), (3, (), "too short"), (16, ("--set", "dual"), "needs an ECG")],
)
def test_a_refusal_is_one_line_and_no_table(features, heart, length_s, options, cause):
    rows, said = features(length_s and heart.samples[: length_s * RATE_HZ], *options)
    assert rows == []
    assert cause in said
    assert "\n" not in said
