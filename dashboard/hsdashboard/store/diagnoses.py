"""What a clinician can record, and what a diagnosis says about each label that models answer."""

from collections.abc import Collection
from typing import Literal, get_args

Review = Literal["new", "reviewed", "confirmed", "not_confirmed", "did_not_attend", "repeat"]
Heard = Literal[
    "normal", "systolic_murmur", "diastolic_murmur", "both_murmurs", "other_sound", "unclear"
]
Basis = Literal["echo", "angiography", "examination"]
ValveDisease = Literal[
    "aortic_stenosis",
    "aortic_regurgitation",
    "mitral_stenosis",
    "mitral_regurgitation",
    "tricuspid_disease",
    "pulmonary_valve_disease",
]
Diagnosis = Literal[ValveDisease, "congenital", "cad", "other_disease", "none"]

# Pages and exports take their words from here, so that they agree.
REVIEWS = {
    "new": "To review",
    "reviewed": "Awaiting outcome",
    "confirmed": "Condition confirmed",
    "not_confirmed": "No condition found",
    "did_not_attend": "Did not attend",
    "repeat": "Repeat or test",
}
_WORDS = {
    "cad": "CAD",
    "congenital": "Congenital heart disease",
    "tricuspid_disease": "Tricuspid valve disease",
    "other_disease": "Other heart disease",
    "none": "No heart disease",
    "normal": "Normal heart sounds",
    "both_murmurs": "Systolic and diastolic murmurs",
    "other_sound": "Another abnormal sound",
    "unclear": "Could not tell",
    "structural": "Valve or congenital disease",
}

VALVE_DISEASES: tuple[str, ...] = get_args(ValveDisease)
DIAGNOSES: tuple[Diagnosis, ...] = get_args(Diagnosis)
# Each label, with the diagnoses that make it positive.
CONDITIONS: dict[str, tuple[str, ...]] = {
    "abnormal": tuple(name for name in DIAGNOSES if name != "none"),
    "structural": (*VALVE_DISEASES, "congenital"),
    "valve_disease": VALVE_DISEASES,
    **{name: (name,) for name in ("cad", *VALVE_DISEASES, "congenital")},
}


def in_words(code: str) -> str:
    return REVIEWS.get(code) or _WORDS.get(code) or code[:1].upper() + code[1:].replace("_", " ")


def condition_for(label: str) -> str | None:
    """The condition that a model with this label is judged against, if there is one.

    A murmur model refers people in order to find structural disease, so that is its measure.
    """
    condition = "structural" if label == "murmur" else label
    return condition if condition in CONDITIONS else None


def has_condition(condition: str, diagnoses: Collection[str]) -> bool:
    return any(name in diagnoses for name in CONDITIONS[condition])


def has_murmur(heard: Heard | None, diagnoses: Collection[str]) -> bool:
    """What the clinician heard or, where they did not say, whether there is structural disease."""
    if heard in (None, "unclear"):
        return has_condition("structural", diagnoses)
    return heard in ("systolic_murmur", "diastolic_murmur", "both_murmurs")
