"""Dai et al.'s Tables 10 to 16: the fusion network with parts taken out or put in."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hsagent.errors import UserError
from hsagent.messages.assessment import Finding
from hstrainer import metrics
from hstrainer.evaluation.wording import FIGURE_NAMES, figure_text, table_text
from hstrainer.manifest.recording import Recording
from hstrainer.manifest.splits import cross_validation
from hstrainer.progress import say
from hstrainer.training.pipeline import predict, train
from hstrainer.training.recipe import Recipe

FORMAT_VERSION = 1
_SHOWN = ("accuracy", "sensitivity", "specificity", "auc")

Json = dict[str, Any]
Runs = list[list[Finding | None]]  # For each seed, a finding for each recording.


class Variant(NamedTuple):
    """One row of a paper's table: the network's options, and the AUC that it reported."""

    title: str
    options: dict[str, str]
    paper_auc: float  # On the authors' private CAD recordings.

    @property
    def name(self) -> str:
        """The variant's folder name. It is the same in every table, so it is trained once."""
        return ",".join(f"{key}={value}" for key, value in sorted(self.options.items()))


# The cycle profile is our addition, and would mask what each of the paper's parts adds.
_CAIM = {"features": "none", "profile": "off"}
_BASE = _CAIM | {"eca": "off", "inverted_residual": "off"}
_MDF, _MMDF, _MFCC = (_CAIM | {"features": name} for name in ("mdf", "mmdf", "mfcc"))


def _families(features: dict[str, str], **paper_aucs: float) -> list[Variant]:
    return [
        Variant(family.replace("_", " ").capitalize(), features | {"family": family}, auc)
        for family, auc in paper_aucs.items()
    ]


TABLES = {
    10: [Variant("No dropout", _BASE | {"dropout": "off"}, 0.754), Variant("Base", _BASE, 0.883)],
    11: [
        Variant("Base", _BASE, 0.883),
        Variant("ECA", _CAIM | {"inverted_residual": "off"}, 0.878),
        Variant("Inverted residual", _CAIM | {"eca": "off"}, 0.890),
        Variant("CAIM (both)", _CAIM, 0.907),
    ],
    12: [
        Variant("Base", _BASE, 0.883),
        Variant("CAIM", _CAIM, 0.907),
        Variant("MDF", _BASE | _MDF, 0.932),
        Variant("MMDF", _BASE | _MMDF, 0.899),
        Variant("CAIM + MDF", _MDF, 0.947),
        Variant("CAIM + MMDF", _MMDF, 0.927),
    ],
    13: _families(
        _MDF,
        time=0.916,
        cycle_spectrum=0.929,
        entropy=0.928,
        energy=0.905,
        statistics=0.913,
        spectrum=0.924,
        wavelet=0.927,
    ),
    14: _families(
        _MMDF,
        time=0.907,
        cycle_spectrum=0.919,
        entropy=0.921,
        energy=0.896,
        statistics=0.931,
        wavelet=0.928,
    ),
    15: _families(_MDF, wavelet_low=0.891, wavelet_mid=0.921, wavelet_high=0.929),
    16: [Variant("CAIM", _CAIM, 0.907), Variant("CAIM + MFCC", _MFCC, 0.911)],
}


def ablate(
    recordings: Sequence[Recording],
    recipe: Recipe,
    number: int,
    split: str,
    repeats: int,
    out: Path,
    folds: int | None = None,
) -> Json:
    """One table, measured in int8 on `split`, with no quality gate. Finished models are reused.

    With `folds`, every row is measured by a network that never met its subject. The recipe's own
    options hold for every variant.
    """
    rounds = cross_validation(recordings, folds) if folds else [("", list(recordings))]
    measured_on = "test" if folds else split
    held_out = [r for _, rows in rounds for r in rows if r.split == measured_on]
    runs: list[Runs] = []
    for variant in TABLES[number]:
        runs.append([])
        for seed in range(repeats):
            say(f"Table {number}: {variant.title}, seed {seed}")
            varied = replace(recipe, options=recipe.options | variant.options, seed=seed)
            runs[-1].append([])
            for name, rows in rounds:
                folder = out / "models" / f"{variant.name},seed={seed}" / name
                model = train([r for r in rows if r.split != "test"], varied, folder)
                runs[-1][-1] += predict(model, [r for r in rows if r.split == measured_on])
    schedule = {key: model.card.recipe[key] for key in ("preset", "epochs", "copies")}
    measured = compare(TABLES[number], runs, held_out)
    return {
        "format": FORMAT_VERSION,
        "table": number,
        "label": recipe.label,
        "split": f"{folds}-fold" if folds else split,
        "repeats": repeats,
        **schedule,
        **measured,
    }


def compare(
    variants: Sequence[Variant], runs: Sequence[Runs], held_out: Sequence[Recording]
) -> Json:
    """Each variant's figures, on the recordings that all of them could score."""
    kept = [i for i in range(len(held_out)) if all(run[i] for each in runs for run in each)]
    labels = np.array([held_out[i].label for i in kept])
    if len(set(labels.tolist())) < 2:
        raise UserError("the held-out recordings that can be scored must include both classes")
    subjects = [held_out[i].subject for i in kept]
    sources = np.array([held_out[i].source for i in kept])

    def column(each: Runs, field: str) -> Any:
        return np.array([[getattr(run[i], field) for i in kept] for run in each])

    rows: list[Json] = []
    for variant, each in zip(variants, runs, strict=True):
        scores, positives = column(each, "probability"), column(each, "positive")
        seeds = [
            metrics.binary_figures(labels, *run, subjects)
            for run in zip(scores, positives, strict=True)
        ]
        gain = metrics.auc_gain(labels, scores, column(runs[0], "probability"), subjects)
        rows.append(
            {
                **variant._asdict(),
                "figures": {name: _mean([seed[name] for seed in seeds]) for name in _SHOWN},
                "auc_gain": _mean([gain]) if rows else None,
                "auc_by_seed": [_rounded_mean([metrics.auc(labels, run)]) for run in scores],
                "auc_by_source": {
                    source: _rounded_mean(
                        [
                            metrics.auc(labels[sources == source], run[sources == source])
                            for run in scores
                        ]
                    )
                    for source in sorted(set(sources.tolist()))
                },
            }
        )
    return {
        "count": len(held_out),
        "scored": len(kept),
        "subjects": len(set(subjects)),
        "rows": rows,
    }


def _rounded_mean(values: Sequence[float | None]) -> float | None:
    return None if None in values else round(float(np.mean(np.array(values))), 4)


def _mean(estimates: Sequence[metrics.Estimate | None]) -> Json:
    return {
        field: _rounded_mean([estimate and getattr(estimate, field) for estimate in estimates])
        for field in metrics.Estimate._fields
    }


def table_markdown(table: Json) -> str:
    """An ablation's table, with its caption."""

    def gain_text(gain: Json | None) -> str:
        if gain is None:
            return ""
        interval = "" if gain["low"] is None else f" ({gain['low']:+.3f} to {gain['high']:+.3f})"
        return f"{gain['value']:+.3f}{interval}"

    lines = []
    for row in table["rows"]:
        cells = {"Model": row["title"]}
        cells |= {FIGURE_NAMES[name]: f"{row['figures'][name]['value']:.3f}" for name in _SHOWN}
        cells |= {
            "AUC": figure_text(row["figures"]["auc"]),
            "Gain on row 1": gain_text(row["auc_gain"]),
        }
        if table["repeats"] > 1:
            cells["Seeds' AUC"] = f"{min(row['auc_by_seed']):.3f}-{max(row['auc_by_seed']):.3f}"
        for source, auc in row["auc_by_source"].items() if len(row["auc_by_source"]) > 1 else ():
            cells[f"AUC, {source}"] = "-" if auc is None else f"{auc:.3f}"
        lines.append(cells | {"Paper's AUC (CAD)": f"{row['paper_auc']:.3f}"})
    seeds = f"mean of {table['repeats']} seeds" if table["repeats"] > 1 else "one seed"
    caption = (
        f"Table {table['table']} on {table['label']}: {table['scored']} of {table['count']} "
        f"{table['split']} recordings from {table['subjects']} subjects, with no quality gate; "
        f"preset {table['preset']}, epochs {table['epochs']}, copies {table['copies']}, {seeds}."
    )
    return (
        f"{caption}\n\n{table_text([list(lines[0]), *(list(line.values()) for line in lines)])}\n"
    )
