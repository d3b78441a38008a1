"""Chooses and scales named features, from training rows only."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from hsagent.analysis.inputs import find_input
from hsagent.models.card import InputCard, Scaling
from hstrainer.architectures.interface import Select


def declare_features(
    name: str, values: NDArray[np.floating], targets: NDArray[np.int64], select: Select | None
) -> InputCard:
    source = find_input(name)
    columns = list(range(len(source.feature_names)))
    if select is not None:
        chosen = select(name, source.feature_names, values.astype(np.float32), targets)
        columns = [int(column) for column in chosen]
    scaling = fit_scaling([source.feature_names[c] for c in columns], values[:, columns])
    return InputCard(name=name, shape=(len(columns),), scaling=scaling)


def fit_scaling(features: Sequence[str], values: NDArray[np.floating]) -> Scaling:
    values = values.astype(np.float64)
    small, typical, large = np.quantile(np.abs(values), [0.05, 0.5, 0.95], axis=0)
    # A feature with a long upper tail is taken as a logarithm, down to its small values.
    heavy_tailed = large - typical > 2 * (typical - small)
    unit = np.where(heavy_tailed, np.maximum(small, typical / 100), 10 * large)
    unit = np.array(_short(np.where(unit > 1e-30, unit, np.maximum(large, 1.0))))
    compressed = np.arcsinh(values / unit)
    centre, spread = compressed.mean(axis=0), compressed.std(axis=0)
    return Scaling(
        features=tuple(features),
        unit=_short(unit),
        centre=_short(centre),
        spread=_short(np.where(spread > 1e-5, spread, 1.0)),
    )


def _short(values: NDArray[np.float64]) -> tuple[float, ...]:
    return tuple(float(f"{value:.6g}") for value in values)
