"""Rows of a text file whose cells may have slid under the wrong headings."""

import re
from itertools import pairwise

import numpy as np

from adaptive.files.sheets import cells
from adaptive.files.sheets.column import Cell, Column, as_text, is_blank
from adaptive.files.tables.sections import Body

# A length that this share of the rows have is the writer's habit, not a slip.
_HABIT = 0.75
_THOUSANDS, _UNITS = re.compile(r"[$€£]?([1-9]\d{0,2})"), re.compile(r"(\d{3}(?:\.\d+)?)")


def too_long(body: Body) -> np.ndarray:
    """Rows with more cells than the header. Empty ones are harmless, unless a shift would explain them."""
    odd = (body.excess > 0) & ~_habitual(body.excess)
    if not odd.any():
        return body.spills
    usual = np.median(body.excess) if _most_end_in_a_delimiter(body) else 0
    named = [column for column in body.columns if column.name]
    last_is_optional = (named[-1].map(as_text, object)[body.excess == usual] == "").any()
    has_split = np.any([~np.isnan(rejoined(body.columns, column)) for column in body.columns], axis=0)
    return body.spills | (odd & (has_split | last_is_optional))


def too_short(body: Body) -> np.ndarray:
    """Rows with fewer cells than the rest, whose last cell would be at home in a later column."""
    lengths = body.excess + len(body.columns)
    shifted = np.zeros(len(lengths), dtype=bool)
    for length in np.unique(lengths[~_habitual(lengths) & (body.excess <= 0)]).tolist():
        later = {"blank"} if _most_end_in_a_delimiter(body) else set()
        for at, column in enumerate(body.columns[length:], start=length):
            later.update(column.map(_kind, object)[lengths > at])
        if later:
            shifted |= (lengths == length) & np.isin(body.columns[length - 1].map(_kind, object), list(later))
    return shifted


def rejoined(columns: list[Column], column: Column) -> np.ndarray:
    """1050 where the column has 1 and the next has 050, and NaN where the two cannot be one number."""
    for left, right in pairwise(columns):
        if left is column and not np.isnan(thousands := left.map(lambda cell: _part(_THOUSANDS, cell))).all():
            return 1000 * thousands + right.map(lambda cell: _part(_UNITS, cell))
    return np.full(len(column.codes), np.nan)


def spills_into_words(columns: list[Column], column: Column) -> np.ndarray:
    """Rows where the second half of such a number stands in a column that otherwise holds only words."""
    split = ~np.isnan(rejoined(columns, column))
    if not split.any():
        return split
    following = next(right for left, right in pairwise(columns) if left is column)
    return split & (set(following.map(_kind, object)[~split]) - {"blank"} == {"text"})


def _part(pattern: re.Pattern[str], cell: Cell) -> float:
    return float(found[1]) if (found := pattern.fullmatch(as_text(cell))) else np.nan


def _most_end_in_a_delimiter(body: Body) -> bool:
    return bool(np.mean((body.excess > 0) & ~body.spills) > 0.5)


def _habitual(lengths: np.ndarray) -> np.ndarray:
    _, which, counts = np.unique(lengths, return_inverse=True, return_counts=True)
    return counts[which] >= _HABIT * len(lengths)


def _kind(cell: Cell) -> str:
    if is_blank(cell):
        return "blank"
    return "number" if cells.is_number(cell) else "date" if cells.is_date(cell) else "text"
