"""A CSV file or a workbook as numbered rows of cells."""

import csv
import datetime as dt
import io
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from decimal import Decimal
from itertools import islice
from pathlib import Path
from typing import Any

from adaptive.errors import InvalidInput
from adaptive.files.sheets.column import Cell, as_text
from adaptive.files.sheets.decoding import decode

Row = tuple[int, list[Cell]]

MAX_OPTIONS = 1_000_000
TOO_MANY = f"the file has more than {MAX_OPTIONS:,} options"
# A million of the widest vendor rows take about 400 MB.
_MAX_BYTES = 2**30
# Leaves room for titles, totals and notes. The exact count of options follows as rows are read.
_MAX_LINES = MAX_OPTIONS + MAX_OPTIONS // 100
_SHEET_ROWS = 2**20
TOP_ROWS = 100
_CHUNK_BYTES = 2**22
# Workbook rows are read in batches so that warnings are not silenced while the caller runs.
_BATCH_ROWS = 1000
_DELIMITERS = ",;\t|"
_ZIP = b"PK\x03\x04"
_OLD_OFFICE = b"\xd0\xcf\x11\xe0"
_FILLED_LINE = re.compile(rb'[^\s,;|"\0][^\r\n]*')
_DIGIT = re.compile(r"\d")
_TOTAL = re.compile(r"\W*(?:(?:grand |sub-?)?totals?|sum)\b", re.IGNORECASE)
# In a number format: quoted text, an escaped or padding character, and a colour or locale.
_FORMAT_LITERAL = re.compile(r'"[^"]*"|[\\_*].|\[[^\]]*\]')


@dataclass(frozen=True)
class Sheet:
    """A worksheet, which has a `name`, or a text file split at one `delimiter`. Empty rows are left out.

    `rest` streams the rows below those in `top`. `serial_offset` days turn a serial date into one counted from 1900.
    """

    top: list[Row]
    rest: Iterator[Row]
    name: str | None = None
    serial_offset: int = 0
    delimiter: str | None = None
    guessed_encoding: str | None = None


def open_sheets(path: Path, encoding: str | None) -> list[Sheet]:
    """Each way to read the file. The caller knows which has its table."""
    data = _contents(path)
    if data.startswith(_OLD_OFFICE):
        raise InvalidInput("the file is an xls or password-protected workbook", "save it as plain xlsx or CSV")
    if data.startswith(_ZIP):
        return _worksheets(data)
    lines, guessed = decode(data, encoding)
    if not any(line.strip(_DELIMITERS + ' "\n') for line in lines):
        raise InvalidInput("the file is empty")
    return [_sheet(_csv_rows(lines, mark), delimiter=mark, guessed_encoding=guessed) for mark in _DELIMITERS]


def is_remark(row: Sequence[Cell]) -> bool:
    """Whether a row is words only, or a total."""
    text = " ".join(map(str, row))
    return bool(_TOTAL.match(text) or not _DIGIT.search(text))


def _contents(path: Path) -> bytes:
    """The file's bytes, unless it passes a limit on the way. A pipe has no size to ask for."""
    data, lines = bytearray(), 0
    try:
        with path.open("rb") as file:
            size = path.stat().st_size
            while chunk := file.read(_CHUNK_BYTES):
                data += chunk
                if max(size, len(data)) > _MAX_BYTES:
                    raise InvalidInput(f"the file is larger than {_MAX_BYTES / 2**30:g} GiB", "split it")
                if not data.startswith((_ZIP, _OLD_OFFICE)):
                    lines += sum(1 for _ in _FILLED_LINE.finditer(chunk))
                if lines > _MAX_LINES:
                    raise InvalidInput(TOO_MANY, "split it")
    except OSError as error:
        raise InvalidInput(f"cannot be read: {error.strerror}") from None
    return bytes(data)


def _sheet(rows: Iterator[Row], **source: Any) -> Sheet:
    rows = (row for row in rows if any(map(as_text, row[1])))
    return Sheet(list(islice(rows, TOP_ROWS)), rows, **source)


def _csv_rows(lines: list[str], delimiter: str) -> Iterator[Row]:
    done = 0
    while done < len(lines):
        start = done
        unread = map(lines.__getitem__, range(start, len(lines)))
        reader = csv.reader(unread, delimiter=delimiter, skipinitialspace=True, strict=True)
        try:
            for row in reader:
                yield done + 1, list(row)
                done = start + reader.line_num
        except csv.Error:
            # A stray quote would swallow the rows below it, so its line is read alone.
            line = lines[done][: csv.field_size_limit()]
            done += 1
            yield done, list(next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)))


def _worksheets(data: bytes) -> list[Sheet]:
    import openpyxl  # slow to import, and most chains are CSV

    with _reading_workbook():
        workbook = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    offset = (workbook.epoch - dt.datetime(1899, 12, 30)).days
    visible = [sheet for sheet in workbook.worksheets if sheet.sheet_state == "visible"]
    if not visible:
        raise InvalidInput("the workbook has no visible sheet")
    return [_sheet(_workbook_rows(sheet), name=sheet.title, serial_offset=offset) for sheet in visible]


def _workbook_rows(sheet: Any) -> Iterator[Row]:
    # A sheet that declares every possible row usually has them merely formatted.
    if _MAX_LINES < (sheet.max_row or 0) < _SHEET_ROWS:
        raise InvalidInput(TOO_MANY, "split it")
    sheet.reset_dimensions()  # some writers declare too few rows
    rows = enumerate(sheet.iter_rows(), start=1)
    while True:
        with _reading_workbook():
            batch = [(line, list(map(_workbook_cell, row))) for line, row in islice(rows, _BATCH_ROWS)]
        if not batch:
            return
        yield from batch


def _workbook_cell(cell: Any) -> Cell:
    value = cell.value
    if isinstance(value, dt.datetime):
        return value.isoformat(sep=" ").removesuffix(" 00:00:00")
    if type(value) not in (int, float):
        return "" if value is None else str(value)
    if "%" not in cell.number_format:
        return float(value)
    # The format settles that 3.5 is 350%, unless its percent sign is mere text and it shows 3.5%.
    scales = "%" in _FORMAT_LITERAL.sub("", cell.number_format)
    shows = "%" in re.sub(r"[_*].", "", cell.number_format)
    return f"{Decimal(repr(value)).scaleb(2 * scales):f}%" if shows else float(value)


@contextmanager
def _reading_workbook() -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which hold no values
            yield
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise
        problem = "the file is a damaged workbook or another kind of archive"
        raise InvalidInput(problem, "save it as xlsx or CSV") from error
