"""Puts a finished exam into the page's words. The outcome screen and the slip both show these."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from hsagent.ui.strings import say

Shown = Mapping[str, Any]  # An exam, a site or a finding, as `shown_exam` gives it.
_NO_FINDING = "\N{EN DASH}"


class Cell(NamedTuple):
    text: str
    tone: str = ""


@dataclass(frozen=True)
class Row:
    name: str
    overall: Cell
    sites: list[Cell]


@dataclass(frozen=True)
class Wording:
    verdict: str
    advice: str
    reasons: list[Cell]
    recordings: Row
    findings: list[Row]
    research: list[Row]
    remarks: str


def word_outcome(exam: Shown, words: Mapping[str, str], min_usable_sites: int) -> Wording:
    """The outcome in words. It takes `min_usable_sites` quiet sites to call a finding absent."""

    def rows(kind: str) -> list[Row]:
        return [_finding_row(exam, kind, label, words, min_usable_sites) for label in exam[kind]]

    return Wording(
        verdict=words["outcome.urgent" if exam["urgent"] else f"outcome.{exam['outcome']}"],
        advice=_advice(exam, words),
        reasons=_reasons(exam, words),
        recordings=_recordings(exam["sites"], words),
        findings=rows("findings"),
        research=rows("research"),
        remarks=" ".join([*_not_checked(exam, words), *_accuracies(exam, words)]),
    )


def _advice(exam: Shown, words: Mapping[str, str]) -> str:
    if exam["urgent"]:
        parts = [words["outcome.urgent_advice"]]
    elif exam["outcome"] == "could_not_assess":
        parts = [words.get(f"outcome.{exam['fault']}", exam["reason"] or "")]
    else:
        parts = [words[f"outcome.{exam['outcome']}_advice"]]
    parts += [words[f"outcome.{mark}"] for mark in ("interrupted", "simulated") if exam[mark]]
    return " ".join(filter(None, parts))


def _reasons(exam: Shown, words: Mapping[str, str]) -> list[Cell]:
    reasons = []
    if signs := ", ".join(words[f"sign.{sign}"] for sign in exam["danger_signs"]):
        reasons.append(Cell(say(words, "outcome.signs", signs=signs), "alarm"))
    for label, finding in exam["findings"].items():
        if finding["positive"] and (traits := _traits(finding, words)):
            reasons.append(Cell(f"{_label(label, words)}: {traits}.", "alarm"))
    if "rhythm" in exam["referred_by"]:
        reasons.append(Cell(words["outcome.rhythm"], "alarm"))
    elif exam["rhythm"] == "irregular":
        reasons.append(Cell(words["outcome.irregular"], "warn"))
    if exam["fault"] == "too_noisy":
        reasons.append(Cell(words.get(f"noise.{exam['noise']}", words["noise.fan"]), "warn"))
    return reasons


def _traits(finding: Shown, words: Mapping[str, str]) -> str:
    traits = [words[f"heard.{finding[key]}"] for key in ("timing", "loudness") if finding[key]]
    if site := finding["loudest_site"]:
        traits.append(say(words, "heard.loudest", site=words.get(f"site.{site}", site)))
    return ", ".join(traits)


def _recordings(sites: list[Shown], words: Mapping[str, str]) -> Row:
    statuses = ["noisy" if s["status"] == "ok" and s["too_noisy"] else s["status"] for s in sites]
    cells = [Cell(words[f"outcome.{status}"], status) for status in statuses]
    return Row(words["outcome.recording"], Cell(f"{statuses.count('ok')} / {len(sites)}"), cells)


def _finding_row(
    exam: Shown, kind: str, label: str, words: Mapping[str, str], min_usable_sites: int
) -> Row:
    def cell(finding: Shown | None, yes: str, no: str, can_rule_out: bool) -> Cell:
        if finding is None:
            return Cell(_NO_FINDING)
        if finding["positive"]:
            return Cell(finding["class"] or words[f"outcome.{yes}"], "positive")
        if not can_rule_out:
            return Cell(words["outcome.unsure"])
        return Cell(finding["class"] or words[f"outcome.{no}"])

    word, sites = "found" if kind == "findings" else "flagged", exam["sites"]
    quiet_sites = sum(label in site[kind] and not site["too_noisy"] for site in sites)
    # A stored exam may have been held to another protocol than today's.
    cleared = kind == "findings" and "nothing_found" in (exam["outcome"], exam["sound_outcome"])
    return Row(
        _label(label, words),
        cell(exam[kind][label], word, f"not_{word}", cleared or quiet_sites >= min_usable_sites),
        [cell(site[kind].get(label), "yes", "no", not site["too_noisy"]) for site in sites],
    )


def _not_checked(exam: Shown, words: Mapping[str, str]) -> list[str]:
    group = words["outcome.children" if exam["age_group"] == "adult" else "outcome.adults"]
    for_others = [label for label in exam["skipped"] if label in exam["for_other_age"]]
    rest = [label for label in exam["skipped"] if label not in for_others]
    return [
        say(words, key, label=", ".join(_label(label, words) for label in labels), group=group)
        for key, labels in (("outcome.only_for", for_others), ("outcome.not_checked", rest))
        if labels
    ]


def _accuracies(exam: Shown, words: Mapping[str, str]) -> list[str]:
    """How often each deciding model was right. Figures from its own tuning rows are left out."""
    return [
        say(
            words,
            "outcome.accuracy",
            label=_label(label, words),
            found=round(100 * accuracy["sensitivity"]),
            flagged=round(100 * (1 - accuracy["specificity"])),
        )
        for label, finding in exam["findings"].items()
        if (accuracy := finding["accuracy"]) and not accuracy["optimistic"]
    ]


def _label(label: str, words: Mapping[str, str]) -> str:
    return words.get(f"label.{label}", label)
