"""A local volatility from a file: spots along a header, then a time and its volatilities on each row."""

import re
from itertools import chain, islice
from pathlib import Path

import numpy as np

from adaptive.errors import InvalidInput
from adaptive.files.chains.conventions import Convention, as_fractions
from adaptive.files.sheets import cells
from adaptive.files.sheets.column import Cell, Column, as_text, filled, folded, reach
from adaptive.files.sheets.rows import Row, Sheet, is_remark, open_sheets
from adaptive.files.tables import units
from adaptive.inputs.checks import MAX_VOL
from adaptive.inputs.vol_grid import MAX_ENTRIES, VolGrid

_FORM = "it must have a label and spots on one row, then a time and its volatilities on each other row"
_DECIMAL_MARK = Convention(cells.number, "the decimal mark", "write it without a thousands separator")


def read_grid(path: Path) -> VolGrid:
    sheets = sorted(open_sheets(path, None), key=_numbers_in, reverse=True)
    if len(sheets) > 1 and sheets[1].name and 2 * _numbers_in(sheets[1]) > _numbers_in(sheets[0]):
        raise InvalidInput(f"sheets {sheets[0].name!r} and {sheets[1].name!r} both hold numbers", "keep one")
    (line, (label, *spots)), *body = _grid_rows(sheets[0])
    columns = {
        "spot": _column("spot", [(line, spots)]),
        "time": _column("time", [(line, row[:1]) for line, row in body]),
        "vol": _column("vol", [(line, row[1:]) for line, row in body]),
    }
    has_commas = any("," in str(cell) for column in columns.values() for cell in column.values)
    default = 0 if sheets[0].delimiter == "," and not has_commas else None
    read = _DECIMAL_MARK.read(columns, choice=None, known={}, witnesses=(), default=default)
    for name, column in columns.items():
        if (unread := np.isnan(read[name]) | (column.map(cells.is_percentage, bool) & (name != "vol"))).any():
            raise column.refusal(unread, "is not a plain number", _FORM)
    words = re.findall(r"[a-z]{2,}|(?<=\()[a-z](?=\))", folded(label))
    times = read["time"] / next((units.PER_YEAR[word] for word in words if word in units.PER_YEAR), 1)
    vols = as_fractions(columns["vol"], read["vol"], MAX_VOL, cells.is_percentage(label))
    down, across = np.argsort(times), np.argsort(read["spot"])
    return VolGrid(read["spot"][across].tolist(), times[down].tolist(), vols.reshape(len(times), -1)[down][:, across])


def _numbers_in(sheet: Sheet) -> int:
    return sum(cells.is_number(cell) for _, row in sheet.top for cell in row[1:])


def _grid_rows(sheet: Sheet) -> list[Row]:
    """The header and the rows below it, without titles, remarks and empty margins."""
    rows = list(islice(chain(sheet.top, sheet.rest), MAX_ENTRIES))
    numeric = [(line, row) for line, row in rows if any(map(cells.is_number, row[1:])) and not is_remark(row)]
    if len(numeric) < 2:
        raise InvalidInput(_FORM)
    margin = min(next(at for at, cell in enumerate(row) if as_text(cell)) for _, row in numeric)
    width = max(at + 1 for _, row in numeric for at, cell in enumerate(row) if cells.is_number(cell))
    if len(numeric) * (width - margin) > 3 * MAX_ENTRIES:
        raise InvalidInput(f"it may have {MAX_ENTRIES:,} entries", "thin it")
    start, header = next((line, row) for line, row in numeric if reach(row) >= width)
    # Without a label, a row or a column of volatilities may pass for the spots or the times.
    if cells.is_number(header[margin]) and start > numeric[0][0]:
        raise InvalidInput(f"line {start} has more cells than the header", _FORM)
    if cells.is_number(header[margin]) and cells.number(header[margin])[0] != 0:
        raise InvalidInput(f"line {start} has no label above a column of times", _FORM)
    found = [(start, header[margin:width])]
    for line, row in rows:
        is_note = len(filled(row)) == 1 and not re.match(r"\s*[\d.]", filled(row)[0])
        if line > start and not (is_note or is_remark(row) or row == header):
            found.append((line, (row + [""] * width)[margin:width]))
    if len(found) < 2 or width - margin < 2:
        raise InvalidInput(_FORM)
    return found


def _column(name: str, rows: list[Row]) -> Column:
    values: list[Cell] = [cell for _, row in rows for cell in row]
    return Column(name, values, np.arange(len(values)), np.array([line for line, row in rows for _ in row]))
