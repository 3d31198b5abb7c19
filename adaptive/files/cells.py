"""What one cell can mean.

A number or a date can be spelled by two conventions, so its parser returns both readings, with NaN
for one that is impossible. Which convention a file follows is decided in `conventions`.
"""

import datetime as dt
import re
from math import isfinite, nan

from dateutil import parser as date_parser

from adaptive.files.column import Cell, folded

Readings = tuple[float, float]

RIGHT_WORDS = {"c": "call", "call": "call", "calls": "call", "p": "put", "put": "put", "puts": "put"}
EXERCISES = {
    **dict.fromkeys(["a", "am", "amer", "american"], "american"),
    **dict.fromkeys(["e", "eu", "eur", "euro", "european"], "european"),
}
# OCC symbols and OptionMetrics both state the strike in thousandths.
STRIKE_SCALE = 1000

_OCC_TAIL = re.compile(r"(\d\d)(\d\d)(\d\d)([cp])(\d{8})$")

# A computed column has a million distinct values like 0.2512345. They need none of the other rules.
_LONG_DECIMAL = re.compile(r"-?\d{1,4}\.\d{4,}")
_CURRENCY = r"(?:us\$|[$€£¥]|usd|eur|gbp|chf|jpy)"
_CURRENCY_AT_EDGE = re.compile(rf"^([-+(]?){_CURRENCY} ?| ?{_CURRENCY}(?=\)?$)")
_ACCOUNTING_NEGATIVE = re.compile(r"\((.+)\)|(.+)-")
# With a decimal point, then with a decimal comma.
_NUMBER_SPELLINGS = [
    re.compile(rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:e[-+]?\d+)?")
    for mark, group in (".,", ",.")
]
_TO_PLAIN = [str.maketrans("", "", ", '’"), str.maketrans(",", ".", ". '’")]

_EPOCH = dt.date(1970, 1, 1)
_SPREADSHEET_EPOCH = (dt.date(1899, 12, 30) - _EPOCH).days
# 1954 to 2119: wide enough for any chain, and far from any time to expiry in years or days.
_SPREADSHEET_SERIALS = (20_000, 80_000)
_TIME_OF_DAY = re.compile(r"(?:t|,? +(?:at +|@ *)?)\d{1,2}:\d\d.*")
_SERIAL = re.compile(r"\d{5}(?:[.,]\d+)?")
_YEAR_FIRST = re.compile(r"(\d{4})(?:[-/.年] ?(\d\d?)[-/.月] ?(\d\d?)[.日]?|(\d\d)(\d\d)(?:\.0+)?)")
_YEAR_LAST = re.compile(r"(\d\d?)[-/.] ?(\d\d?)[-/.] ?(\d{4}|\d\d)")
_MONTH_NAME = re.compile("jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec")
# dateutil completes a partial date from a default. Two defaults that differ in every part expose that.
_DEFAULTS = (dt.datetime(2000, 1, 1), dt.datetime(2004, 3, 3))


def number(cell: Cell) -> Readings:
    """The value with a decimal point and with a decimal comma. `25%` is 0.25."""
    if not isinstance(cell, str):
        return cell, cell
    if _LONG_DECIMAL.fullmatch(cell):
        return float(cell), nan
    text = _CURRENCY_AT_EDGE.sub(r"\1", folded(cell).replace("−", "-"))
    if negative := _ACCOUNTING_NEGATIVE.fullmatch(text):
        text = "-" + (negative[1] or negative[2])
    if text.endswith("%"):
        # No percentage runs to thousands, so either mark is decimal. The exponent avoids a second rounding.
        value = _spelled(text[:-1].rstrip().replace(",", ".") + "e-2", 0)
        return value, value
    return _spelled(text, 0), _spelled(text, 1)


def is_percentage(cell: Cell) -> bool:
    return isinstance(cell, str) and ("%" in cell or "％" in cell)


def _spelled(text: str, convention: int) -> float:
    if not _NUMBER_SPELLINGS[convention].fullmatch(text):
        return nan
    value = float(text.translate(_TO_PLAIN[convention]))
    return value if isfinite(value) else nan


def date(cell: Cell) -> Readings:
    """Days since 1970 with the day first and with the month first. A time of day is ignored."""
    if _LONG_DECIMAL.fullmatch(str(cell)):
        return nan, nan
    text = _TIME_OF_DAY.sub("", folded(cell))
    if parts := _YEAR_LAST.fullmatch(text):
        first, second, year = map(int, parts.groups())
        year = date_parser.parserinfo().convertyear(year)
        return _day(year, second, first), _day(year, first, second)
    day = nan
    if parts := _YEAR_FIRST.fullmatch(text):
        day = _day(*(int(part) for part in parts.groups() if part))
    elif _SERIAL.fullmatch(text) and _SPREADSHEET_SERIALS[0] <= int(text[:5]) <= _SPREADSHEET_SERIALS[1]:
        day = _SPREADSHEET_EPOCH + int(text[:5])
    elif _MONTH_NAME.search(text):
        day = _named_day(text)
    return day, day


def _named_day(text: str) -> float:
    try:
        one, other = (date_parser.parse(text, default=default, ignoretz=True) for default in _DEFAULTS)
    except (ValueError, OverflowError):
        return nan
    return _day(one.year, one.month, one.day) if one == other else nan


def _day(year: int, month: int, day: int) -> float:
    try:
        return (dt.date(year, month, day) - _EPOCH).days
    except ValueError:
        return nan


def iso_date(day: float) -> str:
    return (_EPOCH + dt.timedelta(days=day)).isoformat()


def occ_symbol(cell: Cell) -> tuple[float, float, float]:
    """An OCC symbol's expiry (days since 1970), 1 for a call or 0 for a put, and its strike; else NaNs."""
    parts = _OCC_TAIL.search(folded(cell))
    if not parts:
        return nan, nan, nan
    year, month, day, right, strike = parts.groups()
    return _day(2000 + int(year), int(month), int(day)), right == "c", int(strike) / STRIKE_SCALE


def word(cell: Cell, meanings: dict[str, str]) -> str | None:
    return meanings.get(folded(cell).rstrip("."))
