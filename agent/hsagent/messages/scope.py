"""What a model covers, and what a change of models would leave uncovered."""

from collections.abc import Iterable, Mapping
from typing import Any

from hsagent.messages.ages import AGE_GROUPS, ages_named_in
from hsagent.messages.assessment import AgeGroup, Message, Use

PEOPLE: dict[AgeGroup, str] = {"child": "children", "adult": "adults"}


class Scope(Message):
    """The check that a model makes, its use for each age group that it fits, and what it needs."""

    label: str
    uses: dict[AgeGroup, Use]
    needs_ecg: bool = False


def uses_on_card(fields: Mapping[str, Any]) -> dict[AgeGroup, Use]:
    """A model's use by age group, from the parsed `model.json` of any bundle format."""
    ages = fields.get("ages")
    if ages is None:
        ages = dict.fromkeys(ages_named_in(fields.get("population")), fields)
    return {
        group: "referral"
        if fields.get("use") == ages[group].get("use") == "referral"
        else "research"
        for group in AGE_GROUPS
        if group in ages
    }


def people_named(groups: Iterable[AgeGroup]) -> str:
    """Age groups in words, as in "children and adults"."""
    return " and ".join(PEOPLE[group] for group in groups)


def reasons_by_age(reasons: Mapping[AgeGroup, str]) -> str:
    """Why a model has its use for each age group, as one sentence."""
    return "; ".join(f"for {PEOPLE[g]}, {reasons[g]}" for g in AGE_GROUPS if g in reasons)


def losses(before: Iterable[Scope], after: Iterable[Scope], has_ecg: bool) -> list[str]:
    """What a kiosk could do with the models `before` and not with those `after`, in words.

    Models in shadow belong in neither list.
    """
    after = list(after)
    had, has = _covered(before, has_ecg), _covered(after, has_ecg)
    lost = []
    for label, uses in had.items():
        kept = has.get(label, {})
        if not kept:
            idle = not has_ecg and any(s.label == label and s.needs_ecg for s in after)
            why = ": the model needs an ECG, and the kiosk has none" if idle else ""
            lost.append(f"{label} would no longer be checked{why}")
            continue
        if gone := [group for group in uses if group not in kept]:
            lost.append(f"{label} would no longer be checked in {people_named(gone)}")
        demoted = [g for g, use in uses.items() if use == "referral" and kept.get(g) == "research"]
        if demoted:
            lost.append(f"{label} would no longer refer {people_named(demoted)}")
    return lost


def _covered(scopes: Iterable[Scope], has_ecg: bool) -> dict[str, dict[AgeGroup, Use]]:
    covered: dict[str, dict[AgeGroup, Use]] = {}
    for scope in scopes:
        if scope.needs_ecg and not has_ecg:
            continue
        for group, use in scope.uses.items():
            uses = covered.setdefault(scope.label, {})
            if uses.get(group) != "referral":
                uses[group] = use
    return covered
