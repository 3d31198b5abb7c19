"""A chain file as a data frame with one row per option."""

import datetime as dt
import os
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from adaptive.errors import InvalidInput
from adaptive.files import cells
from adaptive.files.column import Column, as_text, folded, is_blank
from adaptive.files.conventions import first_known
from adaptive.files.layouts import DESK, LABELS
from adaptive.files.rows import open_sheet
from adaptive.files.table import Table, tabulate
from adaptive.files.values import Values
from adaptive.inputs.checks import amount

COLUMNS = (
    "right",
    "strike",
    "expiry",
    "exercise",
    "spot",
    "rate",
    "dividend_yield",
    "vol",
    "bid",
    "ask",
    "quote",
    "status",
)
_IDENTIFIERS = (*LABELS, "quote_date", "expiry_date")
_RESULTS = ("implied_vol", "price", "error", "delta", "gamma", "theta", "vol_error")
_DAYS_PER_YEAR = 365


def read_chain(
    path: str | os.PathLike[str],
    *,
    spot: float | None = None,
    date: dt.date | str | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read a CSV or xlsx option chain: one row per option in input order, identifiers first and then `COLUMNS`.

    `expiry` is in years by Actual/365, and `vol`, `rate` and `dividend_yield` are fractions. `quote` is the
    file's own, or else the mid of bid and ask. What the file does not state is NaN. `status` is "ok" or the
    reason why the row cannot be used.

    `spot` and `date` (the quote date) supply what the file lacks. `dayfirst` and `decimal` ("." or ",") are needed
    only where the file is ambiguous, and then InvalidInput asks for them. `encoding` names a legacy code page, which
    is otherwise guessed, with a warning if the guess shows in the result.
    """
    if decimal not in (None, ".", ","):
        raise InvalidInput(f"--decimal must be '.' or ',', not {decimal!r}")
    given = {
        "spot": None if spot is None else amount("--spot", spot),
        "quote_date": None if date is None else _iso_text(date),
    }
    try:
        sheet = open_sheet(Path(path), encoding)
        table = _supplied(tabulate(sheet), given)
        frame = _frame(table, Values(table, dayfirst, decimal, comma_separated=sheet.delimiter == ","))
        if sheet.guessed_encoding:
            _warn_of_guess(frame, table.lines, sheet.guessed_encoding)
    except InvalidInput as error:
        raise InvalidInput(f"{path}: {error}") from None
    return frame


def _iso_text(date: dt.date | str) -> str:
    try:
        return dt.datetime.fromisoformat(str(date)).date().isoformat()
    except ValueError:
        raise InvalidInput(f"--date must be a date such as 2024-01-31, not {date!r}") from None


def _supplied(table: Table, given: dict[str, float | str | None]) -> Table:
    """The table with the arguments in the rows that have no value of their own."""
    fields = dict(table.fields)
    for field, value in given.items():
        if value is None:
            continue
        own = fields.get(field) or Column.constant(field, "", table.lines)
        lacking = own.map(is_blank, bool)
        if field == "spot" and "spot_bid" in fields:
            lacking &= ~fields["spot_bid"].map(lambda cell: any(bid > 0 for bid in cells.number(cell)), bool)
        if not lacking.all():
            flag = "--spot" if field == "spot" else "--date"
            warnings.warn(f"{(~lacking).sum()} rows keep the file's own {field}, not {flag}", stacklevel=3)
        fields[field] = own.replaced(lacking, value)
    return replace(table, fields=fields)


def _frame(table: Table, values: Values) -> pd.DataFrame:
    spot_mid = _mid(values["spot_bid"], values["spot_ask"])
    fixed = {field: values[field] for field in COLUMNS} | {
        "expiry": _years_to_expiry(values),
        # An option can be worth nothing, but a share without a bid has no price.
        "spot": first_known(values["spot"], np.where(values["spot_bid"] > 0, spot_mid, np.nan)),
        "quote": first_known(values["quote"], _mid(values["bid"], values["ask"])),
    }
    for field in ("right", "strike", "expiry"):
        values.reject(pd.isna(fixed[field]), f"{field} is missing")
    return pd.DataFrame(_identifiers(table, values) | fixed | {"status": values.status})


def _mid(bid: np.ndarray, ask: np.ndarray) -> np.ndarray:
    return np.where((bid >= 0) & (bid <= ask) & (ask > 0), (bid + ask) / 2, np.nan)


def _years_to_expiry(values: Values) -> np.ndarray:
    expiry, today = values["expiry"], values["quote_date"]
    stated = first_known(values["expiry_years"], first_known(values["days"] / _DAYS_PER_YEAR, values["years"]))
    years = first_known((expiry - today) / _DAYS_PER_YEAR, stated)
    undated = ~np.isnan(expiry) & np.isnan(years)
    if undated.any() and np.isnan(years[~np.isnan(expiry)]).all() and np.isnan(today).all():
        raise InvalidInput("expiries are dates but the file has no readable quote date; add --date YYYY-MM-DD")
    values.reject(undated, "quote_date is missing")
    values.reject(
        expiry < today,
        lambda row: f"expiry {cells.iso_date(expiry[row])} is before the quote date {cells.iso_date(today[row])}",
    )
    values.reject(years < 0, lambda row: f"expiry {years[row]:g} is negative")
    return years


def _identifiers(table: Table, values: Values) -> dict[str, np.ndarray]:
    found = {field: _texts(table.fields[field]) for field in LABELS if field in table.fields}
    for name, days in {"quote_date": values["quote_date"], "expiry_date": values["expiry"]}.items():
        if not np.isnan(days).all():
            codes, distinct = pd.factorize(days)
            found[name] = np.array([*map(cells.iso_date, distinct), None], dtype=object)[codes]  # NaN has code -1
    if table.layout is DESK:
        for column in table.spare:
            if column.name or any(map(as_text, column.values)):
                name = column.name or "unnamed"
                while name in found or folded(name) in (*_IDENTIFIERS, *COLUMNS, *_RESULTS):
                    name = f"input_{name}"
                found[name] = _texts(column)
    return found


def _texts(column: Column) -> np.ndarray:
    return column.map(lambda cell: as_text(cell) or None, object)


def _warn_of_guess(frame: pd.DataFrame, lines: np.ndarray, guess: str) -> None:
    """An unknown code page matters only if text outside ASCII reaches the result."""
    for name in frame.select_dtypes(exclude="number"):
        for row, text in enumerate([name, *frame[name]]):
            if isinstance(text, str) and not text.isascii():
                place = f"line {lines[row - 1]}" if row else "the header"
                warnings.warn(
                    f"the file is not UTF-8, so it was read as {guess}, in which {place} has {text!r}; "
                    "if that is wrong, name its code page with --encoding",
                    stacklevel=3,
                )
                return
