"""Sums attributions into what a reader can use: by time, by heart state and by named feature."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from hsagent.analysis import RATE_HZ
from hsagent.analysis.inputs.beat import PHASES_IN_STATE, STATE_OF_PHASE
from hsagent.analysis.records import STATES, Window
from hsagent.models.runner import Model
from hstrainer.explanation.moments import Moment

if TYPE_CHECKING:
    from hstrainer.explanation.gradients import Attribution

STEP_S = 0.02
BEAT_INPUT = "beat_profile"  # By phase of the cycle, band and statistic.
ECG_BEAT = "ecg_beat"  # A median beat, which has no place in the window's time.

Json = dict[str, Any]


def account_of(model: Model, moment: Moment, attribution: "Attribution") -> Json:
    """All amounts are logits. Positive ones speak for the label, or for the chosen class."""
    values, window = attribution.values, moment.window
    features = [
        {"name": name, "attribution": _rounded(amount), "deviations": _rounded(scaled)}
        for declared in model.card.inputs
        if declared.scaling
        for name, amount, scaled in zip(
            declared.scaling.features,
            values[declared.name],
            moment.tensors[declared.name],
            strict=True,
        )
    ]
    # An input of two axes is time by channel; one of three is an image.
    steps = round(model.window.length_s / STEP_S)
    in_time = [each for name, each in values.items() if each.ndim == 2 and name != ECG_BEAT]
    series = [_in_steps(each.sum(axis=1), steps) for each in in_time]
    over_time = np.sum(series, axis=0) if series else np.zeros(0)
    times_s = window.start_s + (np.arange(len(over_time)) + 0.5) * STEP_S
    by_state = dict.fromkeys(STATES if series else (), 0.0)
    for start_s, end_s, state in moment.segments if series else ():
        by_state[state] += over_time[(times_s >= start_s) & (times_s < end_s)].sum()
    if series:
        by_state["outside whole cycles"] = over_time.sum() - sum(by_state.values())
    if BEAT_INPUT in values:
        by_phase = values[BEAT_INPUT].sum(axis=(1, 2))
        over_time = _over_cycles(by_phase, window, steps) + (over_time if series else 0)
        for state, amount in zip(STATES, np.bincount(STATE_OF_PHASE, by_phase), strict=True):
            by_state[state] = by_state.get(state, 0.0) + amount
    return {
        "file": moment.path.name,
        "finding": moment.finding.model_dump(by_alias=True, exclude_none=True),
        "refusal": moment.refusal,
        "start_s": window.start_s,
        "output": _rounded(attribution.output),
        "background_output": _rounded(attribution.background_output),
        "attributed": _rounded(attribution.total),
        "complete": attribution.complete,
        "by_input": {name: _rounded(each.sum()) for name, each in values.items()},
        "by_state": {state: _rounded(amount) for state, amount in by_state.items()},
        "features": sorted(features, key=lambda feature: -abs(feature["attribution"])),
        "step_s": STEP_S,
        "over_time": [_rounded(amount) for amount in over_time],
    }


def rank_features(accounts: Sequence[Json]) -> list[Json]:
    """By the mean size of each feature's attribution, largest first."""
    sizes: dict[str, list[float]] = {}
    for account in accounts:
        for feature in account["features"]:
            sizes.setdefault(feature["name"], []).append(abs(feature["attribution"]))
    means = {name: _rounded(np.mean(found)) for name, found in sizes.items()}
    return [
        {"name": name, "mean_size": means[name]} for name in sorted(means, key=lambda n: -means[n])
    ]


def _in_steps(amounts: NDArray[np.float64], steps: int) -> NDArray[np.float64]:
    """The same total, spread over `steps` equal parts."""
    running = np.concatenate([[0], np.cumsum(amounts)])
    return np.diff(np.interp(np.linspace(0, len(amounts), steps + 1), range(len(running)), running))


def _over_cycles(by_phase: NDArray[np.float64], window: Window, steps: int) -> NDArray[np.float64]:
    """The typical beat's attribution, shared equally among the cycles that were pooled into it."""
    through_cycle = np.cumsum([0, *np.repeat(1 / np.array(PHASES_IN_STATE), PHASES_IN_STATE)])
    running = np.concatenate([[0], np.cumsum(by_phase)]) / len(window.cycles)
    step_edges = window.start + np.arange(steps + 1) * STEP_S * RATE_HZ
    total = np.zeros(steps)
    for cycle in window.cycles:
        phase_edges = cycle.start + np.interp(through_cycle, range(5), cycle.bounds)
        total += np.diff(np.interp(step_edges, phase_edges, running))
    return total


def _rounded(amount: Any) -> float:
    return round(float(amount), 5)
