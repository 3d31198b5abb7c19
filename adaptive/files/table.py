"""A sheet as one column per field and one row per option, whatever its layout."""

import re
from array import array
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from adaptive.errors import InvalidInput
from adaptive.files import cells, layouts
from adaptive.files.column import Cell, Column, as_text, folded
from adaptive.files.rows import MAX_OPTIONS, TOO_MANY, Row, Sheet

_DIGIT = re.compile(r"\d")
_TOTAL = re.compile(r"\W*(?:(?:grand |sub-?)?totals?|sum)\b", re.IGNORECASE)
_CBOE_TITLES = {
    "spot": re.compile(r"\blast: *(\d[\d.,]*\d|\d)"),
    "quote_date": re.compile(r"\bdate: *(.+?)(?= at |, bid:|[, ]*$)"),
}


@dataclass(frozen=True)
class Table:
    """`fields`, `lines` and `overflows` (more cells than the header has) have a row per option.

    `columns` are the file's own, and `spare` are those of them that hold no field.
    """

    layout: layouts.Layout
    fields: dict[str, Column]
    spare: list[Column]
    columns: list[Column]
    lines: np.ndarray
    overflows: np.ndarray


def tabulate(sheet: Sheet) -> Table:
    layout = layouts.identify(sheet.header)
    positions = layout.locate(sheet.header)
    options_per_row = 2 if layout is layouts.CBOE else 1
    columns, overflows = _columns(sheet, MAX_OPTIONS // options_per_row)
    if layout is layouts.CBOE:
        fields = _cboe_fields(sheet, columns, positions)
    else:
        fields = {field: columns[layouts.only(at, sheet.header)] for field, at in positions.items()}
    overflows = overflows.repeat(options_per_row)
    if overflows.any():  # their cells have shifted, and must not count as evidence about the other rows
        fields |= {
            field: column.replaced(overflows, "") for field, column in fields.items() if field not in layouts.LABELS
        }
    used = {position for at in positions.values() for position in at}
    spare = [column for position, column in enumerate(columns) if position not in used]
    return Table(layout, fields, spare, columns, columns[0].lines.repeat(options_per_row), overflows)


def _columns(sheet: Sheet, max_rows: int) -> tuple[list[Column], np.ndarray]:
    width = len(sheet.header)
    distinct: list[dict[Cell, int]] = [{} for _ in range(width)]
    codes, lines, overflows = array("i"), array("i"), []
    for line, row in _option_rows(sheet):
        if len(lines) == max_rows:
            raise InvalidInput(TOO_MANY)
        lines.append(line)
        # A workbook's cells cannot shift, so there an extra cell is only a note in the margin.
        overflows.append(sheet.delimiter is not None and any(map(as_text, row[width:])))
        row += [""] * (width - len(row))
        codes.extend([seen.setdefault(cell, len(seen)) for seen, cell in zip(distinct, row, strict=False)])
    if not lines:
        raise InvalidInput("the file has a header but no options")
    by_column = np.asarray(codes).reshape(-1, width).T
    return [
        Column(as_text(name), list(seen), column_codes, np.asarray(lines))
        for name, seen, column_codes in zip(sheet.header, distinct, by_column, strict=True)
    ], np.array(overflows)


def _option_rows(sheet: Sheet) -> Iterator[Row]:
    """The body without empty rows, units, repeated headers and totals."""
    for line, row in sheet.body:
        text = " ".join(map(str, row))
        suspect = _TOTAL.match(text) or not _DIGIT.search(text)
        if row != sheet.header and (not suspect or any(map(_names_an_option, row))):
            yield line, row


def _names_an_option(cell: Cell) -> bool:
    return cells.word(cell, cells.RIGHT_WORDS) is not None or not np.isnan(cells.occ_symbol(cell)).all()


def _cboe_fields(sheet: Sheet, columns: list[Column], positions: dict[str, list[int]]) -> dict[str, Column]:
    """Split each line into its call and its put. Spot and date are in the titles."""
    calls, puts = (layouts.only(positions[side], sheet.header) for side in ("calls", "puts"))
    lines = columns[0].lines
    fields = {
        "symbol": columns[calls].interleave(columns[puts]),
        "right": Column.constant("right", "call", lines).interleave(Column.constant("right", "put", lines)),
    }
    for field, at in positions.items():
        if field in ("bid", "ask") and len(at) != 2:
            raise InvalidInput(f"a Cboe header needs one {field} column for calls and one for puts")
        if field not in ("calls", "puts"):
            call, put = (at[0], at[-1]) if calls < puts else (at[-1], at[0])
            fields[field] = columns[call].interleave(columns[put])
    for line, row in reversed(sheet.titles):
        title = ", ".join(map(folded, row))
        for field, pattern in _CBOE_TITLES.items():
            if field not in fields and (found := pattern.search(title)):
                fields[field] = Column.constant(field, _title_cell(found[1]), np.full(2 * len(lines), line))
    return fields


def _title_cell(text: str) -> Cell:
    """A spreadsheet leaves numbers inside a title alone, so they keep Cboe's decimal point."""
    value = cells.number(text)[0]
    return text if np.isnan(value) else value
