"""What one cell can mean.

A number or a date can be spelled by two conventions, so its parser returns both readings, with NaN
for one that is impossible. Which convention a file follows is decided in `conventions`.
"""

import datetime as dt
import re
from math import isfinite, isnan, nan

from dateutil import parser as date_parser

from adaptive.files.sheets.column import Cell, as_text, folded

Readings = tuple[float, float]

RIGHT_WORDS = {
    **dict.fromkeys(["c", "call", "calls", "ce"], "call"),
    **dict.fromkeys(["p", "put", "puts", "pe"], "put"),
}
_EXERCISES = {
    **dict.fromkeys(["a", "am", "amer", "american"], "american"),
    **dict.fromkeys(["e", "eu", "eur", "euro", "european"], "european"),
}
WORDS = {"right": RIGHT_WORDS, "exercise": _EXERCISES}
# OCC symbols and OptionMetrics both state the strike in thousandths.
STRIKE_SCALE = 1000

_OCC_TAIL = re.compile(r"(\d\d)(\d\d)(\d\d)([cp])(\d{8})$")
# Cboe's older form, (XYZ1327L125): year, day, a letter for the month and right, and the strike.
_OLD_SYMBOL = re.compile(r"\([a-z]+\d?(\d\d)(\d\d)([a-x])(\d+(?:\.\d+)?)(?:-\w+)?\)$")
# A root and then a date, as in XYZ210416C00050000, XYZ US 04/16/21 C50 or XYZ-16APR21-50-C.
_CONTRACT_NAME = re.compile(
    r"(?:O:|\.)?([A-Z][A-Z./]*?)(\d?)(?: [A-Z]{2})?[ _-]*"
    r"(?:\d{6}(?:\d\d)?[ _-]?[CP]|\d\d?/\d\d?/\d\d|\d\d[A-Z]{3}\d\d|(?<=-)\d[A-Z]{3}\d\d)"
)
# Index options that settle at another hour have their own root.
_SAME_UNDERLYING = {"SPXW": "SPX", "SPXQ": "SPX", "SPXPM": "SPX", "NDXP": "NDX", "RUTW": "RUT", "VIXW": "VIX"}

# A computed column has a million distinct values like 0.2512345. They need none of the other rules.
_LONG_DECIMAL = re.compile(r"-?\d{1,4}\.\d{4,}")
_CURRENCY = r"(?:us\$|[$€£¥]|usd|eur|gbp|chf|jpy)"
_CURRENCY_AT_EDGE = re.compile(rf"^([-+(]?){_CURRENCY} ?| ?{_CURRENCY}(?=\)?$)")
_ACCOUNTING_NEGATIVE = re.compile(r"\((.+)\)|(.+)-")
# With a decimal point, then with a decimal comma.
_NUMBER_SPELLINGS = [
    re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+{lakhs})(?:[{mark}]\d*)?|[{mark}]\d+)(?:e[-+]?\d+)?"
    )
    for mark, group, lakhs in ((".", ",", r"|[1-9]\d?(?:,\d\d)+,\d{3}"), (",", ".", ""))
]
_TO_PLAIN = [str.maketrans("", "", ", '’"), str.maketrans(",", ".", ". '’")]

_EPOCH = dt.date(1970, 1, 1)
_SPREADSHEET_EPOCH = (dt.date(1899, 12, 30) - _EPOCH).days
# 1954 to 2119: wide enough for any chain, and far from any time to expiry in years or days.
_SPREADSHEET_SERIALS = (20_000, 80_000)
_TIME_OF_DAY = re.compile(r"(?:t|,? +(?:at +|@ *)?)\d{1,2}:\d\d.*")
_CLOCK = re.compile(r"(?<![\d:+-])(\d\d?):([0-5]\d)(?::([0-5]\d)(?:[.,]\d+)?)? ?(?:([ap])\.?m)?")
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


def is_number(cell: Cell) -> bool:
    return not all(map(isnan, number(cell)))


def is_percentage(cell: Cell) -> bool:
    return isinstance(cell, str) and ("%" in cell or "％" in cell)


def _spelled(text: str, convention: int) -> float:
    if not _NUMBER_SPELLINGS[convention].fullmatch(text):
        return nan
    value = float(text.translate(_TO_PLAIN[convention]))
    return value if isfinite(value) else nan


def date(cell: Cell, serial_offset: int = 0) -> Readings:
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
        day = _SPREADSHEET_EPOCH + serial_offset + int(text[:5])
    elif _MONTH_NAME.search(text):
        day = _named_day(text)
    return day, day


def is_date(cell: Cell) -> bool:
    return not all(map(isnan, date(cell)))


def is_written_date(cell: Cell) -> bool:
    """A date that is no mere number of five digits, such as a volume."""
    return is_date(cell) and not _SERIAL.fullmatch(as_text(cell))


def clock(cell: Cell) -> float:
    """The time of day, alone or after a date, as a share of the day. Midnight is how a bare date is saved."""
    text = folded(cell)
    if _SERIAL.fullmatch(text):
        return float(text.replace(",", ".")) % 1 or nan
    if not (parts := _CLOCK.search(text)) or int(parts[1]) > 23:
        return nan
    hour = int(parts[1]) % 12 + 12 * (parts[4] == "p") if parts[4] else int(parts[1])
    return (3600 * hour + 60 * int(parts[2]) + int(parts[3] or 0)) / 86400 or nan


def _named_day(text: str) -> float:
    try:
        one, other = (date_parser.parse(text, default=default, ignoretz=True) for default in _DEFAULTS)
    except (ValueError, ArithmeticError):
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
    text = folded(cell)
    if parts := _OCC_TAIL.search(text):
        year, month, day, right, strike = parts.groups()
        return _day(2000 + int(year), int(month), int(day)), right == "c", int(strike) / STRIKE_SCALE
    if parts := _OLD_SYMBOL.search(text):
        is_put, months = divmod(ord(parts[3]) - ord("a"), 12)
        return _day(2000 + int(parts[1]), months + 1, int(parts[2])), not is_put, float(parts[4])
    return nan, nan, nan


def is_occ_symbol(cell: Cell) -> bool:
    return not isnan(occ_symbol(cell)[2])


def root(cell: Cell) -> tuple[str | None, bool]:
    """The underlying in a contract's name, and whether a digit after it marks the contract as adjusted."""
    parts = _CONTRACT_NAME.match(folded(cell).upper())
    return (ticker(parts[1]), bool(parts[2])) if parts else (None, False)


def ticker(cell: Cell) -> str:
    text = folded(cell).upper()
    return _SAME_UNDERLYING.get(text, text)


def word(cell: Cell, meanings: dict[str, str]) -> str | None:
    return meanings.get(folded(cell).rstrip("."))


def choices(field: str) -> str:
    return " or ".join(dict.fromkeys(WORDS[field].values()))
