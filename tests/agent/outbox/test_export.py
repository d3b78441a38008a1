import csv
import io
import json

import pytest

from hsagent.errors import UserError
from hsagent.messages.assessment import OtherFinding
from hsagent.outbox import clock
from hsagent.outbox.export import Export
from tests.support.delivery import FINDING, HEARD, exam_report, kiosk, run_module


def export(state, *arguments):
    return run_module("hsagent", "export", "--state-dir", state, *arguments)


def records(state):
    Export(state).write_json(out := io.StringIO())
    return json.loads(out.getvalue())


def test_export_beside_a_running_kiosk(state, tmp_path):
    with kiosk(state) as delivery:
        result = delivery.add_result(HEARD, site="aortic", exam_id="exam-1", simulated=True)
        delivery.add_exam(exam_report(reference='=1+1,"Zoë"\n'))
        assert export(state, "--out", tmp_path / "out.csv").returncode == 0
        assert export(state, "--out", tmp_path / "out.json").returncode == 0
        assert export(state, "--out", tmp_path / "out.jsonl").returncode == 0
    lines = (tmp_path / "out.jsonl").read_text().splitlines()

    with (tmp_path / "out.csv").open(encoding="utf-8-sig", newline="") as file:
        site, exam = csv.DictReader(file)
    assert (site["id"], site["simulated"], site["delivered"]) == (result.id, "true", "false")
    assert (site["cad_probability"], site["cad_use"]) == ("0.31", "research")
    assert (exam["exam_id"], exam["reference"]) == (site["exam_id"], '\'=1+1,"Zoë"\n')
    exported = json.loads((tmp_path / "out.json").read_text())
    assert exported == [json.loads(line) for line in lines]
    assert json.loads(result.to_json()).items() <= exported[0].items()


def test_an_untrusted_time_is_corrected_from_a_trusted_one_of_the_same_boot(state, monkeypatch):
    def add(boot, wall_s, since_boot_s, synchronised):
        with monkeypatch.context() as patch:
            patch.setattr(clock, "_boot_id", lambda: boot)
            patch.setattr(clock.time, "time", lambda: wall_s)
            patch.setattr(clock, "_since_boot_s", lambda: since_boot_s)
            patch.setattr(clock, "kernel_synchronised", lambda: synchronised)
            delivery.add_result(HEARD)

    with kiosk(state) as delivery:
        add("earlier", 500, 50, False)
        add("later", 1000, 100, False)
        add("later", 1767229200, 1900, True)  # 2026-01-01 01:00, half an hour on.
    assert [r["corrected_at"] for r in records(state)] == [None, "2026-01-01T00:30:00Z", None]


def test_export_falls_back_on_the_journal(state):
    with kiosk(state) as delivery:
        ids = [delivery.add_result(HEARD).id for _ in range(3)]
    (state / "kiosk.db").write_bytes(b"spoilt" * 999)
    done = export(state, "--json")
    assert [json.loads(line)["id"] for line in done.stdout.splitlines()] == ids
    assert "the journal was used" in done.stderr


@pytest.mark.parametrize(
    ("folder", "out", "message"),
    [
        ("absent", "out.csv", "nothing is stored"),
        ("state", "state/kiosk.db", "kiosk's own files"),
        ("state", "out.XLSX", "end the name in .csv"),
        ("state", "absent/out.csv", "can't write"),
    ],
)
def test_a_bad_path_gets_one_line(state, tmp_path, folder, out, message):
    with kiosk(state) as delivery:
        delivery.add_result(HEARD)
    done = export(tmp_path / folder, "--out", tmp_path / out)
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert message in done.stderr
    assert len(records(state)) == 1


def test_an_export_to_a_folder_has_the_person_and_replaces_no_file(state, tmp_path):
    shadow = OtherFinding(**dict(FINDING), label="cad", shadow=True)
    person = {"code": "ACD4-7HJK", "age_years": 61, "sex": "female", "consent": True}
    signs = {"danger_signs": ["chest_pain", "fainting"], "urgent": True}
    with kiosk(state) as delivery:
        delivery.add_exam(exam_report(**person, **signs, other_findings={"new@1": shadow}))
        first, second = (
            Export(state).save_csv(tmp_path, "k1"),
            Export(state).save_csv(tmp_path, "k1"),
        )
        with pytest.raises(UserError, match="can't write"):
            Export(state).save_csv(tmp_path / "pulled out", "k1")
    assert first != second
    (row,) = csv.DictReader(first.read_text("utf-8-sig").splitlines())
    assert [row[name] for name in (*person, *signs, "new@1_shadow", "new@1_probability")] == [
        *("ACD4-7HJK", "61", "female", "true", "chest_pain fainting", "true", "true", "0.31")
    ]


def test_noise_and_rhythm_have_columns_after_the_earlier_ones(state):
    with kiosk(state) as delivery:
        delivery.add_result(HEARD.model_copy(update={"too_noisy": True, "noise": "fan"}))
        delivery.add_exam(exam_report("a", fault="too_noisy", noise="hum"))
        delivery.add_exam(exam_report("b", referred_by=["model", "rhythm"]))
    Export(state).write_csv(out := io.StringIO())
    rows = list(csv.DictReader(out.getvalue().splitlines()))
    assert list(rows[0])[-3:] == ["fault", "too_noisy", "noise"]
    assert [(r["fault"], r["too_noisy"], r["noise"], r["referred_by"]) for r in rows] == [
        *(("", "true", "fan", ""), ("too_noisy", "", "hum", ""), ("", "", "", "model rhythm"))
    ]
