"""A table's fields as numbers, dates and words, with the reason why a row has none."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from math import isnan

import numpy as np
import pandas as pd

from adaptive.errors import OK, InvalidInput
from adaptive.files import cells
from adaptive.files.column import Column, is_blank
from adaptive.files.conventions import (
    DATE_ORDER,
    DECIMAL_MARK,
    LARGEST_FRACTION,
    as_fractions,
    as_years,
    first_known,
)
from adaptive.files.layouts import OPTIONMETRICS
from adaptive.files.table import Table

_POSITIVE = ("strike", "spot", "vol")
_NOT_NEGATIVE = ("bid", "ask", "quote", "spot_bid", "spot_ask")
_NUMBERS = (*_POSITIVE, *_NOT_NEGATIVE, "rate", "dividend_yield", "days", "years")
_WORDS = {"right": cells.RIGHT_WORDS, "exercise": cells.EXERCISES}
# Beyond this a number in the expiry column is a mistake, such as a year or a mistyped date.
_LONGEST_EXPIRY_YEARS = 100
# Until 2015, symbols named the Saturday after the last trading day.
_SYMBOL_SLACK_DAYS = 1


class Values:
    """One array per field, NaN or None where the file has no value, and each row's first fault in `status`.

    Dates are days since 1970. The expiry column is split into `expiry` (dates) and `expiry_years`.
    """

    def __init__(self, table: Table, dayfirst: bool | None, decimal: str | None, comma_separated: bool) -> None:
        self._table = table
        self._fields = table.fields
        self._arrays: dict[str, np.ndarray] = {}
        self.status = np.where(table.overflows, "the row has more cells than the header", OK).astype(object)
        symbols = self._symbols()
        self._read_words()
        self._read_dates(dayfirst, symbols)
        self._read_numbers(decimal, comma_separated, symbols)
        self._reconcile(symbols)

    def __getitem__(self, field: str) -> np.ndarray:
        return self._arrays[field] if field in self._arrays else self._missing(field)

    def reject(self, rows: np.ndarray, reason: str | Callable[[int], str]) -> None:
        """Give `reason`, or `reason(row)`, as the status of the rows in a mask that had no fault before."""
        for row in np.flatnonzero(rows & (self.status == OK)).tolist():
            self.status[row] = reason if isinstance(reason, str) else reason(row)

    def _missing(self, field: str) -> np.ndarray:
        return np.full(len(self.status), None if field in _WORDS else np.nan)

    def _reject_cells(self, field: str, rows: np.ndarray, complaint: str) -> None:
        self.reject(rows, lambda row: f"{field} {self._fields[field].text(row)!r} {complaint}")

    def _reject_unread(self, field: str, unread: np.ndarray, expected: str) -> None:
        if unread.any():
            self._reject_cells(field, unread & ~self._fields[field].map(is_blank, bool), f"is not {expected}")

    def _columns(self, *fields: str) -> dict[str, Column]:
        return {field: self._fields[field] for field in fields if field in self._fields}

    def _symbols(self) -> dict[str, np.ndarray]:
        """What the OCC symbols state. Without them, the contract must be in columns of its own."""
        column = self._fields.get("symbol")
        if column is not None:
            expiry, is_call, strike = column.map(cells.occ_symbol).T
            if not np.isnan(strike).all():
                right = self._missing("right")
                right[is_call == 1], right[is_call == 0] = "call", "put"
                return {"right": right, "strike": strike, "expiry": expiry}
        for fields in (["right"], ["strike"], ["expiry", "days", "years"]):
            if not self._columns(*fields):
                raise InvalidInput(f"the header has no {fields[0]!r} column, and there are no OCC symbols to give it")
        return {}

    def _read_words(self) -> None:
        for field, column in self._columns(*_WORDS).items():
            self._arrays[field] = column.map(partial(cells.word, meanings=_WORDS[field]), object)
            self._reject_unread(field, pd.isna(self[field]), " or ".join(dict.fromkeys(_WORDS[field].values())))

    def _read_dates(self, dayfirst: bool | None, symbols: dict[str, np.ndarray]) -> None:
        self._arrays |= DATE_ORDER.read(
            self._columns("expiry", "quote_date"),
            choice=None if dayfirst is None else int(not dayfirst),
            known=symbols,
            witnesses=self._table.columns,
        )
        if "quote_date" in self._fields:
            self._reject_unread("quote_date", np.isnan(self["quote_date"]), "a date")

    def _read_numbers(self, decimal: str | None, comma_separated: bool, symbols: dict[str, np.ndarray]) -> None:
        columns = self._columns(*_NUMBERS)
        if expiry := self._fields.get("expiry"):
            not_dates = [cell if all(map(isnan, cells.date(cell))) else "" for cell in expiry.values]
            columns["expiry_years"] = replace(expiry, values=not_dates)
        # A comma-separated file uses decimal points, but that does not make 1,234 a thousand.
        has_commas = any("," in cell for column in columns.values() for cell in column.values if isinstance(cell, str))
        self._arrays |= DECIMAL_MARK.read(
            columns,
            choice=None if decimal is None else ".,".index(decimal),
            known=symbols,
            witnesses=self._table.columns,
            default=0 if comma_separated and not has_commas else None,
        )
        if expiry:
            years = self._arrays["expiry_years"] = as_years(expiry, self["expiry_years"], self["expiry"])
            self._reject_unread("expiry", np.isnan(self["expiry"]) & np.isnan(years), "a date or a number of years")
            self._reject_cells("expiry", years > _LONGEST_EXPIRY_YEARS, f"is over {_LONGEST_EXPIRY_YEARS} years")
        for field, column in self._columns(*_NUMBERS).items():
            self._check_number(field, column)
        if self._table.layout is OPTIONMETRICS:
            self._arrays["strike"] = self["strike"] / cells.STRIKE_SCALE

    def _check_number(self, field: str, column: Column) -> None:
        self._reject_unread(field, np.isnan(self[field]), "a number")
        if field in LARGEST_FRACTION:
            self._arrays[field] = as_fractions(column, self[field], LARGEST_FRACTION[field])
        else:
            percentages = column.map(cells.is_percentage, bool) | cells.is_percentage(column.name)
            self._reject_cells(field, percentages & ~np.isnan(self[field]), "cannot be a percentage")
        if field in _POSITIVE:
            self._reject_cells(field, self[field] <= 0, "is not positive")
        elif field in _NOT_NEGATIVE:
            self._reject_cells(field, self[field] < 0, "is negative")

    def _reconcile(self, symbols: dict[str, np.ndarray]) -> None:
        """Fill gaps from the symbols, and reject rows that contradict theirs."""
        for field, stated in symbols.items():
            own = self[field]
            if field == "right":
                differ = pd.notna(own) & pd.notna(stated) & (own != stated)
            else:
                differ = np.abs(own - stated) > (_SYMBOL_SLACK_DAYS if field == "expiry" else 1 / cells.STRIKE_SCALE)
            self._reject_cells(field, differ, "contradicts the option symbol")
            self._arrays[field] = first_known(own, stated)
