"""Promotes a signed model whose exams in the field meet the rule for referral.

It loads no model and none of the analysis, so that a dashboard can call it.
"""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from hsagent.errors import UserError
from hsagent.messages.assessment import AgeGroup
from hsagent.messages.model_details import ModelDetails
from hsagent.messages.package import Package
from hsagent.messages.scope import Scope, reasons_by_age, uses_on_card
from hsagent.models.updates.signing import sign, verify
from hsagent.rules.evidence import RULE_VERSION, Verdict

_CARD_FILE = "model.json"
_FORMAT_WITH_AGES = 2


def card_in(package: Package) -> dict[str, Any]:
    """The parsed model card of a package."""
    try:
        return dict(json.loads(package.manifest.split(package.content)[_CARD_FILE]))
    except (KeyError, TypeError, ValueError):
        raise UserError("the package has no readable model card: sign the bundle again") from None


def promote(
    package: Package, verdicts: Mapping[AgeGroup, Verdict], key: Ed25519PrivateKey, serial: int
) -> Package:
    """The same weights and thresholds under a new card, which refers the age groups that passed.

    An age group that failed becomes `research`, and one that needs more diagnoses is unchanged.
    Raises UserError if none is promoted, or if `key` did not sign `package`.
    """
    try:
        manifest = verify(package.signed, key.public_key())
    except ValueError:
        raise UserError("this key did not sign the model: give the key that did") from None
    if serial <= manifest.serial:
        raise UserError(f"kiosks take only a serial above the model's own, {manifest.serial}")
    card = _promoted_card(card_in(package), verdicts, manifest.model)
    text = json.dumps(card, allow_nan=False).encode() + b"\n"
    model_id = f"{card['name']}@{hashlib.sha256(text).hexdigest()[:8]}"
    # A package of release 0.1.0 doesn't say what it needs, so the new one can't either.
    details = manifest.details and ModelDetails.of(
        model_id,
        Scope(
            label=manifest.label,
            uses=uses_on_card(card),
            needs_ecg=manifest.details.scope.needs_ecg,
        ),
    )
    files = manifest.split(package.content) | {_CARD_FILE: text}
    return sign(files, key, label=manifest.label, model=model_id, serial=serial, details=details)


def _promoted_card(
    card: dict[str, Any], verdicts: Mapping[AgeGroup, Verdict], model_id: str
) -> dict[str, Any]:
    if card.get("classes"):
        raise UserError(f"{model_id} has several classes, and only a yes-or-no model can refer")
    uses = uses_on_card(card)
    own = {group: verdicts[group] for group in uses if group in verdicts}
    # A fleet's rooms may all have been quiet, so they don't answer a failure in the standard ones.
    for group, tested in card.get("figures", {}).get("test", {}).items():
        if group in own and (failure := tested.get("failure_in_rooms")):
            own[group] = replace(own[group], status="fails", reason=failure)
    if not any(v.use == "referral" != uses[group] for group, v in own.items()):
        reasons = reasons_by_age(
            {g: "it refers already" if uses[g] == "referral" else v.reason for g, v in own.items()}
        )
        raise UserError(f"{model_id} can't be promoted: {reasons or 'none of its ages was judged'}")
    decided = {group: v for group, v in own.items() if v.status != "needs_more"}
    before = card.get("ages") or {g: {"threshold": card["recording"]["threshold"]} for g in uses}
    ages = {group: before[group] | {"use": use} for group, use in uses.items()}
    ages |= {group: ages[group] | verdict.age_fields() for group, verdict in decided.items()}
    figures = card.get("figures", {})
    field = {g: v.figures() | {"model": model_id, "rule": RULE_VERSION} for g, v in decided.items()}
    figures = figures | {
        "field": figures.get("field", {}) | field,
        "use": reasons_by_age({g: age.get("reason") or age["use"] for g, age in ages.items()}),
    }
    changes = {"use": "referral", "ages": ages, "figures": figures}
    return card | changes | {"format": max(card["format"], _FORMAT_WITH_AGES)}
