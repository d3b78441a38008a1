"""Says when an evaluation's figures mean less than they seem to."""

from typing import Any

_SOURCE_ALONE_AUC = 0.6
_EASY_AUC = 0.97
_EASY_MARGIN = 0.15
_FEW_SUBJECTS = 10
_MANY_REFUSED = 0.1


def cautions(summary: dict[str, Any]) -> list[str]:
    """The warnings that a summary calls for, in words."""
    found = []
    recordings, refused = summary["levels"]["recording"], summary["refused"]
    if seen := summary["seen_in_training"]:
        which = "One of the models" if "comparison" in summary else "The model"
        found.append(
            f"{which} was trained or calibrated "
            f"on the subjects of {seen} of these {refused['of']} recordings, so the figures are "
            "too good. Use --split unseen."
        )
    if summary.get("only_referred_diagnosed"):
        found.append(
            "Only referred people were diagnosed. These rows hold none of the disease that the "
            "referring model missed and none of the people whom it rightly cleared, so it will "
            "look more sensitive and less specific than it is, and a comparison with it is not "
            "fair. Have a random share of the people who were not referred diagnosed too."
        )
    if summary["subjects_assumed"]:
        found.append(
            "With no subject column, one person may be in both the training and these rows, and "
            "the intervals may be too narrow."
        )
    if (alone := summary["source_alone_auc"] or 0) >= _SOURCE_ALONE_AUC:
        found.append(
            f"The source alone predicts the label, with AUC {alone:.2f}. A model can earn that by "
            "recognising the equipment: go by the figures for each source, not the pooled ones."
        )
    aucs = {
        name: auc["value"]
        for name, source in recordings["sources"].items()
        if (auc := source["figures"].get("auc"))
    }
    if aucs:
        worst, best = min(aucs, key=aucs.__getitem__), max(aucs, key=aucs.__getitem__)
        if aucs[best] >= max(_EASY_AUC, aucs[worst] + _EASY_MARGIN):
            found.append(
                f"AUC is {aucs[best]:.2f} in {best} but {aucs[worst]:.2f} in {worst}. Check that "
                f"the classes in {best} were recorded alike, in people of like age."
            )
    if errors := [row for row in summary["recordings"] if row["error"]]:
        first = errors[0]
        found.append(
            f"Files that could not be read: {len(errors)}. "
            f"The first is at {first['manifest']}, row {first['row']}: {first['error']}"
        )
    pooled = recordings["pooled"]
    if not pooled["answered"]:
        remedy = "" if summary["forced"] else " --force scores what the quality gate refuses."
        return [*found, f"No recording got a finding.{remedy}"]
    if pooled["count"] - pooled["answered"] > _MANY_REFUSED * pooled["count"]:
        found.append(
            f"{pooled['count'] - pooled['answered']} of {pooled['count']} recordings got no "
            "finding, and the figures cover only the rest."
        )
    if not pooled["figures"]["auc"]:
        found.append("The scored recordings are all of one class, so most figures are undefined.")
    elif subjects := summary["levels"].get("subject"):
        fewest = min(sum(row) for row in subjects["pooled"]["confusion"])
        if fewest < _FEW_SUBJECTS:
            found.append(
                f"The smallest class has too few subjects here ({fewest}) for firm figures. "
                + ("Add subjects." if "rounds" in summary else "Add subjects, or use --folds.")
            )
    return found
