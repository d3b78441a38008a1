"""The slip, judged by what comes out of a printer."""

import subprocess
import sys

import numpy as np
import pytest
from PIL import Image, features

from hsagent.errors import UserError
from hsagent.kiosk.page.shown_exam import shown_exam
from hsagent.messages.assessment import Accuracy, Finding
from hsagent.messages.exam import Exam, SiteReport
from hsagent.rules.outcome import conclude
from hsagent.settings import load_settings
from hsagent.settings.printer import PrinterSettings
from hsagent.ui.refusal import Refusal
from hsagent.ui.slip import receipt
from hsagent.ui.slip.lines import Line, exam_slip, trial_slip
from hsagent.ui.slip.picture import draw_slip
from hsagent.ui.slip.printing import print_slip, printers_in_reach
from hsagent.ui.strings import LANGUAGES, load_strings
from hsagent.ui.wording import word_outcome
from tests.support.delivery import files_holding
from tests.support.printers import ReceiptPrinter, cupsd, qr_texts

CODE = "WMWM-WMWM"  # The widest letters.
USB, OFFICE = PrinterSettings(device="usb"), PrinterSettings(device="cups:office")
TRIAL = trial_slip(load_strings())


def slip_for(language="en", positive=False, site=None, accuracy=None, **person):
    found = Finding(probability=0.5, positive=positive, use="referral", model="murmur@1a2b3c4d")
    found = found.model_copy(update={"accuracy": accuracy})
    fields = {"status": "ok", "findings": {"murmur": found}} | (site or {})
    exam = Exam(
        id="0b9c1a3e-52d0-4a43-8f55-0d2f4f1f6a11",
        kiosk="k1",
        seq=1,
        recorded_at="2027-03-01T09:30:00Z",
        protocol="valves",
        outcome="could_not_assess",
        code=CODE,
        age_group="adult",
        sites=[SiteReport(site=name, **fields) for name in ("aortic", "mitral")],
        **person,
    )
    words, shown = load_strings(language=language), shown_exam(conclude(exam, 2), [], False)
    return exam_slip(shown, word_outcome(shown, words, 2), words, "Riverside")


def text_of(lines):
    return "\n".join(line.text for line in lines)


def bands_of_ink(picture):
    """The height of each run of rows that have any black."""
    inked = np.r_[False, (np.array(picture.convert("L")) < 128).any(axis=1), False]
    return np.diff(np.flatnonzero(np.diff(inked)))[::2]


@pytest.fixture
def printer(tmp_path):
    with ReceiptPrinter(tmp_path) as printer:
        yield printer


@pytest.mark.parametrize(
    ("language", "paper_mm", "dots"), [*((name, 58, 384) for name in LANGUAGES), ("hi", 80, 576)]
)
def test_the_printers_bytes_are_a_slip_whose_qr_code_reads(printer, language, paper_mm, dots):
    lines = slip_for(language, True, reference="7" * 40, danger_signs=["chest_pain"])
    print_slip(PrinterSettings(device="usb", paper_mm=paper_mm), lines, "ltr")
    slip = printer.slip()
    assert (slip.width, qr_texts(slip)) == (dots, [CODE])
    assert np.array_equal(slip, draw_slip(lines, dots).convert("L"))


def test_at_48_mm_the_code_is_one_large_line_and_long_words_lose_nothing():
    (height,) = bands_of_ink(draw_slip([Line("code", CODE)], 384))
    assert height >= 32  # 4 mm.
    narrow, wide = (draw_slip([Line("plain", "8" * 80)], dots) for dots in (384, 2000))
    assert len(bands_of_ink(narrow)) > len(bands_of_ink(wide)) == 1
    assert (~np.array(narrow)).sum() == pytest.approx((~np.array(wide)).sum(), rel=0.03)


def test_hindi_is_shaped_or_refused(monkeypatch):
    def inked_width(text):
        return np.ptp(np.flatnonzero((~np.array(draw_slip([Line("bold", text)], 384))).any(axis=0)))

    assert inked_width("क्ष") < 0.7 * inked_width("कष")  # Three code points, one conjunct.
    monkeypatch.setattr(features, "check", lambda feature: False)
    with pytest.raises(Refusal, match="libfribidi0"):
        inked_width("क्ष")


def test_a_slip_has_the_person_and_the_findings_and_no_hash():
    text = text_of(slip_for(positive=True, reference="{signs} 17", age_years=61, sex="female"))
    wanted = ["Refer\n", "Go to: Riverside", "Reference: {signs} 17", "Adult, Age 61, Female"]
    wanted += ["Murmur: Found (Aortic; Mitral)", "write the date", "not a diagnosis"]
    assert [part for part in wanted if part not in text] == []
    assert "1a2b3c4d" not in text and "0b9c1a3e" not in text
    assert "Go to" not in text_of(slip_for())


def test_a_finding_comes_with_its_accuracy_unless_that_was_measured_on_tuning_rows():
    accuracy = Accuracy(sensitivity=0.837, specificity=0.905, people=120)
    text = text_of(slip_for(accuracy=accuracy))
    assert "Murmur: in tests, it found 84 in 100 people who had it, and wrongly flagged 9" in text
    for unproven in (None, accuracy.model_copy(update={"optimistic": True})):
        assert "in tests" not in text_of(slip_for(accuracy=unproven))


@pytest.mark.parametrize("language", LANGUAGES)
def test_a_slip_explains_noise_and_rhythm(language):
    words = load_strings(language=language)
    noisy = text_of(slip_for(language, site={"too_noisy": True, "noise": "hum"}))
    for key in ("outcome.could_not_assess", "outcome.too_noisy", "noise.hum", "outcome.unsure"):
        assert words[key] in noisy
    assert f"{words['slip.usable']}: 0 / 2" in noisy
    uneven = text_of(slip_for(language, site={"rhythm": "irregular"}))
    assert words["outcome.rhythm"] in uneven and words["outcome.irregular"] not in uneven


@pytest.mark.parametrize(
    ("fault", "code"),
    [
        ({"paper_rows": 0}, "printer_no_paper"),
        ({"paper_rows": 200}, "printer_no_paper"),
        ({"cover_open": True}, "printer_stopped"),
    ],
)
def test_a_printers_fault_is_named_and_the_slip_prints_once_it_is_mended(
    printer, monkeypatch, fault, code
):
    monkeypatch.setattr(receipt, "ANSWER_S", 60)
    vars(printer).update(fault)
    with pytest.raises(Refusal) as refused:
        print_slip(USB, TRIAL, "ltr")
    assert (refused.value.code, printer.slips) == (code, [])
    printer.paper_rows, printer.cover_open = 1e9, False
    print_slip(USB, TRIAL, "ltr")
    assert qr_texts(printer.slip()) == ["TEST-TEST"]


def test_a_printer_that_tells_nothing_prints_and_one_that_takes_nothing_is_given_up(
    printer, monkeypatch
):
    printer.answers = False
    print_slip(USB, TRIAL, "ltr")
    assert qr_texts(printer.slip()) == ["TEST-TEST"]
    printer.stalled = True
    monkeypatch.setattr(receipt, "STALL_S", 0.2)
    with pytest.raises(Refusal, match="stopped taking data"):
        receipt.send(printer.path, b"\x1b@" * 200_000)


def test_a_printer_is_found_by_its_name_and_a_file_is_never_one(printer, tmp_path):
    (file := tmp_path / "slip").touch()
    with ReceiptPrinter(tmp_path, "MANUFACTURER:Xprinter ;MODEL:XP-58;") as second:
        assert list(receipt.usb_printers()) == ["EPSON TM-T20", "Xprinter XP-58"]
        for device in ("usb", "usb:Gone", f"usb:{tmp_path}/lp9", f"usb:{file}", None):
            with pytest.raises(Refusal) as refused:
                print_slip(PrinterSettings(device=device), TRIAL, "ltr")
            assert refused.value.code == "printer_missing"
        print_slip(PrinterSettings(device="usb:Xprinter\xa0XP-58 "), TRIAL, "ltr")
        assert second.slip() and printer.slips == [] and file.read_bytes() == b""


@pytest.mark.parametrize("device", ["lp0", "cups:", "cups:-h", "cups:two words"])
def test_a_mistaken_printer_is_named(device):
    with pytest.raises(UserError, match=r"printer\.device: write"):
        load_settings(None, {"printer.device": device})


def test_cups_prints_a_sheet_and_keeps_no_copy_whatever_happens(tmp_path):
    def refusal(printer=OFFICE):
        with pytest.raises(Refusal) as refused:
            print_slip(printer, TRIAL, "ltr")
        assert files_holding(server / "spool", b"%PDF") == []
        return refused.value.code

    with cupsd() as server:
        assert "cups:office" in printers_in_reach()
        assert refusal(PrinterSettings(device="cups:gone")) == "printer_missing"
        (server / "no-paper").touch()
        assert refusal() == "printer_no_paper"
        (server / "no-paper").unlink()

        print_slip(OFFICE, slip_for("hi", True), "ltr")
        assert files_holding(server / "spool", b"%PDF") == []
        subprocess.run(
            ["pdftoppm", "-r", "150", "-singlefile", server / "printed.pdf", tmp_path / "sheet"]
        )
        sheet = Image.open(tmp_path / "sheet.ppm")
        assert qr_texts(sheet) == [CODE]
        assert sheet.width / 150 * 25.4 == pytest.approx(210, abs=1)

        for backend_status in ("5", "4"):  # Cancel the job, and stop the queue.
            (server / "exit").write_text(backend_status)
            assert refusal() == "printer_stopped"


def test_the_kiosk_loads_no_printing_library_even_to_print(printer):
    program = (
        "import sys; import hsagent.kiosk.page.start; from hsagent.ui.slip import lines, printing;"
        f"printer = printing.PrinterSettings(device='usb:{printer.path}');"
        "printing.print_slip(printer, [lines.Line('qr', 'A')], 'ltr');"
        "print(sorted({'PIL', 'escpos', 'segno'} & sys.modules.keys()))"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "[]\n"
    assert qr_texts(printer.slip()) == ["A"]
