"""From windows' logits to a recording's findings, judged for the person's age."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hsagent.messages.ages import AGE_GROUPS
from hsagent.messages.assessment import AgeGroup, Assessment, Finding, OtherFinding
from hsagent.models.card import TRAIT_VALUES, Decision
from hsagent.models.roles import applies, can_refer, decides_for, not_for_age, stands_aside
from hsagent.models.runner import Model
from hsagent.rules import outcome

Logits = NDArray[np.float64]
Scores = Mapping[str, Sequence[NDArray[np.floating]]]  # By model ID, each window's outputs.
Answers = tuple[dict[str, Finding], dict[str, OtherFinding]]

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
    """The rules' log-odds, for each element of an array."""
    return np.vectorize(outcome.log_odds, otypes=[np.float64])(probability)


def probability_of(logit: float) -> float:
    probability = 0.5 + 0.5 * np.tanh(logit / 2)
    return round(float(np.clip(probability, _LEAST, 1 - _LEAST)), _DECIMALS)


@dataclass(frozen=True)
class _Opinion:
    """What one model, or the average of several with one label, made of a recording."""

    models: list[Model]
    logits: Logits
    traits: dict[str, str]


def answers(models: Sequence[Model], scores: Scores) -> Answers:
    """A recording's findings and other findings, for a person of unknown age.

    Models are averaged only if they decide for the same people, so that `for_age` can judge the
    findings again, and a research model never moves a referral model's answer.
    """
    alike: dict[object, list[_Opinion]] = {}
    live = {model.id for model in models if not model.shadow}
    for model in models:
        if len(scores.get(model.id, ())) and not (model.shadow and model.id in live):
            role = model.id if model.shadow else tuple(decides_for(model, g) for g in AGE_GROUPS)
            alike.setdefault((model.label, role), []).append(_opinion(model, scores[model.id]))
    return _arranged([_mean(group) for group in alike.values()], models, None)


def combine(models: Sequence[Model], scores: Scores) -> dict[str, Finding]:
    """One finding a label, for a person of unknown age. A label with no scores is left out."""
    return answers(models, scores)[0]


def averaged(models: Sequence[Model], scores: Scores, age_group: AgeGroup | None) -> Finding | None:
    """The average of one label's models whatever their use, as an evaluation measures them."""
    opinions = [_opinion(m, scores[m.id]) for m in models if len(scores.get(m.id, ()))]
    return _finding(_mean(opinions), age_group) if opinions else None


def for_age(
    assessment: Assessment, models: Sequence[Model], age_group: AgeGroup | None
) -> Assessment:
    """The assessment with this age group's thresholds, and without models for other ages."""
    if assessment.practice:
        return assessment
    loaded = {model.id: model for model in sorted(models, key=lambda model: not model.shadow)}
    opinions = []
    for finding in [*assessment.findings.values(), *assessment.other_findings.values()]:
        group = [loaded[id_] for id_ in finding.model.split("+") if id_ in loaded]
        if _is_known(finding, loaded) and all(applies(model, age_group) for model in group):
            traits: dict[str, str] = {n: v for n in TRAIT_VALUES if (v := getattr(finding, n))}
            opinions.append(_Opinion(group, _logits_of(finding, group[0].card.classes), traits))
    findings, others = _arranged(opinions, models, age_group)
    # A finding from a model that is not loaded can't be judged again, and must not be lost.
    findings = outcome.highest(
        [findings, {k: f for k, f in assessment.findings.items() if not _is_known(f, loaded)}]
    )
    others |= {k: f for k, f in assessment.other_findings.items() if not _is_known(f, loaded)}
    skipped = assessment.skipped | not_for_age(models, age_group)
    judged = {"findings": findings, "other_findings": others, "skipped": skipped}
    return assessment.model_copy(update=judged | {"age_group": age_group})


def _is_known(finding: Finding, loaded: Mapping[str, Model]) -> bool:
    return all(id_ in loaded for id_ in finding.model.split("+"))


def _opinion(model: Model, windows: Sequence[NDArray[np.floating]]) -> _Opinion:
    card, outputs = model.card, np.asarray(windows, np.float64).reshape(len(windows), -1)
    logits = calibrated(outputs if card.classes else outputs[:, :1], card.recording)
    return _Opinion([model], logits, card.traits_in(outputs.mean(axis=0)))


def _mean(opinions: Sequence[_Opinion]) -> _Opinion:
    """Log-odds are averaged over the models. A trait stands only if none of them disputes it."""
    counts = [len(opinion.models) for opinion in opinions]
    told = {name: {o.traits[name] for o in opinions if name in o.traits} for name in TRAIT_VALUES}
    return _Opinion(
        [model for opinion in opinions for model in opinion.models],
        np.average([opinion.logits for opinion in opinions], axis=0, weights=counts),
        {name: values.pop() for name, values in told.items() if len(values) == 1},
    )


def _logits_of(finding: Finding, classes: tuple[str, ...] | None) -> Logits:
    if classes and finding.probabilities:
        return np.log([max(finding.probabilities[name], _LEAST) for name in classes])
    return log_odds([finding.probability])


def _arranged(
    opinions: Sequence[_Opinion], loaded: Sequence[Model], age_group: AgeGroup | None
) -> Answers:
    """A label belongs to the models that decide it. Failing those, to one that refers others."""
    findings: dict[str, Finding] = {}
    others: dict[str, OtherFinding] = {}
    for label in dict.fromkeys(opinion.models[0].label for opinion in opinions):
        own = [opinion for opinion in opinions if opinion.models[0].label == label]
        if deciders := [o for o in own if decides_for(o.models[0], age_group)]:
            findings[label] = _finding(_mean(deciders), age_group)
        rest = [o for o in own if not decides_for(o.models[0], age_group)]
        for opinion in sorted(rest, key=lambda o: o.models[0].card.use != "referral"):
            finding, first = _finding(opinion, age_group), opinion.models[0]
            if label in findings or stands_aside(first, loaded, age_group):
                others[finding.model] = OtherFinding(
                    **finding.model_dump(), label=label, shadow=first.shadow
                )
            else:
                findings[label] = finding
    return findings, others


def _finding(opinion: _Opinion, age_group: AgeGroup | None) -> Finding:
    models, first = opinion.models, opinion.models[0].card
    populations = dict.fromkeys(m.card.population for m in models if m.card.population)
    decides = all(decides_for(model, age_group) for model in models)
    fields: dict[str, Any] = {
        "use": "referral" if decides else "research",
        "model": "+".join(model.id for model in models),
        "population": ", ".join(populations) or None,
        "ages": [group for group in AGE_GROUPS if all(applies(m, group) for m in models)],
        "accuracy": first.accuracy_for(age_group) if len(models) == 1 else None,
    }
    if not decides and all(map(can_refer, models)):
        fields["withheld"] = "other_age" if age_group else "age_unknown"
    if classes := first.classes:
        shares = np.exp(opinion.logits - opinion.logits.max())
        shares = (shares / shares.sum()).round(_DECIMALS)
        best = int(shares.argmax())
        fields["class"] = classes[best]
        fields["probabilities"] = dict(zip(classes, shares.tolist(), strict=True))
        fields["probability"] = float(shares[best])
        fields["positive"] = classes[best] != first.normal_class
        return Finding.model_validate(fields)
    probability, threshold = probability_of(opinion.logits[0]), _threshold(models, age_group)
    fields |= {"probability": probability, "threshold": threshold}
    # With the age unknown, the finding may yet turn positive for the person's own age group.
    if any(probability >= _threshold(models, age_group or group) for group in AGE_GROUPS):
        fields |= opinion.traits
    return Finding.model_validate(fields | {"positive": probability >= threshold})


def _threshold(models: Sequence[Model], age_group: AgeGroup | None) -> float:
    """Several models' thresholds are averaged as log-odds, as their scores are."""
    each = []
    for card in (model.card for model in models):
        own = {group: age.threshold or 0.0 for group, age in (card.ages or {}).items()}
        each.append(outcome.threshold_for(own, age_group) if own else card.recording.threshold or 0)
    return each[0] if len(each) == 1 else probability_of(log_odds(each).mean())
