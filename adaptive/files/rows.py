"""A CSV file or a workbook as numbered rows of cells, with the header found."""

import csv
import datetime as dt
import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from decimal import Decimal
from itertools import chain, islice
from pathlib import Path
from typing import Any

from adaptive.errors import InvalidInput
from adaptive.files.column import Cell
from adaptive.files.decoding import decode
from adaptive.files.layouts import known_headings

Row = tuple[int, list[Cell]]

MAX_OPTIONS = 1_000_000
TOO_MANY = f"the file has more than {MAX_OPTIONS:,} options; split it"
# A million of the widest vendor rows take about 400 MB.
_MAX_BYTES = 2**30
# Leaves room for titles, totals and notes. The exact count of options follows as rows are read.
_MAX_LINES = MAX_OPTIONS + MAX_OPTIONS // 100
_SHEET_ROWS = 2**20
_HEADER_WITHIN = 100
# A title can hold one known heading by chance, and a sheet of notes two.
_HEADINGS_OF_A_HEADER = 2
_HEADINGS_OF_A_CHAIN = 3
# Workbook rows are read in batches so that warnings are not silenced while the caller runs.
_BATCH_ROWS = 1000
_DELIMITERS = ",;\t|"
_ZIP = b"PK\x03\x04"
_OLD_OFFICE = b"\xd0\xcf\x11\xe0"


@dataclass(frozen=True)
class Sheet:
    """`body` streams the rows below the header. `delimiter` is None for a workbook."""

    titles: list[Row]
    header: list[Cell]
    body: Iterator[Row]
    delimiter: str | None
    guessed_encoding: str | None


def open_sheet(path: Path, encoding: str | None) -> Sheet:
    data = _contents(path)
    if data.startswith(_OLD_OFFICE):
        raise InvalidInput("the file is an xls or password-protected workbook; save it as plain xlsx or CSV")
    if data.startswith(_ZIP):
        return _chain_in_workbook(data)
    lines, guessed = decode(data, encoding)
    filled = sum(1 for line in lines if line.strip(_DELIMITERS + ' "\n'))
    if not filled:
        raise InvalidInput("the file is empty")
    if filled > _MAX_LINES:
        raise InvalidInput(TOO_MANY)
    return _most_like_a_chain([_split(_csv_rows(lines, mark), mark, guessed) for mark in _DELIMITERS])


def _contents(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            # A pipe has no size, so the read is bounded as well.
            if path.stat().st_size > _MAX_BYTES or len(data := file.read(_MAX_BYTES + 1)) > _MAX_BYTES:
                raise InvalidInput(f"the file is larger than {_MAX_BYTES / 2**30:g} GiB; split it")
    except OSError as error:
        raise InvalidInput(f"cannot be read: {error.strerror}") from None
    return data


def _split(rows: Iterator[Row], delimiter: str | None, guessed_encoding: str | None) -> Sheet:
    """Cut the rows at the one near the top that has the most known headings."""
    top = list(islice(rows, _HEADER_WITHIN)) or [(1, [])]
    at = max(range(len(top)), key=lambda i: known_headings(top[i][1]))
    return Sheet(top[:at], top[at][1], chain(top[at + 1 :], rows), delimiter, guessed_encoding)


def _most_like_a_chain(sheets: list[Sheet]) -> Sheet:
    best = max(sheets, key=lambda sheet: known_headings(sheet.header), default=None)
    if best is None or known_headings(best.header) < _HEADINGS_OF_A_HEADER:
        raise InvalidInput(f"no header in the first {_HEADER_WITHIN} rows; a chain needs right, strike and expiry")
    return best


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


def _chain_in_workbook(data: bytes) -> Sheet:
    import openpyxl  # slow to import, and most chains are CSV

    with _reading_workbook():
        workbook = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    sheets = {
        sheet.title: _split(_workbook_rows(sheet), None, None)
        for sheet in workbook.worksheets
        if sheet.sheet_state == "visible"
    }
    chains = [title for title, sheet in sheets.items() if known_headings(sheet.header) >= _HEADINGS_OF_A_CHAIN]
    if len(chains) > 1:
        raise InvalidInput(f"sheets {chains[0]!r} and {chains[1]!r} both look like chains; save each as its own file")
    return _most_like_a_chain(list(sheets.values()))


def _workbook_rows(sheet: Any) -> Iterator[Row]:
    # A sheet that declares every possible row usually has them merely formatted.
    if _MAX_LINES < (sheet.max_row or 0) < _SHEET_ROWS:
        raise InvalidInput(TOO_MANY)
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
    # The format settles that 3.5 is 350%.
    return f"{Decimal(repr(value)).scaleb(2):f}%" if "%" in cell.number_format else float(value)


@contextmanager
def _reading_workbook() -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which hold no values
            yield
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise
        raise InvalidInput(
            "the file is a damaged workbook or another kind of archive; save it as xlsx or CSV"
        ) from error
