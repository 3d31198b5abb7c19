"""Which way a file spells its numbers and dates, from the evidence in the file or else from the user."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from adaptive.errors import argument
from adaptive.files.sheets import cells
from adaptive.files.sheets.column import Cell, Column
from adaptive.files.tables.headings import mapped_as

# Whole numbers above this in an expiry column are as likely days as years.
_LARGEST_WHOLE_YEARS = 10


@dataclass(frozen=True)
class Convention:
    """A choice between the two readings that `parse` gives for each cell."""

    parse: Callable[[Cell], cells.Readings]
    subject: str
    remedy: str

    def read(
        self,
        columns: Mapping[str, Column],
        *,
        choice: int | None,
        known: Mapping[str, np.ndarray],
        witnesses: Sequence[Column],
        default: int | None = None,
    ) -> dict[str, np.ndarray]:
        """The values of `columns`, NaN where a cell has none.

        Without the user's `choice` of reading, a cell that reads both ways follows the cells that read only one
        way or match a `known` value: those in its own column, else in the other `columns`, else in the
        `witnesses` (the whole file). Failing all of these, it takes the `default`.
        """
        readings = {field: column.map(self.parse) for field, column in columns.items()}
        if choice is not None:
            return {field: both[:, choice] for field, both in readings.items()}
        votes = {field: _votes(both, known.get(field)) for field, both in readings.items()}
        values = {}
        for field, both in readings.items():
            ambiguous = np.abs(both[:, 0] - both[:, 1]) > 0
            choice = 0
            if ambiguous.any():
                candidates = votes[field] or set().union(*votes.values()) or self.evidence(witnesses)
                choice = min(candidates, default=default)
                if choice is None or len(candidates) > 1:
                    raise columns[field].refusal(ambiguous, f"depends on {self.subject}", self.remedy)
            values[field] = first_known(both[:, choice], both[:, 1 - choice])
        return values

    def evidence(self, witnesses: Sequence[Column]) -> set[int]:
        return {vote for column in witnesses for vote in _votes(column.map(self.parse), None)}


def _either(name: str, one: object, other: object) -> str:
    return "add " + argument(name, one) + " or " + argument(name, other)


DECIMAL_MARK = Convention(cells.number, "the decimal mark", _either("decimal", ".", ","))
DATE_ORDER = Convention(cells.date, "the order of day and month", _either("dayfirst", True, False))


def _votes(readings: np.ndarray, known: np.ndarray | None) -> set[int]:
    """The readings that are the only possible one in some row."""
    possible = ~np.isnan(readings)
    if known is not None:
        matches = readings == known[:, None]
        possible = np.where(matches.any(axis=1, keepdims=True), matches, possible)
    return {choice for choice in (0, 1) if (possible[:, choice] & ~possible[:, 1 - choice]).any()}


def first_known(preferred: np.ndarray, fallback: np.ndarray) -> np.ndarray:
    return np.where(pd.isna(preferred), fallback, preferred)


def as_fractions(column: Column, values: np.ndarray, largest: float, headed_percent: bool) -> np.ndarray:
    """Volatilities or rates as fractions. A bare 25 is a percentage only under a heading such as `vol (%)`."""
    bare = ~column.map(cells.is_percentage, bool) & (np.abs(values) > 0)
    large = bare & (np.abs(values) > largest)
    if headed_percent and large.any():
        return np.where(bare, values / 100, values)
    ambiguous = bare if headed_percent else large
    if ambiguous.any():
        value = float(values[ambiguous][0])
        remedy = f"write {value:g}% or {100 * value:g}%" + ("" if headed_percent else ", or put (%) in the heading")
        raise column.refusal(ambiguous, "may be a percentage or a fraction", remedy)
    return values


def as_years(column: Column, numbers: np.ndarray, dates: np.ndarray) -> np.ndarray:
    """The numbers in an expiry column, unless they may count days. Among dates, a large one is a slip."""
    large = numbers > _LARGEST_WHOLE_YEARS
    if not np.isnan(dates).all():
        return np.where(large, np.nan, numbers)
    if large.any() and not (numbers % 1 > 0).any():
        remedy = "add " + mapped_as("expiry (days)", column.name) + " or " + mapped_as("expiry (years)", column.name)
        raise column.refusal(large, "may be days or years", remedy)
    return numbers
