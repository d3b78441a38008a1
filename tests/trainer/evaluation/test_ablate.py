import json
from pathlib import Path

import pytest

from hsagent.messages.assessment import Finding
from hsagent.models.runner import Model
from hstrainer.architectures.interface import find_design
from hstrainer.evaluation.ablation import TABLES, compare
from hstrainer.manifest.recording import Recording
from tests.support.cohort import write_cohort
from tests.support.hstrain import hstrain


def test_every_row_of_tables_10_to_16_is_a_different_network():
    assert {n: len({v.name for v in rows}) for n, rows in TABLES.items()} == {
        10: 2, 11: 4, 12: 6, 13: 7, 14: 6, 15: 3, 16: 2
    }  # fmt: skip
    inputs = [
        find_design("mdf", "edge", v.options).inputs[1:] for rows in TABLES.values() for v in rows
    ]
    assert set(inputs) == {(), ("fusion_mdf",), ("fusion_mmdf",), ("fusion_mfcc",)}


def test_rows_are_compared_on_the_same_recordings_and_averaged_over_seeds():
    def run(*probabilities):
        return [
            p and Finding(probability=p, positive=p > 0.5, use="research", model="m")
            for p in probabilities
        ]

    held_out = [
        Recording(Path(), f"p{n}", "a", "test", label) for n, label in enumerate([0, 0, 1, 1, 1])
    ]
    base = [run(0.1, 0.6, 0.4, 0.7, 0.01), run(0.6, 0.7, 0.1, 0.2, 0.01)]
    fused = [run(0.1, 0.2, 0.8, 0.9, None), run(0.1, 0.2, 0.8, 0.9, 0.9)]
    table = compare(TABLES[16], [base, fused], held_out)
    first, second = table["rows"]
    assert (table["scored"], table["count"]) == (4, 5)
    assert (first["auc_by_seed"], first["auc_by_source"]) == ([0.75, 0], {"a": 0.375})
    assert second["auc_gain"]["value"] == pytest.approx(1 - 0.375)


def test_a_table_is_trained_and_written(tmp_path, monkeypatch):
    monkeypatch.setenv("HSTRAIN_CACHE", str(tmp_path / "cache"))
    manifest, out = write_cohort(tmp_path / "data"), tmp_path / "out"
    options = ["--label", "murmur", "--table", 10, "--epochs", 1, "--copies", 0, "--out", out]
    printed = hstrain("ablate", manifest, *options).stdout
    assert "4 of 4 test recordings" in printed
    assert (out / "table-10.md").read_text().strip() == printed.strip()
    rows = json.loads((out / "table-10.json").read_text())["rows"]
    trained = [
        Model(folder).card.recipe["options"] for folder in sorted((out / "models").iterdir())
    ]
    assert trained == [row["options"] for row in rows]
    assert [options.get("dropout", "on") for options in trained] == ["off", "on"]
