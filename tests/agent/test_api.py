import inspect
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile

import hsagent
from hsbridge.simulator import simulate

PAGE = (Path(__file__).parents[2] / "docs/developer/api.md").read_text("utf-8")


@pytest.fixture(scope="module")
def heart():
    return simulate(10)


def test_the_manuals_examples_run_and_use_every_function(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    program = "\n".join(re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL))
    exec(compile(program, "api.md", "exec"), {})
    for name in hsagent.__all__:
        thing = getattr(hsagent, name)
        assert f"`{name}`" in PAGE and name in dir(hsagent) and thing.__doc__, name
        if inspect.isfunction(thing):
            assert f"hsagent.{name}(" in program
            told = ["Returns:", "Raises", *(f"{a}:" for a in inspect.signature(thing).parameters)]
            assert [part for part in told if part not in thing.__doc__] == [], name


def test_importing_the_package_loads_nothing_heavy():
    program = "import sys, hsagent; print(*{'numpy', 'pydantic', 'scipy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == ""
    assert not hasattr(hsagent, "no_such_name")


def test_integer_samples_are_read_as_a_file_of_them_is(heart, tmp_path):
    soundfile.write(tmp_path / "a.wav", heart.samples, heart.rate_hz)
    counts, models = (
        soundfile.read(tmp_path / "a.wav", dtype="int16")[0],
        hsagent.load_models("cad"),
    )
    result = hsagent.analyze_array(counts[:, None], heart.rate_hz, models=models)
    assert result.findings and result == hsagent.analyze_file(tmp_path / "a.wav", models=models)


def test_a_gap_in_a_stream_is_counted(heart):
    blocks = [heart.samples[:4000], None, heart.samples[8000:]]
    assert hsagent.screen_stream(blocks, heart.rate_hz, models=[]).gaps == 1


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"samples": np.zeros((100, 2))}, "one channel"),
        ({"samples": np.zeros(100, np.uint8)}, "not uint8"),
        ({"rate_hz": 4}, "rate_hz"),
        ({"rate_hz": 4000.5}, "rate_hz"),
        ({"age_years": float("nan")}, "from 0 to 120"),
        ({"ecg_mv": [0.0]}, "ecg_mv"),
        ({"mains_hz": 55}, "50 or 60"),
        ({"models": ["murmur"]}, "load_models"),
    ],
)
def test_an_impossible_argument_is_named(changes, named):
    arguments = {"samples": np.zeros(100), "rate_hz": 4000, "models": []} | changes
    with pytest.raises(hsagent.UserError, match=named):
        hsagent.analyze_array(**arguments)


def test_an_exam_names_an_unknown_site_and_survives_a_missing_file():
    with pytest.raises(hsagent.UserError, match="no site 'knee'"):
        hsagent.run_exam({"knee": "a.wav"}, models=[])
    exam = hsagent.run_exam("gone_MV.wav", models=[], danger_signs="chest_pain")
    assert (exam.urgent, exam.sites[3].status) == (True, "error")
