"""Draws a recording: its waveform, the heart's states and a spectrogram."""

import importlib.util
import io
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hsagent.analysis import RATE_HZ
from hsagent.analysis.conditioning import Filter, Resampler
from hsagent.analysis.records import Signal
from hsagent.errors import UserError
from hsagent.files.durable import write_atomically
from hsagent.messages.assessment import Assessment
from hsagent.messages.describing import describe_assessment
from hsbridge.files import read_blocks
from hsbridge.stream import Gap

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

DETAIL_S = 30.0  # Beats can't be told apart in a longer stretch, so the rest is an outline.
STATE_COLOURS = {"S1": "#b9d4f2", "systole": "#fbf2c8", "S2": "#a6dcc3", "diastole": "#f0f0f3"}

_OUTLINE_COLUMNS = 1500
_FRAME, _HOP = 128, 16
_RANGE_DB = 70

Segments = Sequence[tuple[float, float, str]]


def check_can_draw(png_path: Path) -> None:
    """Raise now what would otherwise be found only after the analysis."""
    if importlib.util.find_spec("matplotlib") is None:
        raise UserError("plots need matplotlib: pip install 'hsagent[plot]'")
    # This also keeps `--plot a.wav b.wav` from writing over a recording.
    if png_path.suffix.lower() != ".png" or png_path.is_dir():
        raise UserError(f"the plot needs a file name that ends in .png, not {png_path}")
    if not png_path.parent.is_dir():
        raise UserError(f"there is no folder {png_path.parent} to write the plot in")


def draw_recording(
    audio_path: Path, segments: Segments, assessment: Assessment, png_path: Path
) -> None:
    """Memory doesn't grow with the file: only `DETAIL_S` of it is held."""
    check_can_draw(png_path)
    duration_s = max(assessment.duration_s, 0.1)
    first_beat_s = segments[0][0] if segments else 0.0
    start_s = max(0.0, min(first_beat_s - 1, duration_s - DETAIL_S))
    end_s = min(start_s + DETAIL_S, duration_s)
    detail, peaks = _read(audio_path, start_s, end_s, duration_s)
    is_long = duration_s > DETAIL_S + 1

    with new_figure(png_path, 14, 7.5 if is_long else 6.5) as figure:
        *outline, wave, spectrum = figure.subplots(
            2 + is_long, height_ratios=[1] * is_long + [3, 3]
        )
        title = textwrap.fill(describe_assessment(f"{audio_path.name}:", assessment), 150)
        figure.suptitle(title, x=0.01, ha="left", fontsize=11)
        for axes in outline:
            axes.fill_between(
                np.linspace(0, duration_s, len(peaks)), -peaks, peaks, color="0.3", lw=0
            )
            axes.axvspan(start_s, end_s, color="#d55e00", alpha=0.3)
            axes.set(xlim=(0, duration_s), yticks=[], ylabel="Whole file")
            axes.set_title(f"Shown below: {start_s:.0f} to {end_s:.0f} s", loc="left", fontsize=9)
        draw_states(wave, [s for s in segments if s[1] > start_s and s[0] < end_s])
        wave.plot(start_s + np.arange(len(detail)) / RATE_HZ, detail, color="black", linewidth=0.5)
        wave.set(xlim=(start_s, end_s), ylabel="Sound (full scale is 1)")
        _draw_spectrogram(spectrum, detail, start_s)
        spectrum.set(xlim=(start_s, end_s), xlabel="Time (s)", ylabel="Frequency (Hz)")


@contextmanager
def plain_text_style() -> Iterator[None]:
    """Users' names reach the labels: `$` must not start a formula, and a script may lack a font."""
    from matplotlib import rc_context

    with rc_context({"text.parse_math": False}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


@contextmanager
def new_figure(png_path: Path, width_in: float, height_in: float) -> Iterator["Figure"]:
    """A figure that needs no display, saved when the block ends."""
    from matplotlib.figure import Figure

    with plain_text_style():
        figure = Figure(figsize=(width_in, height_in), dpi=110, layout="constrained")
        yield figure
        image = io.BytesIO()
        figure.savefig(image, format="png")
    write_atomically(png_path, image.getvalue())


def draw_states(axes: "Axes", segments: Segments) -> None:
    """Shade each state behind a waveform, with a key above it."""
    for state, colour in STATE_COLOURS.items():
        spans = [(start_s, end_s - start_s) for start_s, end_s, name in segments if name == state]
        axes.broken_barh(
            spans, (0, 1), facecolor=colour, label=state, transform=axes.get_xaxis_transform()
        )
    if segments:
        axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=4, frameon=False, borderpad=0)


def _read(path: Path, start_s: float, end_s: float, duration_s: float) -> tuple[Signal, Signal]:
    """The filtered samples between two times (NaN in gaps), and the whole file's outline."""
    start = round(start_s * RATE_HZ)
    detail = np.full(max(round(end_s * RATE_HZ) - start, _FRAME), np.nan)
    peaks = np.zeros(_OUTLINE_COLUMNS)
    for position, samples in _filtered(path):
        at = position + np.arange(len(samples))
        inside = (at >= start) & (at < start + len(detail))
        detail[at[inside] - start] = samples[inside]
        columns = (at * _OUTLINE_COLUMNS / (duration_s * RATE_HZ)).astype(int)
        np.maximum.at(peaks, np.minimum(columns, _OUTLINE_COLUMNS - 1), np.abs(samples))
    return detail, peaks


def _filtered(path: Path) -> Iterator[tuple[int, Signal]]:
    """Pieces at the working rate, each with its position."""
    position, resampler, high_pass = 0, None, Filter()
    for event in chain(read_blocks(path), [Gap("end")]):
        if not isinstance(event, Gap):
            resampler = resampler or Resampler(event.rate_hz)
            samples = high_pass.push(resampler.push(event.samples.astype(np.float64)))
        else:
            samples = (
                high_pass.push(resampler.push(np.zeros(0), True)) if resampler else np.zeros(0)
            )
        yield position, samples
        position += len(samples)
        if isinstance(event, Gap):
            position, resampler, high_pass = (
                position + round(event.missing_s * RATE_HZ),
                None,
                Filter(),
            )


def _draw_spectrogram(axes: "Axes", samples: Signal, start_s: float) -> None:
    frames = sliding_window_view(samples, _FRAME)[::_HOP] * np.hanning(_FRAME)
    power = np.abs(np.fft.rfft(frames, 2 * _FRAME)) ** 2
    loudest = np.nan_to_num(power).max() or 1.0
    level_db = 10 * np.log10(np.maximum(power / loudest, 10 ** (-_RANGE_DB / 10)))
    first_s = start_s + (_FRAME - _HOP) / 2 / RATE_HZ
    extent = (first_s, first_s + len(frames) * _HOP / RATE_HZ, 0, RATE_HZ / 2)
    image = axes.imshow(
        level_db.T,
        origin="lower",
        aspect="auto",
        extent=extent,
        cmap="magma",
        vmin=-_RANGE_DB,
        vmax=0,
    )
    axes.figure.colorbar(image, ax=axes, label="dB below the loudest", pad=0.01)
