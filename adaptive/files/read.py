"""A chain file as a data frame with one row per option."""

import datetime as dt
import math
import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from adaptive.errors import InvalidInput
from adaptive.files import cells
from adaptive.files.column import Column, as_text, folded
from adaptive.files.conventions import first_known
from adaptive.files.layouts import DESK, LABELS
from adaptive.files.rows import open_sheet
from adaptive.files.table import Table, tabulate
from adaptive.files.values import Values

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
_RESULTS = ("implied_vol", "price", "error", "delta", "gamma", "theta")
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

    `spot` and `date` (the quote date) replace the file's. `dayfirst`, `decimal` ("." or ",") and `encoding` are
    needed only where the file is ambiguous, and then InvalidInput asks for them.
    """
    if spot is not None and not 0 < spot < math.inf:
        raise InvalidInput(f"--spot must be a positive number, not {spot!r}")
    if decimal not in (None, ".", ","):
        raise InvalidInput(f"--decimal must be '.' or ',', not {decimal!r}")
    given = {"spot": None if spot is None else float(spot), "quote_date": None if date is None else _iso_text(date)}
    try:
        sheet = open_sheet(Path(path), encoding)
        table = _overridden(tabulate(sheet), given)
        frame = _frame(table, Values(table, dayfirst, decimal, comma_separated=sheet.delimiter == ","))
        if sheet.guessed_encoding:
            _check_ascii(frame, table.lines, sheet.guessed_encoding)
    except InvalidInput as error:
        raise InvalidInput(f"{path}: {error}") from None
    return frame


def _iso_text(date: dt.date | str) -> str:
    try:
        return dt.datetime.fromisoformat(str(date)).date().isoformat()
    except ValueError:
        raise InvalidInput(f"--date must be a date such as 2024-01-31, not {date!r}") from None


def _overridden(table: Table, given: dict[str, float | str | None]) -> Table:
    """The arguments replace whole columns, so that faults in those columns no longer count."""
    columns = {field: Column.constant(field, value, table.lines) for field, value in given.items() if value is not None}
    return replace(table, fields=table.fields | columns)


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


def _check_ascii(frame: pd.DataFrame, lines: np.ndarray, guess: str) -> None:
    """An unknown code page matters only if text outside ASCII reaches the result."""
    for name in frame.select_dtypes(exclude="number"):
        for row, text in enumerate([name, *frame[name]]):
            if isinstance(text, str) and not text.isascii():
                place = f"line {lines[row - 1]}" if row else "the header"
                raise InvalidInput(
                    f"{place}: the file is not UTF-8, and in {guess} it reads {text!r}; "
                    f"add --encoding {guess} if that is right, or else name its code page"
                )
