"""From windows' logits to a recording's findings, and from the sites' findings to an exam's."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hsagent.messages.assessment import Finding
from hsagent.models.card import Decision
from hsagent.models.runner import Model

Logits = NDArray[np.float64]

# Findings carry this many decimals, and never claim certainty.
_DECIMALS = 6
_LEAST = 10.0**-_DECIMALS


def pool(logits: ArrayLike, sharpness: float) -> Logits:
    """Log-mean-exp over the first axis. Unlike a maximum, it does not grow with the count."""
    values = np.asarray(logits, np.float64)
    if sharpness == 0:
        return values.mean(axis=0)
    scaled = sharpness * values
    top = scaled.max(axis=0)
    return (top + np.log(np.exp(scaled - top).mean(axis=0))) / sharpness


def calibrated(logits: ArrayLike, decision: Decision) -> Logits:
    return decision.slope * pool(logits, decision.sharpness) + decision.intercept


def log_odds(probability: ArrayLike) -> Logits:
    bounded = np.clip(np.asarray(probability, np.float64), _LEAST, 1 - _LEAST)
    return np.log(bounded / (1 - bounded))


def probability_of(logit: float) -> float:
    probability = 0.5 + 0.5 * np.tanh(logit / 2)
    return round(float(np.clip(probability, _LEAST, 1 - _LEAST)), _DECIMALS)


def combine(
    models: Sequence[Model], scores: Mapping[str, Sequence[NDArray[np.floating]]]
) -> dict[str, Finding]:
    """One finding a label, from each model's window logits. A label with none is left out."""
    scored = [model for model in models if len(scores.get(model.id, ()))]
    return {
        label: _finding(
            group,
            [calibrated(scores[model.id], model.card.recording) for model in group],
            [model.card.recording for model in group],
        )
        for label, group in _by_label(scored).items()
    }


def combine_sites(
    models: Sequence[Model], site_findings: Sequence[Mapping[str, Finding]]
) -> dict[str, Finding]:
    """One finding a label for a whole exam. A single site's finding stands as it is."""
    combined = {}
    for label in dict.fromkeys(label for site in site_findings for label in site):
        found = [site[label] for site in site_findings if label in site]
        made_by = {name for finding in found for name in finding.model.split("+")}
        group = [model for model in models if model.id in made_by]
        if len(found) == 1 or len(group) < len(made_by):
            # An exam resumed after its model was replaced has lost that model's pooling. The
            # most worrying site then speaks for it, which can't hide a referral.
            combined[label] = max(found, key=_concern)
            continue
        logits = [_logits_of(finding, group[0].card.classes) for finding in found]
        decisions = [model.card.exam for model in group]
        combined[label] = _finding(group, [calibrated(logits, d) for d in decisions], decisions)
    return combined


def _concern(finding: Finding) -> tuple[bool, bool, float]:
    return finding.positive and finding.use == "referral", finding.positive, finding.probability


def _logits_of(finding: Finding, classes: tuple[str, ...] | None) -> Logits:
    if classes and finding.probabilities:
        return np.log([max(finding.probabilities[name], _LEAST) for name in classes])
    return log_odds([finding.probability])


def _by_label(models: Sequence[Model]) -> dict[str, list[Model]]:
    groups: dict[str, list[Model]] = {}
    for model in models:
        groups.setdefault(model.label, []).append(model)
    return groups


def _finding(models: list[Model], logits: list[Logits], decisions: list[Decision]) -> Finding:
    """Models that share a label are averaged as log-odds, and so are their thresholds."""
    mean = np.mean(logits, axis=0)
    cards = [model.card for model in models]
    populations = dict.fromkeys(card.population for card in cards if card.population)
    fields: dict[str, object] = {
        "use": "referral" if all(card.use == "referral" for card in cards) else "research",
        "model": "+".join(model.id for model in models),
        "population": ", ".join(populations) or None,
    }
    if classes := cards[0].classes:
        shares = np.exp(mean - mean.max())
        shares = (shares / shares.sum()).round(_DECIMALS)
        best = int(shares.argmax())
        fields["class"] = classes[best]
        fields["probabilities"] = dict(zip(classes, shares.tolist(), strict=True))
        fields["probability"] = float(shares[best])
        fields["positive"] = classes[best] != cards[0].normal_class
    else:
        thresholds = np.array([decision.threshold for decision in decisions], np.float64)
        threshold = float(thresholds[0])
        if len(thresholds) > 1:
            threshold = probability_of(log_odds(thresholds).mean())
        probability = probability_of(mean[0])
        fields |= {"probability": probability, "threshold": threshold}
        fields["positive"] = probability >= threshold
    return Finding.model_validate(fields)
