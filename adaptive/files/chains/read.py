"""A chain file as a data frame with one row per option."""

import datetime as dt
import os
import re
import warnings
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from adaptive.errors import InvalidInput, argument
from adaptive.files.chains import plausibility
from adaptive.files.chains.conventions import first_known
from adaptive.files.chains.given import Given, checked_mapping, time_of_day
from adaptive.files.chains.values import Values
from adaptive.files.sheets import cells
from adaptive.files.sheets.column import Cell, Column, as_text, folded, is_blank
from adaptive.files.sheets.rows import open_sheets
from adaptive.files.tables.layouts import DESK, LABELS
from adaptive.files.tables.table import Table, tabulate
from adaptive.files.tables.units import DAYS_PER_YEAR
from adaptive.inputs.checks import refuse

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
FIRST_RESULTS = ("implied_vol", "price", "error", "delta", "gamma", "theta")
# Names that a file's other columns must leave free.
_TAKEN = {*LABELS, "quote_date", "expiry_date", *COLUMNS, *FIRST_RESULTS}
_TAKEN |= {"vol_error", "bid_vol", "ask_vol", "vega", "no_bid", "adjusted", "forward"}
_EXPIRY_TIME = argument("expiry_time")
_ADJUSTED = re.compile(r"[a-z]+\d")
_DECIMAL_COMMA = re.compile(r"[-+]?\d+,\d+%?")
_UNIVERSAL_TIME = re.compile(r"\d(?:z|\+00:?00)$|utc|gmt")


def read_chain(
    path: str | os.PathLike[str],
    *,
    spot: float | None = None,
    date: dt.date | str | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    columns: Mapping[str, str | None] | None = None,
    expiry: dt.date | str | float | None = None,
    expiry_time: dt.time | str | None = None,
    overrides: Mapping[str, object] | None = None,
) -> pd.DataFrame:
    """Read a CSV or xlsx option chain: one row per option in input order, with identifiers, `COLUMNS` and the rest.

    `expiry` is in years by Actual/365, and `vol`, `rate` and `dividend_yield` are fractions. `quote` is the
    file's own, or else the mid of bid and ask. What the file does not state is NaN. `status` is "ok" or the
    reason why the row cannot be used. `attrs["unused"]` lists the headings that gave no field.

    `spot`, `date` (the quote date) and `expiry` (a date, or years) supply what the file lacks, and `overrides`, such
    as {"spot": 51.4}, replace what it says. `columns` maps our names to the file's headings, or to None to read no
    such column. With an `expiry_time` such as "16:00", time runs from the quote's own time of day until then.

    `dayfirst` and `decimal` ("." or ",") are needed only where the file is ambiguous, and then InvalidInput asks for
    them. `encoding` names a legacy code page, which is otherwise guessed, with a warning if the guess shows.
    """
    if decimal not in (None, ".", ","):
        raise refuse(argument("decimal"), decimal, "'.' or ','")
    given = Given.of({"spot": spot, "quote_date": date, "expiry": expiry}, overrides)
    mapping = checked_mapping(columns)
    closing = None if expiry_time is None else time_of_day(_EXPIRY_TIME, expiry_time)
    try:
        table = tabulate(open_sheets(Path(path), encoding), mapping, given.values)
        with np.errstate(over="ignore"):  # a cell of 1e308 is no reason to print a warning
            frame = _frame(table, Values(table, given, dayfirst, decimal), closing)
    except InvalidInput as error:
        raise error.within(f"{path}: ") from None
    if table.sheet.guessed_encoding:
        _note_guess(frame, table)
    for note in table.notes:
        warnings.warn(note, stacklevel=2)
    frame.attrs["unused"] = tuple(table.unused)
    return frame


def _frame(table: Table, values: Values, closing: float | None) -> pd.DataFrame:
    values.supply()
    plausibility.scale_strikes(table, values)
    values.reconcile()
    plausibility.reject_split_numbers(table, values)
    fixed = {field: values[field] for field in COLUMNS} | {"expiry": _years_to_expiry(table, values, closing)}
    for field in ("right", "strike", "expiry"):
        values.reject(pd.isna(fixed[field]), f"{field} is missing")
    values.reject(table.too_short, "the row has fewer cells than the others; put an empty cell where one is missing")
    underlying = _underlying(table, values)
    plausibility.reject_shared_values(table, values, underlying)
    plausibility.note_scale(table, values)

    identifiers = {field: _texts(table.fields[field]) for field in LABELS if field in table.fields}
    if "underlying" in identifiers and (
        "underlying" in values.supplied or table.fields["underlying"] is table.fields.get("occ")
    ):
        identifiers["underlying"] = underlying
    dates = {"quote_date": values["quote_date"], "expiry_date": values["expiry"]}
    identifiers |= {name: _iso_dates(days) for name, days in dates.items() if not np.isnan(days).all()}
    derived = {name: array for name, array in _derived(table, values, underlying).items() if name not in identifiers}
    # A desk's own columns identify its rows, and a vendor's only describe them.
    others = _other_columns(table, values)
    before, after = (others, {}) if table.layout is DESK else ({}, others)
    return pd.DataFrame(identifiers | before | fixed | {"status": values.status} | derived | after)


def _years_to_expiry(table: Table, values: Values, closing: float | None) -> np.ndarray:
    expiry, today = values["expiry"], values["quote_date"]
    stated = first_known(values["expiry_years"], first_known(values["days"] / DAYS_PER_YEAR, values["years"]))
    dated = ~np.isnan(expiry)
    if dated.any() and np.isnan(stated[dated]).all() and np.isnan(today).all():
        today = values["quote_date"] = _day_of_the_times(table)
    days = expiry - today
    values.reject(dated & np.isnan(days) & np.isnan(stated), "quote_date is missing")
    values.reject(
        days < 0,
        lambda row: f"expiry {cells.iso_date(expiry[row])} is before the quote date {cells.iso_date(today[row])}",
    )
    if closing is not None:
        days = days + closing - _quote_times(table, values, ~np.isnan(days))
        values.reject(days < 0, "the option expired before the time of the quote")
    years = first_known(days / DAYS_PER_YEAR, stated)
    values.reject(years < 0, lambda row: f"expiry {years[row]:g} is negative")
    return years


def _day_of_the_times(table: Table) -> np.ndarray:
    """The last resort for the quote date. Such times may be those of last trades, so they must all name one day."""
    if column := table.fields.get("quote_time"):
        days = np.unique(column.map(cells.date))
        if len(days) == 1 and not np.isnan(days[0]):
            table.notes.append(f"the quote date is taken from {column.name!r}; " + argument("date") + " gives another")
            return np.full(len(table.lines), days[0])
    remedy = "add " + argument("date", "YYYY-MM-DD")
    raise table.refusal("expiries are dates but the file has no readable quote date", remedy, "quote_date")


def _quote_times(table: Table, values: Values, needed: np.ndarray) -> np.ndarray:
    times = first_known(values["quote_time"], np.full(len(needed), cells.clock(table.layout.quote_time or "")))
    if np.isnan(times[needed]).all():
        remedy = "add " + argument("overrides", "HH:MM", key="quote_time")
        raise table.refusal(_EXPIRY_TIME + " needs expiry dates and the time of the quotes", remedy, "quote_time")
    values.reject(needed & np.isnan(times), "quote_time is missing")
    stamps = [
        cell for field in ("quote_date", "quote_time") if field in table.fields for cell in table.fields[field].sample()
    ]
    if "quote_time" not in values.supplied and any(_UNIVERSAL_TIME.search(folded(cell)) for cell in stamps):
        table.notes.append("the quotes' times name a time zone; " + _EXPIRY_TIME + " must be on the same clock")
    return times


def _underlying(table: Table, values: Values) -> np.ndarray:
    """Each row's underlying: the user's, the one in its own column, or the root of a contract's name."""
    found = values["underlying"]
    sources = [(field, table.fields.get(field)) for field in ("underlying", "occ", "symbol")]
    sources += [("", column) for column in table.spare if any(cells.root(cell)[0] for cell in column.sample())]
    for field, column in sources:
        if column:
            names = column.map(lambda cell: cells.root(cell)[0], object)
            if field == "underlying" or (field == "symbol" and _holds_tickers(column, values["strike"])):
                names = first_known(
                    names, column.map(lambda cell: None if is_blank(cell) else cells.ticker(cell), object)
                )
            if pd.notna(names).any():
                return first_known(found, names)
    return found


def _holds_tickers(symbols: Column, strikes: np.ndarray) -> bool:
    """An option's own symbol has digits, and one strike."""
    has_digits = any(re.search(r"\d", str(cell)) for cell in symbols.sample())
    named = ~symbols.map(is_blank, bool)
    return not has_digits or pd.Series(strikes[named]).groupby(symbols.codes[named]).nunique().max() > 1


def _derived(table: Table, values: Values, underlying: np.ndarray) -> dict[str, np.ndarray]:
    found = {"underlying": underlying} if pd.notna(underlying).any() else {}
    if symbols := table.fields.get("occ") or table.fields.get("symbol"):
        found["symbol"] = _texts(symbols)
    roots = next((column for column in table.spare if folded(column.name) == "root"), None)
    if names := symbols or roots:
        adjusted = names.map(lambda cell: cells.root(cell)[1] if symbols else _ADJUSTED.fullmatch(folded(cell)), bool)
        if adjusted.any():
            found["adjusted"] = adjusted
            table.notes.append(
                f"{adjusted.sum()} options have an adjusted root, as in {names.cite(adjusted)}; they are priced "
                "as standard, though they may deliver something else, and are marked in the column 'adjusted'"
            )
    if "bid" in table.fields:
        found["no_bid"] = ~(values["bid"] > 0)
    return found


def _other_columns(table: Table, values: Values) -> dict[str, np.ndarray]:
    def text(cell: Cell) -> str | None:
        plain = as_text(cell)
        return (
            plain.replace(",", ".") if values.has_decimal_commas and _DECIMAL_COMMA.fullmatch(plain) else plain or None
        )

    found: dict[str, np.ndarray] = {}
    for column in table.spare:
        if column.name or any(map(as_text, column.values)):
            name = column.name or "unnamed"
            while name in found or folded(name) in _TAKEN:
                name = f"input_{name}"
            found[name] = column.map(text, object)
    return found


def _texts(column: Column) -> np.ndarray:
    return column.map(lambda cell: as_text(cell) or None, object)


def _iso_dates(days: np.ndarray) -> np.ndarray:
    codes, distinct = pd.factorize(days)
    return np.array([*map(cells.iso_date, distinct), None], dtype=object)[codes]  # NaN has code -1


def _note_guess(frame: pd.DataFrame, table: Table) -> None:
    """An unknown code page matters only if text outside ASCII reaches the result."""
    for name in frame.select_dtypes(exclude="number"):
        for row, text in enumerate([name, *frame[name]]):
            if isinstance(text, str) and not text.isascii():
                place = f"line {table.lines[row - 1]}" if row else "the header"
                table.notes.append(
                    f"the file is not UTF-8, so it was read as {table.sheet.guessed_encoding}, in which {place} has "
                    f"{text!r}; if that is wrong, name its code page with " + argument("encoding")
                )
                return
