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


def interval_text(figure: dict[str, Any] | None) -> str:
    if not figure or figure["low"] is None:
        return ""
    digits = 2 if figure["high"] - figure["low"] >= 0.02 else 3
    return f"({figure['low']:.{digits}f}-{figure['high']:.{digits}f})"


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


def summary_text(summary: dict[str, Any]) -> str:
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
