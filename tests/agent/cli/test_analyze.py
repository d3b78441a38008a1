import json
import shutil

import pytest
import soundfile
from typer.testing import CliRunner

from hsagent.cli.builder import build_app
from hsagent.errors import UserError
from hsagent.messages.exam import ExamReport
from hsagent.screening import Screening
from hsbridge.simulator import simulate


def analyze(*arguments):
    return CliRunner().invoke(build_app("hsagent.cli", ""), ["analyze", *map(str, arguments)])


@pytest.fixture
def heart(tmp_path):
    soundfile.write(tmp_path / "heart.wav", simulate(10).samples, 4000)
    return tmp_path / "heart.wav"


def test_every_file_gets_one_line_in_order(heart, tmp_path):
    contents = {
        "empty.wav": b"",
        "cut.wav": heart.read_bytes()[:30],
        "text.wav": b"not a sound " * 50,
    }
    for name, content in contents.items():
        (tmp_path / name).write_bytes(content)
    soundfile.write(tmp_path / "short.wav", simulate(2).samples, 4000)
    paths = [tmp_path / name for name in ("missing.wav", *contents, "short.wav", "heart.wav")]
    ran = analyze(*paths, "--json")
    results = [json.loads(line) for line in ran.stdout.splitlines()]
    assert ran.exit_code == 1
    assert [result["file"] for result in results] == list(map(str, paths))
    assert [result["status"] for result in results] == ["error"] * 4 + ["poor_signal", "ok"]
    assert all(result["reason"] and not result["findings"] for result in results[:5])
    assert len(analyze(*paths).stdout.splitlines()) == 6


def test_a_fault_in_the_analysis_costs_only_its_own_file(heart, monkeypatch):
    real, faults = Screening.push, [ZeroDivisionError()]

    def push(*arguments):
        if faults:
            raise faults.pop()
        real(*arguments)

    monkeypatch.setattr(Screening, "push", push)
    ran = analyze(heart, heart, "--json")
    assert [json.loads(line)["status"] for line in ran.stdout.splitlines()] == ["error", "ok"]
    assert ran.exit_code == 1


def test_segments_run_on_from_each_other(heart):
    ran = analyze(heart, "--json", "--segments")
    segments = json.loads(ran.stdout)["segments"]
    assert ran.exit_code == 0
    assert [s[0] for s in segments[1:]] == [s[1] for s in segments[:-1]]
    assert sum(state == "S2" for _, _, state in segments) == pytest.approx(12, abs=1)


def test_an_odd_name_stays_on_its_line(heart):
    odd = heart.rename(heart.with_name("a\n\x1b[2J\udce9.wav"))
    assert "a??[2J?.wav: ok" in analyze(odd).stdout
    assert json.loads(analyze(odd, "--json").stdout)["status"] == "ok"


def test_a_plot_is_drawn_for_one_file_only(heart, tmp_path):
    assert analyze(heart, "--plot", tmp_path / "a.png").exit_code == 0
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    assert isinstance(analyze(heart, heart, "--plot", tmp_path / "a.png").exception, UserError)


def lines(*arguments):
    return [json.loads(line) for line in analyze(*arguments, "--json").stdout.splitlines()]


def test_a_childrens_model_refers_only_someone_known_to_be_a_child(heart, bundle):
    model = ["--model", bundle("murmur", positive=True, population="children")]
    (unknown,), (child,), (adult,) = (
        lines(heart, *model, *age) for age in ([], ["--age", 17.9], ["--age", 18])
    )
    assert [one["findings"]["murmur"]["use"] for one in (unknown, child)] == [
        "research",
        "referral",
    ]
    assert (adult["findings"], adult["skipped"]) == (
        {},
        {"murmur": "This model is for children only."},
    )
    assert "refers nobody while the age is unknown" in analyze(heart, *model).stdout


def test_an_exam_ends_with_its_message_and_outlasts_an_unreadable_file(heart, bundle):
    files = [
        shutil.copy(heart, heart.with_name(f"7_{n}.wav")) for n in ("Mit", "x", "AV_1", "AV_2")
    ]
    options = ["--exam", "--age", 40, "--model", bundle("murmur", positive=False)]
    *results, last = lines(*files, heart.with_name("gone.wav"), *options)
    exam = ExamReport.model_validate(last)
    assert [r["site"] for r in results] == ["mitral", "pulmonary", "aortic", "aortic", "tricuspid"]
    assert {r["exam_id"] for r in results} == {exam.id}
    assert [site.result_id for site in exam.sites] == [results[n]["id"] for n in (3, 1, 4, 0)]
    assert (exam.outcome, exam.age_years, exam.interrupted) == ("nothing_found", 40, False)
    ran = analyze(files[0], heart.with_name("gone.wav"), *options)
    assert ran.stdout.splitlines()[-1].startswith("Exam: could not assess: Too few sites")
    assert ran.exit_code == 1


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        (["a.wav", "--age", "nan"], "from 0 to 120"),
        (["a.wav", "--age", -1], "from 0 to 120"),
        ([*"abcdefghij", "--exam"], "1 to 9 recordings, but 10"),
    ],
)
def test_an_impossible_age_or_exam_is_refused(arguments, named):
    assert named in str(analyze(*arguments).exception)
