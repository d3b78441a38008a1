"""Turns a slip's lines into a printer's bytes: JSON on standard input, bytes on standard output.

It runs as a program of its own, so the kiosk never holds the drawing and printing libraries.
"""

import contextlib
import io
import json
import sys

from PIL import Image

from hsagent.ui.refusal import Refusal
from hsagent.ui.slip.lines import Line
from hsagent.ui.slip.picture import DOTS_PER_INCH, draw_slip

_ROLL_DOTS = {58: 384, 80: 576}  # 48 and 72 mm are printed.
_BAND_DOTS = 128  # Small printers have room for only a few kB of picture at a time.
_A4_DOTS = (1678, 2374)
_SHEET_SLIP_DOTS, _SHEET_ENLARGEMENT = 760, 1.75
_SHEET_MARGIN_DOTS = 80


def for_receipt_printer(lines: list[Line], direction: str, paper_mm: int) -> bytes:
    from escpos.printer import Dummy

    printer = Dummy()
    printer.hw("INIT")
    printer.image(draw_slip(lines, _ROLL_DOTS[paper_mm], direction), fragment_height=_BAND_DOTS)
    printer.cut()
    return printer.output


def for_office_printer(lines: list[Line], direction: str) -> bytes:
    """One page of PDF in the shape of A4. A slip that is too long for that makes it longer."""
    slip = draw_slip(lines, _SHEET_SLIP_DOTS, direction)
    width, height = (round(dots / _SHEET_ENLARGEMENT) for dots in _A4_DOTS)
    sheet = Image.new("1", (width, max(height, slip.height + 2 * _SHEET_MARGIN_DOTS)), "white")
    sheet.paste(slip, ((width - slip.width) // 2, _SHEET_MARGIN_DOTS))
    sheet.save(pdf := io.BytesIO(), "PDF", resolution=DOTS_PER_INCH / _SHEET_ENLARGEMENT)
    return pdf.getvalue()


def main() -> None:
    job = json.load(sys.stdin)
    lines, direction = [Line(*line) for line in job["lines"]], job["direction"]
    try:
        with contextlib.redirect_stdout(sys.stderr):  # python-escpos prints advice.
            if job["paper_mm"]:
                data = for_receipt_printer(lines, direction, job["paper_mm"])
            else:
                data = for_office_printer(lines, direction)
    except Refusal as refusal:
        sys.exit(refusal.detail)
    sys.stdout.buffer.write(data)


if __name__ == "__main__":
    main()
