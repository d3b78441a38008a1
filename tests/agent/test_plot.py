import sys
import tracemalloc

import numpy as np
import pytest
import soundfile
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.image import imread

from hsagent.batch.plot import STATE_COLOURS, check_can_draw, draw_recording
from hsagent.errors import UserError
from hsagent.messages.assessment import Assessment
from hsbridge.simulator import simulate


@pytest.fixture
def draw(tmp_path, monkeypatch):
    """Returns the figure's axes, with the PNG written."""
    figures, save = [], Figure.savefig
    monkeypatch.setattr(Figure, "savefig", lambda f, *a, **k: (figures.append(f), save(f, *a, **k)))

    def run(samples, rate_hz, segments=(), name="a.wav"):
        soundfile.write(tmp_path / name, samples, rate_hz, subtype="FLOAT")
        assessment = Assessment(status="ok", duration_s=len(samples) / rate_hz)
        draw_recording(tmp_path / name, segments, assessment, tmp_path / "a.png")
        return figures[-1].axes

    return run


def test_each_state_is_shaded_in_proportion(draw, tmp_path):
    heart = simulate(6)
    draw(heart.samples, heart.rate_hz, heart.segments, name="$\\心音$.wav")
    pixels = imread(tmp_path / "a.png")[..., :3]
    areas = [(np.abs(pixels - to_rgb(c)).max(axis=2) < 0.01).sum() for c in STATE_COLOURS.values()]
    times = [sum(b - a for a, b, s in heart.segments if s == state) for state in STATE_COLOURS]
    np.testing.assert_allclose(
        np.divide(areas, sum(areas)), np.divide(times, sum(times)), atol=0.05
    )


def test_a_tone_after_a_gap_is_drawn_at_its_time_and_pitch(draw):
    time_s = np.arange(5 * 8000) / 8000
    samples = np.where(abs(time_s - 4) < 0.05, 0.5 * np.sin(600 * np.pi * time_s), 0)
    samples[8000:16000] = np.nan
    wave, spectrum, _ = draw(samples, 8000)
    times_s, values = wave.lines[0].get_data()
    assert times_s[np.nanargmax(values)] == pytest.approx(4, abs=0.06)
    assert np.isnan(values).sum() == 2000
    levels, (start_s, end_s, _, top_hz) = (
        spectrum.images[0].get_array(),
        spectrum.images[0].get_extent(),
    )
    row, column = np.unravel_index(levels.argmax(), levels.shape)
    assert row / (len(levels) - 1) * top_hz == pytest.approx(300, abs=10)
    assert start_s + column / levels.shape[1] * (end_s - start_s) == pytest.approx(4, abs=0.06)


@pytest.mark.parametrize("count", [10, 4000])
def test_silence_and_scraps_still_draw(draw, count):
    assert not np.nan_to_num(draw(np.zeros(count), 2000)[0].lines[0].get_ydata()).any()


def test_a_long_file_takes_no_more_memory(draw):
    peaks = []
    for duration_s in (60, 600):
        samples = np.zeros(duration_s * 2000, np.float32)
        tracemalloc.start()
        outline, wave, *_ = draw(samples, 2000, [(21.0, 21.1, "S1")])
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert (outline.get_xlim(), wave.get_xlim()) == ((0, duration_s), (20, 50))
    assert peaks[1] < peaks[0] + 2e6  # The long file's samples alone are 4.8 MB.


def test_what_stops_a_plot_is_said_in_a_line(tmp_path, monkeypatch):
    with pytest.raises(UserError, match=r"ends in \.png"):
        check_can_draw(tmp_path / "recording.wav")
    with pytest.raises(UserError, match="no folder"):
        check_can_draw(tmp_path / "gone" / "a.png")
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(UserError, match=r"pip install 'hsagent\[plot\]'"):
        check_can_draw(tmp_path / "a.png")
