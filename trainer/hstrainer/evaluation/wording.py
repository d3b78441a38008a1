"""How the terminal and the report spell figures."""

from typing import Any

FIGURE_NAMES = {
    "auc": "AUC",
    "accuracy": "Accuracy",
    "sensitivity": "Sensitivity",
    "specificity": "Specificity",
    "g_mean": "G-mean",
    "macc": "MAcc",
    "f_beta": "F2",
    "f_beta_specificity": "F2 (Se, Sp)",
}
_COMPARED = {
    "ill_referred": "Ill, referred",
    "well_referred": "Well, referred",
    "not_assessed": "Not assessed",
    "auc_by_exam": "AUC by exam",
    "auc_by_recording": "AUC by recording",
}


def interval_text(figure: dict[str, Any] | None) -> str:
    if not figure or figure["low"] is None:
        return ""
    digits = 2 if figure["high"] - figure["low"] >= 0.02 else 3
    to = " to " if figure["low"] < 0 else "-"
    return f"({figure['low']:.{digits}f}{to}{figure['high']:.{digits}f})"


def figure_text(figure: dict[str, Any] | None) -> str:
    return f"{figure['value']:.3f} {interval_text(figure)}".strip() if figure else "-"


def table_text(rows: list[list[str]]) -> str:
    """Aligned columns that are also a Markdown table."""
    rows = [[" ".join(cell.replace("|", "/").split()) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [rows[0], ["-" * width for width in widths], *rows[1:]]
    padded = (
        [cell.ljust(width) for cell, width in zip(line, widths, strict=True)] for line in lines
    )
    return "\n".join(f"| {' | '.join(cells)} |" for cells in padded)


def percent_text(figure: dict[str, Any]) -> str:
    bounds = "" if figure["low"] is None else f" ({100 * figure['low']:.0f}-{figure['high']:.0%})"
    return f"{figure['value']:.1%}{bounds}"


def exam_tables(summary: dict[str, Any]) -> list[tuple[str, list[list[str]]]]:
    """The captions and rows, headings first, that both the terminal and the page show."""
    if "exams" not in summary:
        return []
    exams, tables = summary["exams"], []
    if not exams["not_allowed"] or any(
        row["outcome"] != "could_not_assess" for row in exams["each"]
    ):
        tables.append(("Exams, as a kiosk would have ended them", _outcome_rows(exams["outcomes"])))
    if exams["not_allowed"]:
        caption = (
            "Exams, if the model were allowed to decide for everyone. Its card does not let it"
            f" decide {exams['not_allowed']} of these {exams['count']}, which a kiosk would not"
            " assess"
        )
        tables.append((caption, _outcome_rows(exams["if_allowed"])))
    if rooms := summary.get("rooms"):
        caption = "The same exams in each room, with the model allowed to decide"
        tables.append((caption, _room_rows(rooms)))
    if flagged := summary["healthy_flagged"]:
        rows = [
            [name, f"{f['flagged']}/{f['of']}", percent_text(f["share"])]
            for name, f in flagged.items()
        ]
        tables.append(("Healthy recordings flagged", [["Source", "Flagged", "Share"], *rows]))
    if summary["traits"]:
        tables.append(("What was heard, in referred exams", _trait_rows(summary["traits"])))
    if comparison := summary.get("comparison"):
        names = [summary["model"]["name"], comparison["other"]["name"]]
        if names[0] == names[1]:
            names = [summary["model"]["ids"][0], comparison["other"]["id"]]
        rows = [
            [
                _COMPARED[name],
                str(row["count"]),
                *(figure_text(row[k]) for k in ("model", "other", "difference")),
            ]
            for name, row in comparison["rows"].items()
        ]
        caption = f"Both models on the same {comparison['subjects']} people, each allowed to refer"
        tables.append((caption, [["", "Of", *names, "Difference"], *rows]))
    return tables


def _outcome_rows(outcomes: dict[str, Any]) -> list[list[str]]:
    groups = [("All", outcomes["all"])]
    for column, parts in outcomes["by"].items():
        if len(parts) > 1 or column not in ("age_group", "source"):
            groups += [
                (f"{column.replace('_', ' ')}: {value}", part) for value, part in parts.items()
            ]
    counted = {
        "exams": "Exams",
        "refer": "Referred",
        "rhythm_alone": "For rhythm alone",
        "nothing_found": "Nothing found",
        "could_not_assess": "Not assessed",
    }
    rows = [["", "Truth", *counted.values(), "Share referred", "By the model"]]
    for title, part in groups:
        for truth, found in part.items():
            shares = (percent_text(own["referred"]) for own in (found, found["by_model"]))
            rows.append([title, truth, *(str(found[key]) for key in counted), *shares])
    return rows


def _room_rows(rooms: dict[str, Any]) -> list[list[str]]:
    columns = {
        ("well", "refer"): "Well: referred",
        ("well", "could_not_assess"): "Well: not assessed",
        ("ill", "refer"): "Ill: referred",
        ("ill", "nothing_found"): "Ill: nothing found",
        ("ill", "could_not_assess"): "Ill: not assessed",
    }

    def share(counts: dict[str, int] | None, key: str) -> str:
        return (
            f"{counts[key] / counts['exams']:.0%} ({counts[key]}/{counts['exams']})"
            if counts
            else "-"
        )

    rows = [
        [
            room.capitalize().replace("db", "dB"),
            *(share(found.get(who), key) for who, key in columns),
        ]
        for room, found in rooms.items()
    ]
    return [["Room", *columns.values()], *rows]


def _trait_rows(traits: dict[str, Any]) -> list[list[str]]:
    rows = [["", "Right", "Share", "Always the commonest", "By truth", "By answer"]]
    for name, found in traits.items():
        each = (
            ", ".join(f"{value} {n['right']}/{n['of']}" for value, n in found[by].items())
            for by in ("by_truth", "by_answer")
        )
        rows.append(
            [
                name.replace("_", " ").capitalize(),
                f"{found['right']}/{found['of']}",
                percent_text(found["share"]),
                f"{found['always_commonest']:.1%}",
                *each,
            ]
        )
    return rows


def summary_text(summary: dict[str, Any]) -> str:
    """A summary as the terminal shows it."""
    shown = ("auc", "accuracy", "sensitivity", "specificity", "macc")
    rows = [["", "Scored", *(FIGURE_NAMES[name] for name in shown)]]

    def add(title: str, part: dict[str, Any]) -> None:
        figures = (figure_text(part["figures"].get(name)) for name in shown)
        rows.append([title, f"{part['answered']}/{part['count']}", *figures])

    for name, level in summary["levels"].items():
        add(f"By {name}", level["pooled"])
        for source, part in level["sources"].items() if len(level["sources"]) > 1 else ():
            add(f"- {source}", part)
    refused = summary["refused"]
    if refused["refused"] and not summary["forced"]:
        add("With the refused", summary["refused_scored_anyway"]["pooled"])
    if littmann := summary.get("littmann"):
        add("Littmann channel", littmann["pooled"])

    model = summary["model"]
    lines = [f"{model['name']} ({model['precision']}), {summary['label']}: {summary['rows']}", ""]
    lines += [table_text(rows), ""]
    for caption, table in exam_tables(summary):
        lines += [f"{caption}:", "", table_text(table), ""]
    reasons = ", ".join(f"{reason} {count}" for reason, count in refused["reasons"].items())
    lines.append(
        f"Refused: {refused['refused']} of {refused['of']}" + f" ({reasons})" * bool(reasons)
    )
    if weighted := summary.get("visit_weighted_accuracy"):
        figure = figure_text(weighted["figure"])
        lines.append(f"Weighted accuracy over {weighted['visits']} visits: {figure}")
    if littmann and littmann["auc_lost"] is not None:
        lines.append(f"AUC lost through the Littmann channel: {littmann['auc_lost']:.4f}")
    return "\n".join(lines)
