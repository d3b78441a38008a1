"""Fits the gate's trees, its reasons and its threshold."""

import logging
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.ensemble import GradientBoostingClassifier
from sklearn.linear_model import LogisticRegression

from hsagent.analysis import ANALYSIS_VERSION
from hsagent.analysis.quality import beats
from hsagent.analysis.quality.gate import Gate
from hsagent.analysis.quality.measures import FLOOR_MEASURES, SPECTRUM_MEASURES
from hsagent.analysis.records import Quality, Signal
from hsagent.errors import UserError
from hstrainer.analysis.gate_cases import LUNGS
from hstrainer.analysis.gate_windows import Hearing

log = logging.getLogger(__name__)

PASS_RATE = 0.95  # A threshold that passes fewer good validation recordings draws a warning.
_LEAST_THRESHOLD = 0.65  # Below it, more sounds with no heart in them pass.
_FALSE_PASS_RATE = 0.01
# The emission network's mean log-odds, by which a window of someone's lungs is labelled.
_NO_HEARTBEAT, _PLAIN_HEARTBEAT = -1.0, 2.5
_DEPTH = 5
# An unlabelled stretch is often noisy, but is sometimes only where the labelling stopped.
_UNLABELLED_WEIGHT = 0.15


def _examples(hearing: Hearing) -> Iterator[tuple[Signal, str | None, float]]:
    """Each window's measures, fault ("" if it has one of no known kind) and weight."""
    case = hearing.case
    # Otherwise the longest recordings would set the standard.
    weight = case.weight * min(1.0, 5 / max(len(hearing.windows), 1))
    for window, measures in zip(hearing.windows, hearing.measures, strict=True):
        if measures is None:
            continue
        if case.groups[0].startswith(LUNGS):
            # Refusing the hearts in these would teach the trees to refuse their stethoscope.
            heartbeat = measures[beats.HEARTBEAT]
            if not _NO_HEARTBEAT < heartbeat < _PLAIN_HEARTBEAT:
                yield measures, None if heartbeat > 0 else case.fault, weight
            continue
        if case.labels is None:
            yield measures, case.fault, weight
            continue
        rows = case.labels[case.labels[:, 2] > 0, :2]
        inside = rows.clip(window.start_s, window.start_s + window.duration_s)
        labelled = np.diff(inside).sum() / window.duration_s
        if labelled > 0.75:
            yield measures, None, weight
        elif labelled < 0.05 and len(rows) and case.weight == 1:
            yield measures, "", weight * _UNLABELLED_WEIGHT


def flatten_tree(tree: Any, rate: float) -> tuple[list[int], list[float], list[float]]:
    """A fitted tree as a full one. A leaf above the bottom is copied down to it."""
    level, measures, values = [0], [], []
    for _ in range(_DEPTH):
        below = []
        for node in level:
            is_leaf = tree.children_left[node] < 0
            measures.append(0 if is_leaf else int(tree.feature[node]))
            values.append(0.0 if is_leaf else float(tree.threshold[node]))
            below += (
                [node] * 2 if is_leaf else [tree.children_left[node], tree.children_right[node]]
            )
        level = below
    return measures, values, [rate * tree.value[node].item() for node in level]


def fit_gate(training: Sequence[Hearing], validation: Sequence[Hearing]) -> Gate:
    rows = [example for hearing in training for example in _examples(hearing)]
    if len({fault for _, fault, _ in rows} - {""}) < 4 or all(f is not None for _, f, _ in rows):
        raise UserError("the gate needs 20 or more train rows with `quality` 1 or `segments`")
    measures = np.array([row[0] for row in rows])
    faults, weights = [row[1] for row in rows], np.array([row[2] for row in rows])
    trees = GradientBoostingClassifier(
        n_estimators=300,
        learning_rate=0.07,
        max_depth=_DEPTH,
        min_samples_leaf=20,
        subsample=0.5,
        max_features=8,
        init="zero",
        random_state=0,
    ).fit(
        measures[:, : beats.COUNT + FLOOR_MEASURES + SPECTRUM_MEASURES],
        [fault is None for fault in faults],
        weights,
    )
    flat = [flatten_tree(tree.tree_, trees.learning_rate) for tree in trees.estimators_[:, 0]]

    # The canceller names hum. What it leaves of one is like any other idle sound.
    faults = [None if fault == "hum" else fault for fault in faults]
    named = np.array([bool(fault) for fault in faults])
    mean, deviation = measures[named].mean(axis=0), measures[named].std(axis=0) + 1e-6
    reasons = LogisticRegression(C=0.3, max_iter=500, class_weight="balanced")
    reasons.fit((measures[named] - mean) / deviation, [fault for fault in faults if fault])
    gate = Gate(
        split_measures=np.array([tree[0] for tree in flat]),
        split_values=np.array([tree[1] for tree in flat]),
        leaves=np.array([tree[2] for tree in flat]),
        threshold=0.5,
        faults=reasons.classes_.tolist(),
        fault_weights=reasons.coef_ / deviation,
        fault_biases=reasons.intercept_ - reasons.coef_ @ (mean / deviation),
        analysis_version=ANALYSIS_VERSION,
    )
    gate = Gate.from_json(gate.to_json())  # Rounded as it will be stored.
    return replace(gate, threshold=_threshold(gate, validation))


def _threshold(gate: Gate, validation: Sequence[Hearing]) -> float:
    """The most lenient one allowed that passes at most 1% of the sounds with no heart."""
    good = [(h, h.qualities(gate)) for h in validation if "good" in h.case.groups]
    if not good:
        raise UserError("the gate's threshold needs val rows with `quality` 1 or `segments`")
    heartless = [(h, h.qualities(gate)) for h in validation if h.case.heartless]
    for threshold in np.arange(round(100 * _LEAST_THRESHOLD), 96) / 100:
        if _passed(heartless, threshold) <= _FALSE_PASS_RATE:
            break
    if (passed := _passed(good, threshold)) < PASS_RATE:
        log.warning("The gate passes only %.0f%% of the good val recordings.", 100 * passed)
    return float(threshold)


def _passed(scored: Sequence[tuple[Hearing, list[Quality]]], threshold: float) -> float:
    faults = [
        hearing.fault([Quality(q.score, None if q.score >= threshold else "noise") for q in judged])
        for hearing, judged in scored
    ]
    return faults.count(None) / max(len(faults), 1)


def pass_rates(gate: Gate, hearings: Sequence[Hearing]) -> list[dict[str, object]]:
    """For each group of cases, how many pass and which reason the others get most."""
    groups: dict[str, list[str | None]] = defaultdict(list)
    for hearing in hearings:
        fault = hearing.fault(hearing.qualities(gate))
        for group in hearing.case.groups:
            groups[group].append(fault)
    return [
        {
            "group": group,
            "recordings": len(faults),
            "passed": faults.count(None),
            "rate": round(faults.count(None) / len(faults), 3),
            "usual_fault": max(sorted(filter(None, faults)), key=faults.count, default=None),
        }
        for group, faults in sorted(groups.items())
    ]
