"""A table's fields as numbers, dates and words, with the reason why a row has none."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from adaptive.errors import OK, argument
from adaptive.files.chains.conventions import DATE_ORDER, DECIMAL_MARK, as_fractions, as_years, first_known
from adaptive.files.chains.given import Given, own_value_kept
from adaptive.files.sheets import cells
from adaptive.files.sheets.column import Column, is_blank
from adaptive.files.tables import units
from adaptive.files.tables.layouts import LABELS
from adaptive.files.tables.table import Table
from adaptive.inputs.checks import LARGEST_FRACTION

_POSITIVE = ("strike", "spot", "vol")
_NOT_NEGATIVE = ("bid", "ask", "quote", "spot_bid", "spot_ask")
_NUMBERS = (*_POSITIVE, *_NOT_NEGATIVE, "rate", "dividend_yield", "days", "years")
_TIMES = ("expiry", "expiry_years", "days", "years")
# One field of each group is needed, and this is how to give it.
_CONTRACT = {
    ("right",): "add " + argument("overrides", "call", key="right") + " or put",
    ("strike",): "add the heading",
    _TIMES: "add " + argument("expiry", "YYYY-MM-DD"),
}
# Beyond this a number in the expiry column is a mistake, such as a year or a mistyped date.
_LONGEST_EXPIRY_YEARS = 100
# Until 2015, symbols named the Saturday after the last trading day.
_SYMBOL_SLACK_DAYS = 1


class Values:
    """One array per field, NaN or None where the file has no value, and each row's first fault in `status`.

    Dates are days since 1970, and `quote_time` is a share of the day. The expiry column is split into `expiry` (dates)
    and `expiry_years`. `symbols` has what the OCC symbols state, and `supplied` the rows that took a `given` value.
    """

    def __init__(self, table: Table, given: Given, dayfirst: bool | None, decimal: str | None) -> None:
        self._table = table
        self.given = given
        self._fields = {
            field: _unshifted(table, field, column)
            for field, column in table.fields.items()
            if field not in given.forced and not (field == "expiry" and "expiry_years" in given.forced)
        }
        self._arrays: dict[str, np.ndarray] = {}
        self.supplied: dict[str, np.ndarray] = {}
        self.status = np.where(table.too_long, "the row has more cells than the header", OK).astype(object)
        self.symbols = self._symbols()
        self._read_words()
        self._read_dates(dayfirst)
        self._read_numbers(decimal)
        # An option can be worth nothing, but a share without a bid has no price.
        self["spot"] = first_known(self["spot"], np.where(self["spot_bid"] > 0, self._mid("spot_"), np.nan))
        self["quote"] = first_known(self["quote"], self._mid(""))

    def __setitem__(self, field: str, array: np.ndarray) -> None:
        self._arrays[field] = array

    def __getitem__(self, field: str) -> np.ndarray:
        return self._arrays[field] if field in self._arrays else self._missing(field)

    def reject(self, rows: np.ndarray, reason: str | Callable[[int], str]) -> None:
        """Give `reason`, or `reason(row)`, as the status of the rows in a mask that had no fault before."""
        for row in np.flatnonzero(rows & (self.status == OK)).tolist():
            self.status[row] = reason if isinstance(reason, str) else reason(row)

    def _missing(self, field: str) -> np.ndarray:
        return np.full(len(self.status), None if field in (*cells.WORDS, *LABELS) else np.nan)

    def reject_cells(self, field: str, rows: np.ndarray, complaint: str) -> None:
        text = self._fields[field].text if field in self._fields else self[field].__getitem__  # else an override
        self.reject(rows, lambda row: f"{field} {text(row)!r} {complaint}")

    def _reject_unread(self, field: str, unread: np.ndarray, expected: str) -> None:
        if unread.any():
            self.reject_cells(field, unread & ~self._fields[field].map(is_blank, bool), f"is not {expected}")

    def _columns(self, *fields: str) -> dict[str, Column]:
        return {field: self._fields[field] for field in fields if field in self._fields}

    def _symbols(self) -> dict[str, np.ndarray]:
        """What the OCC symbols state. Without them, the contract must be in columns of its own."""
        if "occ" in self._fields:
            expiry, is_call, strike = self._fields["occ"].map(cells.occ_symbol).T
            right = self._missing("right")
            right[is_call == 1], right[is_call == 0] = "call", "put"
            return {"right": right, "strike": strike, "expiry": expiry}
        known = self._fields.keys() | self.given.values.keys()
        for fields, remedy in _CONTRACT.items():
            if known.isdisjoint(fields):
                problem = f"the header has no {fields[0]!r} column, and there are no OCC symbols to give it"
                raise self._table.refusal(problem, remedy, fields[0])
        return {}

    def _mid(self, prefix: str) -> np.ndarray:
        bid, ask = self[prefix + "bid"], self[prefix + "ask"]
        return np.where((bid >= 0) & (bid <= ask) & (ask > 0), bid / 2 + ask / 2, np.nan)

    def _read_words(self) -> None:
        for field, column in self._columns(*cells.WORDS).items():
            self[field] = column.map(partial(cells.word, meanings=cells.WORDS[field]), object)
            self._reject_unread(field, pd.isna(self[field]), cells.choices(field))

    def _read_dates(self, dayfirst: bool | None) -> None:
        order = replace(DATE_ORDER, parse=partial(cells.date, serial_offset=self._table.sheet.serial_offset))
        self._arrays |= order.read(
            self._columns("expiry", "quote_date"),
            choice=None if dayfirst is None else int(not dayfirst),
            known=self.symbols | {"quote_date": self._likely_quote_date()},
            witnesses=self._table.columns,
        )
        if "quote_date" in self._fields:
            self._reject_unread("quote_date", np.isnan(self["quote_date"]), "a date")
        for column in self._columns("quote_date", "quote_time").values():
            self["quote_time"] = first_known(self["quote_time"], column.map(cells.clock))

    def _likely_quote_date(self) -> np.ndarray:
        """The expiry less the days to it, or the user's date, to settle the order of day and month."""
        likely = np.full(len(self.status), self.given.values.get("quote_date", np.nan))
        if len(self._columns("expiry", "days")) < 2:
            return likely
        expiry, other = self._fields["expiry"].map(cells.date).T
        days = self._fields["days"].map(cells.number)[:, 0]
        return first_known(np.where(expiry == other, expiry - days, np.nan), likely)

    def _read_numbers(self, decimal: str | None) -> None:
        columns = self._columns(*_NUMBERS)
        if expiry := self._fields.get("expiry"):
            columns["expiry_years"] = replace(expiry, values=["" if cells.is_date(c) else c for c in expiry.values])
        # A comma-separated file uses decimal points, but that does not make 1,234 a thousand.
        has_commas = any("," in cell for column in columns.values() for cell in column.values if isinstance(cell, str))
        self._arrays |= DECIMAL_MARK.read(
            columns,
            choice=None if decimal is None else ".,".index(decimal),
            known=self.symbols,
            witnesses=self._table.columns,
            default=0 if self._table.sheet.delimiter == "," and not has_commas else None,
        )
        self.has_decimal_commas = decimal == "," or (has_commas and DECIMAL_MARK.evidence([*columns.values()]) == {1})
        counts_time = not np.isnan(self["expiry_years"]).all()
        headings = self._table.headings
        numeric = self._columns(*_NUMBERS, *["expiry"] * counts_time)
        divisors = units.divisors({field: headings[field] for field in numeric if field in headings})
        if expiry:
            self._check_expiry(expiry, divisors.get("expiry", 1.0))
        for field, column in self._columns(*_NUMBERS).items():
            self._check_number(field, column, divisors.get(field, 1.0))

    def _check_expiry(self, column: Column, divisor: float) -> None:
        heading, years = self._table.headings.get("expiry"), self["expiry_years"] / divisor
        if heading is None or heading.unit not in units.PER_YEAR:
            years = as_years(column, years, self["expiry"])
        self["expiry_years"] = years
        self._reject_unread("expiry", np.isnan(self["expiry"]) & np.isnan(years), "a date or a number of years")
        self.reject_cells("expiry", years > _LONGEST_EXPIRY_YEARS, f"is over {_LONGEST_EXPIRY_YEARS} years")

    def _check_number(self, field: str, column: Column, divisor: float) -> None:
        self._reject_unread(field, np.isnan(self[field]), "a number")
        percentages = column.map(cells.is_percentage, bool)
        headed_percent = field in self._table.headings and units.is_percent(self._table.headings[field])
        self[field] = np.where(percentages, self[field], self[field] / divisor)
        if field in LARGEST_FRACTION:
            self[field] = as_fractions(column, self[field], LARGEST_FRACTION[field], headed_percent)
        else:
            self.reject_cells(field, (percentages | headed_percent) & ~np.isnan(self[field]), "cannot be a percentage")
        if field in _POSITIVE:
            self.reject_cells(field, self[field] <= 0, "is not positive")
        elif field in _NOT_NEGATIVE:
            self.reject_cells(field, self[field] < 0, "is negative")

    def reconcile(self) -> None:
        """Fill gaps from the symbols, and reject rows that contradict theirs."""
        for field, stated in self.symbols.items():
            own = self[field]
            if field == "right":
                differ = pd.notna(own) & pd.notna(stated) & (own != stated)
            else:
                differ = np.abs(own - stated) > (_SYMBOL_SLACK_DAYS if field == "expiry" else 1 / cells.STRIKE_SCALE)
            self.reject_cells(field, differ, "contradicts the option symbol")
            self[field] = first_known(own, stated)

    def supply(self) -> None:
        """Put the user's values in the rows that have none, or in all if they are forced."""
        for field, value in self.given.values.items():
            own = self[field]
            lacking = pd.isna(own)
            if field in _TIMES:
                stated = ~np.isnan([self[name] for name in _TIMES])
                lacking = ~stated.any(axis=0) & np.isnan(self.symbols.get("expiry", np.nan))
            if field in self.given.forced:
                lacking = np.ones_like(lacking)
                if field in _TIMES:
                    self.symbols.pop("expiry", None)
                    self._arrays |= {name: self._missing(name) for name in _TIMES}
            elif kept := (~lacking & (own != value)).sum():
                self._table.notes.append(own_value_kept(kept, field.removesuffix("_years"), self.given.source(field)))
            if lacking.any():
                self[field], self.supplied[field] = np.where(lacking, value, own), lacking


def _unshifted(table: Table, field: str, column: Column) -> Column:
    """Cells that may have slid must not count as evidence about the other rows, nor get the file refused."""
    shifted = table.too_long | (table.too_short & (field in LARGEST_FRACTION))
    return column.replaced(shifted, "") if shifted.any() and field not in (*LABELS, "occ") else column
