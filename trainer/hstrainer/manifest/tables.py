"""Reads a table as spreadsheets really save it: any common encoding or delimiter, or xlsx."""

import csv
import io
import re
import unicodedata
import zipfile
import zlib
from collections import Counter
from collections.abc import Collection, Generator, Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import BinaryIO, TextIO

from hsagent.errors import UserError
from hstrainer.manifest.encodings import LEGACY, CodePageCheck, encoding_of, marked_encoding

LARGEST_BYTES = 50_000_000
_DELIMITERS = ",;\t|"
_HEADER_WITHIN_ROWS = 30
_HEADER_WITHIN_CHARACTERS = 65536
_LONGEST_LINE_CHARACTERS = 1_000_000
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u202a\u202c\x1a"))

Row = tuple[int, list[str]]
Rows = list[Row]
NamedRows = Iterator[tuple[int, dict[str, str]]]


@dataclass(frozen=True)
class Table:
    columns: tuple[str, ...]  # As `column_name` spells them.
    rows: list[tuple[int, dict[str, str]]]  # With the row number that a spreadsheet shows.


def column_name(heading: str) -> str:
    """One spelling for "Age group", "AGE_GROUP" and "age-group"."""
    return re.sub(r"[\s_-]+", "_", _tidy(heading).casefold())


def read_table(path: Path, key_columns: Collection[str], unnamed: str = "") -> Table:
    """The rows below the first row that names one of `key_columns`.

    A column with no heading is left out, unless `unnamed` gives it a name.
    """
    with open_table(path, key_columns, unnamed=unnamed) as (columns, rows):
        return Table(columns, list(rows))


@contextmanager
def open_table(
    path: Path, key_columns: Collection[str], exact_columns: Collection[str] = (), unnamed: str = ""
) -> Iterator[tuple[tuple[str, ...], NamedRows]]:
    """As `read_table`, but a row is read only when it is asked for.

    Text in an unknown code page is refused in the key and `exact_columns`, and warned of elsewhere.
    """
    if not path.is_file():
        raise UserError(f"{path}: {'is a folder' if path.is_dir() else 'no such file'}")
    if path.stat().st_size > LARGEST_BYTES:
        raise UserError(f"{path} is over {LARGEST_BYTES // 10**6} MB: split it into several files")
    with path.open("rb") as file:
        mark = file.read(4)
        file.seek(0)
        if mark == b"\xd0\xcf\x11\xe0":
            raise UserError(f"{path} is an old or locked Excel file: save it as .xlsx or CSV")
        if mark == b"PK\x03\x04":
            found = _from_workbook(path, file, key_columns)
        else:
            found = _from_text(path, file, key_columns, {*key_columns, *exact_columns})
        with closing(found):
            if not (header := next(found, None)):
                key = next(iter(key_columns))
                raise UserError(f"{path} has no header row with a '{key}' column")
            names = [column_name(heading) or unnamed for heading in header[1]]
            for name, count in Counter(filter(None, names)).items():
                if count > 1:
                    raise UserError(f"{path}, row {header[0]}: two columns are named '{name}'")
            yield tuple(filter(None, names)), _named(path, names, header[1], found)


def decode_text(path: Path, data: bytes) -> str:
    """Text by its byte-order mark, else UTF-8, else the Western code pages."""
    marked = marked_encoding(data)
    for encoding in [marked] if marked else ["utf-8-sig", LEGACY, "latin-1"]:
        try:
            text = data.decode(encoding).rstrip("\0")
        except UnicodeDecodeError:
            continue
        if not text.strip():
            raise UserError(f"{path} is empty")
        if "\0" not in text:
            return text
    raise _not_text(path)


def _not_text(path: Path) -> UserError:
    return UserError(f"{path} is not readable text: save it as CSV (UTF-8)")


def _tidy(cell: str) -> str:
    if not cell.isascii():
        cell = re.sub("[\udc80-\udcff]", "\ufffd", unicodedata.normalize("NFC", cell))
    return cell.translate(_INVISIBLE).replace("\xa0", " ").strip()


def _from_header(rows: Iterable[Row], key_columns: Collection[str]) -> Iterator[Row]:
    """The header, then the rows below it that hold anything. Nothing if there is no header."""
    filled = (row for row in rows if any(map(_tidy, row[1])))
    top = list(islice(filled, _HEADER_WITHIN_ROWS))
    headers = [
        index
        for index, (_, cells) in enumerate(top)
        if any(column_name(cell) in key_columns for cell in cells)
    ]
    if not headers:
        return iter(())
    # A title such as "File: clinic A" can hold a key word too, but the real header is wider.
    widest = max(headers, key=lambda index: sum(bool(_tidy(cell)) for cell in top[index][1]))
    return chain(top[widest:], filled)


def _from_text(
    path: Path, file: BinaryIO, key_columns: Collection[str], exact_columns: Collection[str]
) -> Generator[Row, None, None]:
    def parse(lines: Iterable[str], delimiter: str) -> Iterator[Row]:
        number = 0
        try:
            for cells in csv.reader(lines, delimiter=delimiter, skipinitialspace=True):
                number += 1
                yield number, cells
        except csv.Error as error:
            raise UserError(f"{path}, row {number + 1}: {error}; is a quote unclosed?") from None

    def header_width(delimiter: str) -> int:
        header = next(_from_header(parse(io.StringIO(top), delimiter), key_columns), None)
        return len(header[1]) if header else 0

    encoding = encoding_of(file)
    file.seek(0)
    errors = "surrogateescape" if encoding == LEGACY else "strict"
    with io.TextIOWrapper(file, encoding, errors) as text:
        try:
            top = text.read(_HEADER_WITHIN_CHARACTERS).rstrip("\0")
            if not top.strip():
                raise UserError(f"{path} is empty")
            text.seek(0)
            delimiter = max(_DELIMITERS, key=header_width)
            rows = _from_header(parse(_lines(path, text), delimiter), key_columns)
            names, code_page = list[str](), CodePageCheck()
            for number, cells in rows:
                names = names or [column_name(cell) for cell in cells]
                for name, cell in zip(names, cells, strict=False) if encoding == LEGACY else ():
                    code_page.check(f"{path}, row {number}", cell, name in exact_columns)
                # An unclosed quote swallows the rows below it without any error from the parser.
                swallowed = (line for cell in cells for line in cell.split("\n")[1:])
                if any(line.count(delimiter) >= max(1, len(names) - 1) for line in swallowed):
                    raise UserError(f"{path}, row {number}: a quote is not closed")
                yield number, [_tidy(cell) for cell in cells]
        except UnicodeError:
            raise _not_text(path) from None


def _lines(path: Path, text: TextIO) -> Iterator[str]:
    while line := text.readline(_LONGEST_LINE_CHARACTERS):
        if len(line) == _LONGEST_LINE_CHARACTERS or "\0" in (line := line.rstrip("\0")):
            raise _not_text(path)
        yield line


def _from_workbook(
    path: Path, file: BinaryIO, key_columns: Collection[str]
) -> Generator[Row, None, None]:
    import openpyxl

    def text(value: object) -> str:
        if isinstance(value, float) and value.is_integer():
            return str(int(value))
        return "" if value is None else _tidy(str(value))

    sheets = {}
    try:
        with zipfile.ZipFile(file) as archive:
            if sum(item.file_size for item in archive.infolist()) > 4 * LARGEST_BYTES:
                raise UserError(f"{path} is too large once unpacked: save it as CSV")
        for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True):
            sheet.reset_dimensions()  # Some writers state a wrong size, which would cut rows off.
            cells = ([text(value) for value in row] for row in sheet.iter_rows(values_only=True))
            rows = _from_header(enumerate(cells, 1), key_columns)
            if header := next(rows, None):
                sheets[sheet.title] = chain([header], rows)
        if len(sheets) > 1:
            raise UserError(f"{path}: sheets {', '.join(sheets)} each hold a list; keep one a file")
        yield from chain(*sheets.values())
    except (zipfile.BadZipFile, zlib.error, KeyError, OSError, SyntaxError, ValueError):
        raise UserError(f"{path} is not a readable .xlsx workbook: save it as CSV") from None


def _named(path: Path, names: list[str], headings: list[str], rows: Iterator[Row]) -> NamedRows:
    for number, cells in rows:
        if cells == headings:  # Pasted-together lists repeat their header.
            continue
        if any(cells[len(names) :]):
            raise UserError(
                f"{path}, row {number} has more cells than the header: "
                "name every column, and quote any cell that holds the separator"
            )
        padded = cells + [""] * len(names)
        yield number, {name: cell for name, cell in zip(names, padded, strict=False) if name}
