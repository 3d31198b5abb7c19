"""Readings that are valid cell by cell, but wrong for the file as a whole."""

import numpy as np
import pandas as pd

from adaptive.errors import argument
from adaptive.files.chains.values import Values
from adaptive.files.sheets import cells
from adaptive.files.sheets.column import Column
from adaptive.files.tables import layouts, shifts, units
from adaptive.files.tables.headings import mapped_as
from adaptive.files.tables.table import Table

# A chain's middle strike is within this factor of its spot, and most of its strikes within the second.
_FAR, _NEAR = 30, 3
_SMALLEST_THOUSANDTHS = 500
# In a heading, these words explain why its dates vary within one day's quotes.
_OTHER_DATES = ("last", "time", "exp", "mat", "div", "settle")


def scale_strikes(table: Table, values: Values) -> None:
    """OptionMetrics states strikes in thousandths, unless someone has already converted them."""
    heading = table.headings.get("strike")
    if table.layout is not layouts.OPTIONMETRICS or heading is None or heading.unit:
        return
    strike = values["strike"]
    guide = np.where(np.isnan(stated := values.symbols.get("strike", np.nan)), values["spot"], stated)
    if (ratio := _median(strike, guide)) is not None:
        in_thousandths = ratio > _FAR
    else:
        known = strike[strike > 0]
        too_dear = (values["right"] == "put") & (values["bid"] > strike / cells.STRIKE_SCALE)
        in_thousandths = bool(((known >= _SMALLEST_THOUSANDTHS) & (known % 10 == 0)).all() and not too_dear.any())
        if in_thousandths:
            plain = mapped_as("strike (plain)", heading.text)
            table.notes.append("strikes are divided by 1000, with no spot to confirm it; " + plain + " keeps them")
    if in_thousandths:
        values["strike"] = strike / cells.STRIKE_SCALE


def note_scale(table: Table, values: Values) -> None:
    ratio = _median(values["strike"], values["spot"])
    if ratio is not None and not 1 / _FAR < ratio < _FAR:
        table.notes.append(f"the middle strike is {ratio:.3g} times the spot; check that both are in one unit")


def _median(top: np.ndarray, bottom: np.ndarray) -> float | None:
    both = (top > 0) & (bottom > 0)
    return float(np.median(top[both] / bottom[both])) if both.any() else None


def reject_split_numbers(table: Table, values: Values) -> None:
    """An unquoted 1,050 in a row that also omits its last cell has the right length, and a strike of 1."""
    peers = {"strike": "spot", "spot": "strike"}
    for field in units.MONEY:
        if table.sheet.delimiter != "," or field not in table.fields:
            continue
        whole = shifts.rejoined(table.columns, table.fields[field])
        split = shifts.spills_into_words(table.columns, table.fields[field])
        if field in peers:
            others, peer = values[field][np.isnan(whole) & (values[field] > 0)], values[peers[field]]
            usual = np.where(np.isnan(peer), np.median(others) if len(others) else np.nan, peer)
            split |= (whole / _NEAR < usual) & (usual < whole * _NEAR)
        values.reject_cells(field, split, "and the next cell look like one number split at its comma; quote it")


def reject_shared_values(table: Table, values: Values, underlying: np.ndarray) -> None:
    """One spot cannot serve several days or underlyings, nor one date several days, nor one expiry several."""
    names = ("right", "strike", "expiry", "expiry_years", "days", "years", "quote_date", "spot", "quote")
    rows = pd.DataFrame({name: values[name] for name in names} | {"underlying": underlying})
    rows["contract"] = _groups(rows.assign(symbol=_codes(table, "symbol")), "underlying", "symbol", *names[:4])

    for field, served in values.supplied.items():
        if complaint := _conflict(table, values, field, rows[served]):
            values.reject(served, "one " + values.given.source(field) + " cannot serve " + complaint)
    if "spot" in table.fields and "spot" not in table.headings and "spot" not in values.given.forced:
        # A vendor's page is for one underlying, whatever roots its options have.
        varying = ["quote_date"] + ["underlying"] * (table.layout is not layouts.SIDE_BY_SIDE)
        several = rows.groupby(_codes(table, "spot"))[varying].transform("nunique").to_numpy().max(axis=1) > 1
        values.reject(several, "the title's spot cannot serve several quote dates or underlyings; add a spot column")


def _conflict(table: Table, values: Values, field: str, rows: pd.DataFrame) -> str:
    """What the rows that took the user's `field` have several of, and the remedy."""
    if field == "spot":
        remedy = "split the file, or add a spot column" + layouts.advice("spot", table.unused)
        if rows["underlying"].nunique() > 1:
            as_one = argument("overrides", "NAME", key="underlying")
            return "several underlyings; " + remedy + "; if they are one, add " + as_one
        if rows["quote_date"].nunique() > 1:
            return "several quote dates; " + remedy
    is_replaced = field in values.given.forced and field in table.fields
    if is_replaced and field in ("quote_date", "expiry", "right") and _distinct(field, table.fields[field]) > 1:
        return "several of the file's own; split the file, or ignore them with " + mapped_as(field, None)
    if field in ("expiry", "expiry_years") and _varies(rows, ["contract", "quote_date"], "quote"):
        return "an option that is quoted twice; add an expiry column, or split the file"
    is_undated = field == "quote_date" or (field == "spot" and rows["quote_date"].isna().all())
    return "several quote dates; " + remedy if is_undated and (remedy := _hidden_dates(table, rows)) else ""


def _hidden_dates(table: Table, rows: pd.DataFrame) -> str:
    """How to give the quote dates, if rows that state none are evidently from several days."""
    requoted = _varies(rows, ["contract"], "quote")
    for column in table.spare:
        if not all(map(cells.is_written_date, column.sample())) or column.name not in table.unused:
            continue
        dated = rows.assign(day=_days(column))
        if dated["day"].nunique() < 2:
            continue
        as_dates = mapped_as("quote_date", column.name)
        is_explained = any(word in column.name.lower() for word in _OTHER_DATES)
        spot_moves = _varies(dated, ["underlying"], "spot") and _varies(dated, ["underlying"], "day")
        spot_follows = spot_moves and not is_explained and not _varies(dated, ["underlying", "day"], "spot")
        if spot_follows or (requoted and _varies(dated, ["contract"], "day")):
            return f"if {column.name!r} holds them, add " + as_dates
        if not is_explained:
            table.notes.append(f"{column.name!r} holds several dates; if they are the quote dates, add " + as_dates)
    if _varies(rows[rows["expiry"].notna()], ["expiry"], "days") or (requoted and _varies(rows, ["contract"], "spot")):
        return "add a date column, or split the file"
    if requoted:
        table.notes.append("some options are quoted twice; check that the file is of one day and one underlying")
    return ""


def _distinct(field: str, column: Column) -> int:
    if field == "right":
        return len({cells.word(cell, cells.RIGHT_WORDS) for cell in column.values} - {None})
    return _days(column).nunique()


def _days(column: Column) -> pd.Series:
    return pd.Series(np.fmin(*column.map(cells.date).T))


def _codes(table: Table, field: str) -> np.ndarray:
    return table.fields[field].codes if field in table.fields else np.zeros(len(table.lines), dtype=int)


def _groups(rows: pd.DataFrame, *keys: str) -> pd.Series:
    return rows.groupby(list(keys), dropna=False, sort=False).ngroup()


def _varies(rows: pd.DataFrame, within: list[str], name: str) -> bool:
    return bool((rows.groupby(within, dropna=False, sort=False)[name].nunique() > 1).any())
