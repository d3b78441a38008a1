"""Draws a slip in black and white dots, so that any printer can print any script."""

import itertools
import re
import subprocess
import unicodedata
from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path

import segno
from PIL import Image, ImageDraw, ImageFont, ImageOps, features

from hsagent.ui.refusal import Refusal
from hsagent.ui.slip.lines import Line, Style

DOTS_PER_INCH = 203
_FONTS = Path(__file__).parents[1] / "static/fonts"
# What scripts/subset-fonts leaves in each of the page's two fonts.
_LATIN = "\x20-\x7e\xa0-\u017f\u2010-\u2027\u202f\u20ac\u20b9\u2212\ufffd"
_DEVANAGARI = "\u0900-\u097f\u200c\u200d\u25cc"
# Each style's height in dots, and its weight. A thermal head loses thinner strokes.
_TYPE: dict[Style, tuple[int, int]] = {
    "verdict": (44, 700),
    "code": (60, 700),
    "bold": (26, 700),
    "plain": (24, 500),
    "small": (20, 500),
}
_LINE_HEIGHT = 1.35
_QR_MODULE_DOTS = 7
_GAP_DOTS = 6
_FRAME_DOTS = 4

Run = tuple[str, ImageFont.FreeTypeFont]


def draw_slip(lines: Sequence[Line], width_dots: int, direction: str = "ltr") -> Image.Image:
    parts = [_draw_line(line, width_dots, direction) for line in lines]
    slip = _paper(width_dots, sum(part.height + _GAP_DOTS for part in parts))
    top = 0
    for part in parts:
        slip.paste(part, ((width_dots - part.width) // 2, top))
        top += part.height + _GAP_DOTS
    return slip.convert("1", dither=Image.Dither.NONE)


def _draw_line(line: Line, width: int, direction: str) -> Image.Image:
    if line.style == "rule":
        return ImageOps.expand(Image.new("L", (width, 2)), (0, _GAP_DOTS), "white")
    if line.style == "qr":
        return _draw_qr(line.text)
    if line.style == "verdict":
        text = _draw_text(line, width - 2 * (_FRAME_DOTS + _GAP_DOTS), direction)
        return ImageOps.expand(ImageOps.expand(text, _GAP_DOTS, "white"), _FRAME_DOTS, "black")
    return _draw_text(line, width, "ltr" if line.style == "code" else direction)


def _draw_qr(code: str) -> Image.Image:
    rows = list(segno.make_qr(code, error="q").matrix_iter(scale=_QR_MODULE_DOTS, border=4))
    dots = bytes(0 if dark else 255 for row in rows for dark in row)
    return Image.frombytes("L", (len(rows), len(rows)), dots)


def _draw_text(line: Line, width: int, direction: str) -> Image.Image:
    size, weight = _TYPE[line.style]
    centred = line.style in ("verdict", "code")
    # Large words are made smaller, where others would be broken.
    while centred and size > 20 and any(_width(w, size, weight) > width for w in line.text.split()):
        size -= 2
    rows = list(_wrapped(line.text, width, size, weight))
    pitch = round(_LINE_HEIGHT * size)
    picture = _paper(width, pitch * len(rows))
    pen = ImageDraw.Draw(picture)
    options = {"direction": direction} if features.check("raqm") else {}
    for number, row in enumerate(rows):
        spare = width - _width(row, size, weight)
        left = spare / 2 if centred else spare if direction == "rtl" else 0
        for text, font in _runs(row, size, weight):
            pen.text((left, number * pitch + size), text, "black", font, "ls", **options)  # type: ignore[arg-type]
            left += _length(text, font)
    return picture


def _wrapped(text: str, width: int, size: int, weight: int) -> Iterator[str]:
    """Breaks at spaces, and within a word only if it is wider than the paper."""
    row = ""
    for word in text.split(" "):
        if row and _width(f"{row} {word}", size, weight) > width:
            yield row
            row = ""
        row = f"{row} {word}" if row else word
        while _width(row, size, weight) > width and len(row) > 1:
            cuts = (n for n in range(len(row) - 1, 0, -1) if unicodedata.category(row[n])[0] != "M")
            cut = next((n for n in cuts if _width(row[:n], size, weight) <= width), 1)
            yield row[:cut]
            row = row[cut:]
    yield row


def _width(text: str, size: int, weight: int) -> float:
    return sum(_length(*run) for run in _runs(text, size, weight))


@cache  # Wrapping measures each word many times, and shaping is slow.
def _length(text: str, font: ImageFont.FreeTypeFont) -> float:
    return font.getlength(text)


def _runs(text: str, size: int, weight: int) -> list[Run]:
    """The text in parts that each have one font. Pillow does not choose among fonts itself."""
    if re.search(f"[^{_LATIN}]", text) and not features.check("raqm"):
        raise Refusal("service_missing", "this script needs libfribidi0 to be drawn correctly")
    if re.search(f"[^{_LATIN}{_DEVANAGARI}]", text) and (file := _system_font(frozenset(text))):
        return [(text, _font(file, size, None))]
    names = ("noto-sans.woff2", "noto-sans-devanagari.woff2")
    parts = zip(re.split(f"([{_DEVANAGARI}]+)", text), itertools.cycle(names))
    return [(part, _font(str(_FONTS / name), size, weight)) for part, name in parts if part]


@cache
def _system_font(characters: frozenset[str]) -> str | None:
    """The board's best font for a script that the page does not bring, as a browser would use."""
    wanted = ":charset=" + " ".join(f"{ord(character):x}" for character in sorted(characters))
    try:
        return subprocess.check_output(["fc-match", "--format=%{file}", wanted], text=True)
    except (OSError, subprocess.CalledProcessError):
        return None


@cache
def _font(file: str, size: int, weight: int | None) -> ImageFont.FreeTypeFont:
    font = ImageFont.truetype(file, size)
    if weight:
        font.set_variation_by_axes([weight])
    return font


def _paper(width: int, height: int) -> Image.Image:
    return Image.new("L", (width, height), "white")
