"""Reads a table as spreadsheets really save it: any common encoding or delimiter, or xlsx."""

import codecs
import csv
import io
import re
import unicodedata
import zipfile
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path

from hsagent.errors import UserError

LARGEST_BYTES = 50_000_000
_DELIMITERS = ",;\t|"
_HEADER_WITHIN_ROWS = 30
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u202a\u202c\x1a"))

Rows = list[tuple[int, list[str]]]


@dataclass(frozen=True)
class Table:
    columns: tuple[str, ...]  # As `column_name` spells them.
    rows: list[tuple[int, dict[str, str]]]  # With the row number that a spreadsheet shows.


def column_name(heading: str) -> str:
    """One spelling for "Age group", "AGE_GROUP" and "age-group"."""
    return re.sub(r"[\s_-]+", "_", _tidy(heading).casefold())


def read_table(path: Path, key_columns: Collection[str]) -> Table:
    """The rows below the first row that names one of `key_columns`."""
    if not path.is_file():
        raise UserError(f"{path}: {'is a folder' if path.is_dir() else 'no such file'}")
    if path.stat().st_size > LARGEST_BYTES:
        raise UserError(f"{path} is over {LARGEST_BYTES // 10**6} MB: split it into several files")
    data = path.read_bytes()
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise UserError(f"{path} is an old or locked Excel file: save it as .xlsx or CSV")
    if data.startswith(b"PK\x03\x04"):
        found = _from_workbook(path, data, key_columns)
    else:
        found = _from_text(path, decode_text(path, data), key_columns)
    if not found:
        raise UserError(f"{path} has no header row with a '{next(iter(key_columns))}' column")
    return _table(path, found)


def decode_text(path: Path, data: bytes) -> str:
    """Text by its byte-order mark, else UTF-8, else the Western code pages."""
    marked = [encoding for mark, encoding in _MARKS if data.startswith(mark)][:1]
    if not marked and data.count(0) > len(data) // 4:
        marked = ["utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"]
    for encoding in marked or ["utf-8-sig", "cp1252", "latin-1"]:
        try:
            text = data.decode(encoding).rstrip("\0")
        except UnicodeDecodeError:
            continue
        if not text.strip():
            raise UserError(f"{path} is empty")
        if "\0" not in text:
            return text
    raise UserError(f"{path} is not readable text: save it as CSV (UTF-8)")


def _tidy(cell: str) -> str:
    return unicodedata.normalize("NFC", cell.translate(_INVISIBLE).replace("\xa0", " ")).strip()


def _from_header(rows: Rows, key_columns: Collection[str]) -> Rows:
    filled = [(number, cells) for number, cells in rows if any(cells)]
    headers = [
        index
        for index, (_, cells) in enumerate(filled[:_HEADER_WITHIN_ROWS])
        if any(column_name(cell) in key_columns for cell in cells)
    ]
    if not headers:
        return []
    # A title such as "File: clinic A" can hold a key word too, but the real header is wider.
    return filled[max(headers, key=lambda index: sum(map(bool, filled[index][1]))) :]


def _from_text(path: Path, text: str, key_columns: Collection[str]) -> Rows:
    def parse(source: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
        lines = io.StringIO(source, newline=None)
        number = 0
        try:
            for cells in csv.reader(lines, delimiter=delimiter, skipinitialspace=True):
                number += 1
                yield number, [_tidy(cell) for cell in cells]
        except csv.Error as error:
            raise UserError(f"{path}, row {number + 1}: {error}; is a quote unclosed?") from None

    def header_width(delimiter: str) -> int:
        found = _from_header(list(parse(text[:65536], delimiter)), key_columns)
        return len(found[0][1]) if found else 0

    delimiter = max(_DELIMITERS, key=header_width)
    rows = _from_header(list(parse(text, delimiter)), key_columns)
    for number, cells in rows:
        # An unclosed quote swallows the rows below it without any error from the parser.
        swallowed = (line for cell in cells for line in cell.split("\n")[1:])
        if any(line.count(delimiter) >= max(1, len(rows[0][1]) - 1) for line in swallowed):
            raise UserError(f"{path}, row {number}: a quote is not closed")
    return rows


def _from_workbook(path: Path, data: bytes, key_columns: Collection[str]) -> Rows:
    import openpyxl

    def text(value: object) -> str:
        if isinstance(value, float) and value.is_integer():
            return str(int(value))
        return "" if value is None else _tidy(str(value))

    sheets = {}
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(item.file_size for item in archive.infolist()) > 4 * LARGEST_BYTES:
                raise UserError(f"{path} is too large once unpacked: save it as CSV")
        for sheet in openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True):
            sheet.reset_dimensions()  # Some writers state a wrong size, which would cut rows off.
            cells = ([text(value) for value in row] for row in sheet.iter_rows(values_only=True))
            if rows := _from_header(list(enumerate(cells, 1)), key_columns):
                sheets[sheet.title] = rows
    except (zipfile.BadZipFile, KeyError, OSError, SyntaxError, ValueError):
        raise UserError(f"{path} is not a readable .xlsx workbook: save it as CSV") from None
    if len(sheets) > 1:
        raise UserError(f"{path}: sheets {', '.join(sheets)} each hold a list; keep one a file")
    return next(iter(sheets.values()), [])


def _table(path: Path, found: Rows) -> Table:
    (header_row, headings), *body = found
    names = [column_name(heading) for heading in headings]
    for name in filter(None, names):
        if names.count(name) > 1:
            raise UserError(f"{path}, row {header_row}: two columns are named '{name}'")
    rows = []
    for number, cells in body:
        if cells == headings:  # Pasted-together lists repeat their header.
            continue
        if any(cells[len(names) :]):
            raise UserError(
                f"{path}, row {number} has more cells than the header: "
                "name every column, and quote any cell that holds the separator"
            )
        padded = cells + [""] * len(names)
        rows.append((number, {n: cell for n, cell in zip(names, padded, strict=False) if n}))
    return Table(tuple(filter(None, names)), rows)
