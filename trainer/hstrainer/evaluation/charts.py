"""The report's charts, as SVG images that sit inside the page."""

import base64
import io
from typing import Any

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

# Sources' names are users' text, so `$` must not start a formula. The salt fixes the SVG's IDs.
_STYLE = {"font.size": 9, "text.parse_math": False, "svg.hashsalt": "report"}
_MOST_CURVES = 10


def roc_chart(curves: dict[str, list[list[float]]], pooled: dict[str, Any], binary: bool) -> str:
    with rc_context(_STYLE):
        axes = _unit_square("1 - specificity", "Sensitivity")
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
        return _data_uri(axes)


def calibration_chart(bins: list[dict[str, float]], binary: bool) -> str:
    with rc_context(_STYLE):
        if binary:
            axes = _unit_square("Stated probability", "Share that were positive")
        else:
            axes = _unit_square("Stated probability of the chosen class", "Share that were right")
        axes.plot([b["predicted"] for b in bins], [b["observed"] for b in bins], "o-")
        return _data_uri(axes)


def _unit_square(across: str, up: str) -> Axes:
    figure = Figure(figsize=(3.6, 3.6))
    axes = figure.add_axes((0.15, 0.13, 0.82, 0.82))
    axes.plot([0, 1], [0, 1], ":", color="grey", linewidth=1)
    axes.set(xlabel=across, ylabel=up, xlim=(-0.02, 1.02), ylim=(-0.02, 1.02))
    axes.spines[["top", "right"]].set_visible(False)
    return axes


def _data_uri(axes: Axes) -> str:
    image = io.BytesIO()
    axes.figure.savefig(image, format="svg", metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode()
