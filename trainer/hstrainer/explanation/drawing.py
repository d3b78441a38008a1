"""Pictures of attributions. Red speaks for the finding and blue against it."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from hsagent.analysis import RATE_HZ
from hsagent.analysis.inputs.beat import CENTRES_HZ, PHASES_IN_STATE
from hsagent.analysis.records import STATES
from hsagent.batch.plot import draw_states, new_figure
from hsagent.messages.describing import describe_finding
from hstrainer.explanation.account import BEAT_INPUT, ECG_BEAT, STEP_S, Json
from hstrainer.explanation.moments import Moment

FEATURES_SHOWN = 15
_FOR, _AGAINST = "#d62728", "#1f5fbf"


def draw_account(
    label: str,
    moment: Moment,
    account: Json,
    values: Mapping[str, NDArray[np.float64]],
    png_path: Path,
) -> None:
    images = {name: each.sum(axis=2) for name, each in values.items() if each.ndim == 3}
    panels = ["parts", *["features"] * bool(account["features"]), *images]
    timed = bool(account["over_time"])
    with new_figure(png_path, 13, 9 if timed else 7.5) as figure:
        figure.suptitle(_title(label, moment, account), x=0.01, ha="left", fontsize=11)
        grid = figure.add_gridspec(2, height_ratios=[1.15 if timed else 0.7, 1])
        upper, lower = figure.add_subfigure(grid[0]), figure.add_subfigure(grid[1])
        wave, *below = upper.subplots(1 + timed, sharex=True, squeeze=False)[:, 0]
        _draw_waveform(wave, moment, np.array(account["over_time"]))
        for axes in below:
            times_s = account["start_s"] + (np.arange(len(account["over_time"])) + 0.5) * STEP_S
            draw_states(axes, moment.segments)
            axes.legend([], [], frameon=False)
            axes.bar(times_s, account["over_time"], STEP_S, color=_colours(account["over_time"]))
            axes.set_ylabel(f"Logits in {STEP_S * 1000:.0f} ms")
        (below or [wave])[-1].set_xlabel("Time (s)")

        named = dict(zip(panels, lower.subplots(1, len(panels), squeeze=False)[0], strict=True))
        # The states already share out every input that runs over time.
        untimed = {
            name: total
            for name, total in account["by_input"].items()
            if name == ECG_BEAT or (values[name].ndim != 2 and name != BEAT_INPUT)
        }
        _draw_bars(named["parts"], account["by_state"] | untimed, "By heart state and input")
        if account["features"]:
            top = account["features"][:FEATURES_SHOWN]
            amounts = {f"{f['name']} ({f['deviations']:+.1f})": f["attribution"] for f in top}
            _draw_bars(named["features"], amounts, "Features (standard deviations from the usual)")
        for name, image in images.items():
            _draw_image(named[name], name, image)


def draw_ranking(ranking: Sequence[Json], title: str, png_path: Path) -> None:
    top = ranking[: 2 * FEATURES_SHOWN]
    with new_figure(png_path, 9, 1.2 + 0.25 * len(top)) as figure:
        axes = figure.subplots()
        axes.barh([f["name"] for f in top], [f["mean_size"] for f in top], color="0.35")
        axes.set(
            title=title, xlabel="Mean size of attribution (logits)", ylim=(len(top) - 0.4, -0.6)
        )


def _title(label: str, moment: Moment, account: Json) -> str:
    finding = moment.finding
    name = moment.path.name.encode(errors="replace").decode()
    return (
        f"{name}{' (poor signal)' * bool(moment.refusal)}: {describe_finding(label, finding)}. "
        f"Red speaks for {finding.class_ or label}, blue against.\n"
        f"Its highest-scoring window lies {account['output'] - account['background_output']:+.2f} "
        f"logits from the background; the attributions add up to {account['attributed']:+.2f}."
    )


def _draw_waveform(axes: Axes, moment: Moment, over_time: NDArray[np.float64]) -> None:
    window = moment.window
    times_s = window.start_s + np.arange(len(window.signal)) / RATE_HZ
    draw_states(axes, moment.segments)
    axes.plot(times_s, window.signal, color="0.25", linewidth=0.6)
    if len(over_time):
        step = np.minimum(((times_s - window.start_s) / STEP_S).astype(int), len(over_time) - 1)
        strong = np.quantile(np.abs(over_time), 0.85)
        for sign, colour in ((1, _FOR), (-1, _AGAINST)):
            marked = np.where(sign * over_time[step] > strong, window.signal, np.nan)
            axes.plot(times_s, marked, color=colour, linewidth=1.3)
    axes.set(
        xlim=(window.start_s, window.start_s + window.spec.length_s), ylabel="Sound", yticks=[]
    )


def _draw_image(axes: Axes, name: str, image: NDArray[np.float64]) -> None:
    limit = np.abs(image).max() or 1.0
    shown = image.T if name == BEAT_INPUT else image
    axes.imshow(shown, origin="lower", aspect="auto", cmap="RdBu_r", vmin=-limit, vmax=limit)
    axes.set_title("The typical beat" if name == BEAT_INPUT else name, fontsize=10)
    if name == BEAT_INPUT:
        ends = np.cumsum(PHASES_IN_STATE) - 0.5
        axes.vlines(ends[:-1], -0.5, len(CENTRES_HZ) - 0.5, color="0.3", linewidth=0.6)
        axes.set_xticks(ends - np.divide(PHASES_IN_STATE, 2), STATES)
        axes.set_yticks(range(0, len(CENTRES_HZ), 2), [f"{hz:.0f}" for hz in CENTRES_HZ[::2]])
        axes.set_ylabel("Frequency (Hz)")


def _draw_bars(axes: Axes, amounts: Mapping[str, float], title: str) -> None:
    axes.barh(list(amounts), list(amounts.values()), color=_colours(amounts.values()))
    axes.axvline(0, color="black", linewidth=0.6)
    axes.invert_yaxis()
    axes.set_title(title, fontsize=10)
    axes.set_xlabel("Logits")
    axes.locator_params(axis="x", nbins=5)


def _colours(amounts: Any) -> list[str]:
    return [_FOR if amount > 0 else _AGAINST for amount in amounts]
