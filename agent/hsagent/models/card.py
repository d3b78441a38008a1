"""`model.json`: everything about a model but its weights. A bundle is a folder with both."""

import hashlib
import json
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field, PositiveFloat, ValidationError, model_validator

from hsagent.analysis import ANALYSIS_VERSION
from hsagent.errors import UserError
from hsagent.messages.assessment import Accuracy, AgeGroup
from hsagent.messages.scope import uses_on_card

FORMAT_VERSION = 2
CARD_FILE = "model.json"
WEIGHTS_FILE = "model.tflite"
BUNDLE_FILES = (CARD_FILE, WEIGHTS_FILE)
LARGEST_FILE_BYTES = 200_000_000
NAME_PATTERN = r"^[A-Za-z0-9][A-Za-z0-9_.-]{0,63}$"

TraitName = Literal["timing", "loudness"]
# Below a trait's cut, and from it upwards.
TRAIT_VALUES: dict[TraitName, tuple[str, str]] = {
    "timing": ("systolic", "diastolic"),
    "loudness": ("soft", "loud"),
}

# All of a vector's features share one int8 scale, so an outlier must not stretch it.
_CLIP_DEVIATIONS = 4.0


class _Part(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class Scaling(_Part):
    """The named features that a model takes, each as `(asinh(x / unit) - centre) / spread`.

    A small unit makes that a logarithm, for heavy-tailed ratios; a large one leaves it linear.
    """

    features: tuple[str, ...]
    unit: tuple[PositiveFloat, ...]
    centre: tuple[float, ...]
    spread: tuple[PositiveFloat, ...]

    @model_validator(mode="after")
    def _one_value_per_feature(self) -> Self:
        if {len(self.unit), len(self.centre), len(self.spread)} != {len(self.features)}:
            raise ValueError("needs one unit, centre and spread for each feature")
        return self

    @cached_property
    def _rows(self) -> NDArray[np.float64]:
        return np.array([self.unit, self.centre, self.spread])

    def apply(self, values: NDArray[np.floating]) -> NDArray[np.float32]:
        unit, centre, spread = self._rows
        scaled = (np.arcsinh(values / unit) - centre) / spread
        return np.clip(scaled, -_CLIP_DEVIATIONS, _CLIP_DEVIATIONS).astype(np.float32)


class InputCard(_Part):
    """One input of the network, by the name that the analysis gives it."""

    name: str
    shape: tuple[int, ...]  # As the network takes it: after feature selection, with no batch axis.
    scaling: Scaling | None = None


class WindowCard(_Part):
    """The stretches of a recording that the model scores."""

    length_s: float = Field(ge=0.5, le=60)
    hop_s: float = Field(ge=0.1, le=60)
    shortest_s: float = Field(gt=0, le=60)
    pooled: bool = False


class Decision(_Part):
    """How several logits become one calibrated probability, and where that turns positive."""

    sharpness: float = 0.0  # 0 takes their mean; the higher, the nearer to their maximum.
    slope: PositiveFloat = 1.0
    intercept: float = 0.0
    threshold: Annotated[float, Field(ge=0, le=1)] | None = None  # None with several classes.


class AgeCard(_Part):
    """How a model is used for one age group. A site and an exam share the threshold."""

    use: Literal["referral", "research"]
    threshold: Annotated[float, Field(ge=0, le=1)] | None = None  # None with several classes.
    # By exam, on people who set neither the weights nor the threshold. An exam that was not
    # assessed counts against both, except on cards that don't give the shares not assessed.
    sensitivity: Annotated[float, Field(ge=0, le=1)] | None = None
    specificity: Annotated[float, Field(ge=0, le=1)] | None = None
    ill_not_assessed: Annotated[float, Field(ge=0, le=1)] | None = None
    healthy_not_assessed: Annotated[float, Field(ge=0, le=1)] | None = None
    people: int = Field(default=0, ge=0)
    reason: str | None = None  # Why it has this use.
    caveat: str | None = None  # How the choice of who was diagnosed bears on the figures.


class Trait(_Part):
    """A further output of the network, which describes a positive finding.

    Its windows' logits are averaged. From `cut` upwards, `timing` is diastolic and `loudness` loud.
    """

    output: int = Field(ge=1)
    cut: float = 0.0


class PartialTrait(Trait):
    """A trait of which only one value is reliable. For the other, nothing is reported."""

    value: str


class Card(_Part):
    """A model card: what the model takes, how its outputs are read, whom it is for, and why."""

    format: int = FORMAT_VERSION
    name: str = Field(pattern=NAME_PATTERN)
    label: str = Field(min_length=1, max_length=64)
    classes: tuple[str, ...] | None = None  # None for a yes-or-no label.
    normal_class: str | None = None
    use: Literal["referral", "research"]
    population: str | None = None
    ages: dict[AgeGroup, AgeCard] | None = None  # None in format 1, which has only `population`.
    traits: dict[TraitName, Trait] = {}
    # Apart from `traits`, since release 0.2.0 reports both values of whatever is listed there.
    partial_traits: dict[TraitName, PartialTrait] = {}
    names_loudest_site: bool = False  # Whether an exam's highest score marks the loudest site.
    architecture: str
    precision: str
    analysis_version: int
    window: WindowCard
    inputs: tuple[InputCard, ...] = Field(min_length=1)
    recording: Decision  # From windows to a recording.
    exam: Decision  # Read by release 0.1.0 only: an exam's finding is now its highest site's.
    self_test: tuple[float, ...]  # The logits for `runner.self_test_tensors`.
    sha256: str  # Of model.tflite.
    credits: tuple[str, ...] = ()
    recipe: dict[str, Any] = {}
    figures: dict[str, Any] = {}
    trained_on: tuple[str, ...] = ()  # Hashes, by which an evaluation spots rows already met.

    @model_validator(mode="after")
    def _fits_its_classes(self) -> Self:
        traits = [*self.traits.values(), *self.partial_traits.values()]
        outputs = 1 + max((trait.output for trait in traits), default=0)
        # A yes-or-no network may have outputs for traits that its card does not offer.
        tested = len(self.self_test)
        if tested != len(self.classes) if self.classes else tested < outputs:
            raise ValueError("self_test needs one value for each output")
        if not self.classes and None in (self.recording.threshold, self.exam.threshold):
            raise ValueError("a yes-or-no model needs its thresholds")
        if self.classes and traits:
            raise ValueError("only a yes-or-no model can have traits")
        for name, trait in self.partial_traits.items():
            if name in self.traits or trait.value not in TRAIT_VALUES[name]:
                raise ValueError(f"a partial {name} needs a known value, and no place in traits")
        return self

    @model_validator(mode="after")
    def _fits_its_ages(self) -> Self:
        if self.ages is None:
            return self
        if not self.ages:
            raise ValueError("ages needs at least one age group")
        if self.use == "referral" and all(age.use != "referral" for age in self.ages.values()):
            raise ValueError("use is referral, but not for any of its ages")
        if not self.classes and any(age.threshold is None for age in self.ages.values()):
            raise ValueError("a yes-or-no model needs a threshold for each of its ages")
        return self

    @property
    def age_cards(self) -> dict[AgeGroup, AgeCard]:
        """The age groups that the model is for. In format 1 they are read from `population`."""
        uses = uses_on_card(self.model_dump(include={"use", "population", "ages"}))
        if self.ages is None:
            threshold = self.recording.threshold
            return {group: AgeCard(use=use, threshold=threshold) for group, use in uses.items()}
        return {g: self.ages[g].model_copy(update={"use": use}) for g, use in uses.items()}

    def traits_in(self, outputs: NDArray[np.floating]) -> dict[str, str]:
        """The traits that may be reported, from the mean of the windows' outputs."""
        found: dict[str, str] = {}
        for name, trait in (self.traits | self.partial_traits).items():
            value = TRAIT_VALUES[name][int(outputs[trait.output] >= trait.cut)]
            if not isinstance(trait, PartialTrait) or value == trait.value:
                found[name] = value
        return found

    def accuracy_for(self, age_group: AgeGroup | None) -> Accuracy | None:
        """How often the model is right, if the card says so for this age group."""
        if self.ages is None:
            return self._validation_accuracy()
        if age_group is None and len(self.ages) == 1:
            (age_group,) = self.ages
        age = self.ages.get(age_group) if age_group else None
        if age is None or age.sensitivity is None or age.specificity is None:
            return None
        return Accuracy(sensitivity=age.sensitivity, specificity=age.specificity, people=age.people)

    def _validation_accuracy(self) -> Accuracy | None:
        # A format 1 card's figures by exam were for a pooling of sites that is no longer used.
        try:
            figures = self.figures["validation"]
            return Accuracy(
                sensitivity=figures["sensitivity"][0],
                specificity=figures["specificity"][0],
                people=sum(figures["subjects_by_class"]),
                by="recording",
                optimistic=True,
            )
        except (LookupError, TypeError, ValueError):
            return None


def damaged(folder: Path, cause: str) -> UserError:
    """The error for a bundle that can't be trusted, with its remedy."""
    return UserError(f"the model in {folder} is damaged: {cause}. Copy or install it again.")


def read_file(folder: Path, name: str) -> bytes:
    """One file of a bundle. Raises UserError if it is missing or too large."""
    path = folder / name
    if not path.is_file():
        raise UserError(f"{folder} is not a whole model bundle: it has no {name}.")
    if path.stat().st_size > LARGEST_FILE_BYTES:
        raise damaged(folder, f"{name} is over {LARGEST_FILE_BYTES // 1_000_000} MB")
    return path.read_bytes()


def read_card(folder: Path) -> Card:
    """Load a bundle's card. Raises UserError if it is damaged, or too new for this version."""
    try:
        fields = json.loads(read_file(folder, CARD_FILE))
    except (ValueError, RecursionError) as error:
        raise damaged(folder, f"{CARD_FILE} is not valid JSON ({error})") from None
    if not isinstance(fields, dict) or not isinstance(fields.get("format"), int):
        raise damaged(folder, f"{CARD_FILE} states no format")
    if fields["format"] > FORMAT_VERSION:
        raise UserError(
            f"the model in {folder} has bundle format {fields['format']}, and this hsagent reads"
            f" up to {FORMAT_VERSION}. Upgrade hsagent."
        )
    try:
        card = Card.model_validate(fields)
    except ValidationError as error:
        first = error.errors()[0]
        where = ".".join(map(str, (CARD_FILE, *first["loc"])))
        raise damaged(folder, f"{where}: {first['msg']}") from None
    if not 1 <= card.analysis_version <= ANALYSIS_VERSION:
        remedy = "Upgrade hsagent" if card.analysis_version > ANALYSIS_VERSION else "Retrain it"
        raise UserError(
            f"the model {card.name} in {folder} needs analysis version {card.analysis_version},"
            f" and this hsagent has {ANALYSIS_VERSION}. {remedy}."
        )
    return card


def model_id(folder: Path, card: Card) -> str:
    """The name by which results and roll-outs tell one bundle from another."""
    # The card holds the weights' checksum, so a new threshold and new weights both show.
    digest = hashlib.sha256(read_file(folder, CARD_FILE).replace(b"\r\n", b"\n"))
    return f"{card.name}@{digest.hexdigest()[:8]}"


def card_text(card: Card) -> str:
    """A card as `model.json` holds it, with one top-level field a line so that it diffs well."""
    fields = card.model_dump(mode="json")
    lines = (f" {json.dumps(key)}: {json.dumps(value)}" for key, value in fields.items())
    return "{\n" + ",\n".join(lines) + "\n}\n"
