"""The report's charts, as SVG images that sit inside the page."""

import base64
import io
from typing import Any

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hsagent.batch.plot import plain_text_style

# The browser sets the text, as it has fonts for more scripts. The salt fixes the SVG's IDs.
_STYLE = {"font.size": 9, "svg.fonttype": "none", "svg.hashsalt": "report"}
_MOST_CURVES = 10


def roc_chart(curves: dict[str, list[list[float]]], pooled: dict[str, Any], binary: bool) -> str:
    with plain_text_style(), rc_context(_STYLE):
        figure, axes = _unit_square("1 - specificity", "Sensitivity")
        lines, names = [], []
        for name, points in list(curves.items())[:_MOST_CURVES]:
            style = (
                {"color": "black", "linewidth": 2} if name == "all sources" else {"linewidth": 1.2}
            )
            lines += axes.plot(*zip(*points, strict=True), **style)
            names.append(name[:24])
        if binary and pooled["figures"]["auc"]:
            point = (
                1 - pooled["figures"]["specificity"]["value"],
                pooled["figures"]["sensitivity"]["value"],
            )
            lines += axes.plot(*point, "o", color="black", markerfacecolor="white")
            names.append("at the threshold")
        axes.legend(lines, names, loc="lower right", fontsize=8)
        return _data_uri(figure)


def calibration_chart(bins: list[dict[str, float]], binary: bool) -> str:
    with plain_text_style(), rc_context(_STYLE):
        if binary:
            figure, axes = _unit_square("Stated probability", "Share that were positive")
        else:
            figure, axes = _unit_square(
                "Stated probability of the chosen class", "Share that were right"
            )
        axes.plot([b["predicted"] for b in bins], [b["observed"] for b in bins], "o-")
        return _data_uri(figure)


def _unit_square(across: str, up: str) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(3.6, 3.6))
    axes = figure.add_axes((0.15, 0.13, 0.82, 0.82))
    axes.plot([0, 1], [0, 1], ":", color="grey", linewidth=1)
    axes.set(xlabel=across, ylabel=up, xlim=(-0.02, 1.02), ylim=(-0.02, 1.02))
    axes.spines[["top", "right"]].set_visible(False)
    return figure, axes


def _data_uri(figure: Figure) -> str:
    image = io.BytesIO()
    figure.savefig(image, format="svg", metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode()
