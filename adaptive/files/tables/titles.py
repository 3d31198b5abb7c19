"""What the lines above a header say about the options below it."""

import re
from collections.abc import Iterator, Sequence
from itertools import pairwise
from math import isnan

from adaptive.files.sheets import cells
from adaptive.files.sheets.column import Cell, folded
from adaptive.files.sheets.rows import Row

# Each field's value, and the line that states it.
Facts = dict[str, tuple[int, Cell]]

_LONGEST_TITLE = 500
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DAY = (
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?(?:\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](?:\d{4}|\d\d)"
    rf"|{_MONTH} \d\d?(?:st|nd|rd|th)?,? \d{{4}}"
    rf"|\d\d?(?:st|nd|rd|th|\.)?[ -]?{_MONTH},?[ -]?(?:\d{{4}}|\d\d)|\d{{8}}|\d{{5}})(?!\d)"
)
_CLOCK = r"(?:t|,? (?:at |@ ?)?)\d\d?:\d\d[^,]*"
_PRICE = r"[$€£]?(\d(?:[\d.,']*\d)?)(?![\w/:%-]|[.,]\d)"
_CELL = r"(?:^|, |[|;(] ?|- )"
_IS = r" ?[:=,@ ][ ,]*"
# For each field, patterns for a line with its cells joined by commas, best first.
_PATTERNS = {
    "spot": [
        rf"\b(?:spot(?: price)?|(?:underlying|stock|share) (?:price|last|value)){_IS}{_PRICE}",
        rf"\blast(?: price| sale| trade)? ?[:=,][ ,]*{_PRICE}",
        rf"\bunderlying(?: index| stock)?: (?:[a-z&]+ )?{_PRICE}",
        rf"^[^ ,]+ \(.*\), {_PRICE}, [-+]?[\d.,]+$",  # ticker (name), last, change
    ],
    "quote_date": [
        rf"(?:{_CELL}date|\b(?:quote|valuation|pricing|data) date|\bas (?:of|on|at)(?: date)?|\bquotes? for \S+ on)"
        rf"{_IS}({_DAY}(?:{_CLOCK})?)",
        rf"^({_DAY}{_CLOCK})",
    ],
    "expiry": [
        rf"\b(?:expiry|expiration|expires|expiring|exp|maturity|(?:calls|puts) for)(?: date| on)?{_IS}({_DAY})",
        rf"^({_DAY}) \(\d+\)",
    ],
    "days": [rf"^{_DAY} \((\d+)\)"],
    "right": [r"^(?!.*\bcall.*\bput|.*\bput.*\bcall)(?:\S+ )?(call|put)(?:s| options)\b"],
}
_COMPILED = {field: [*map(re.compile, patterns)] for field, patterns in _PATTERNS.items()}


def facts(titles: Sequence[Row]) -> Facts:
    texts = list(_texts(titles))
    found: Facts = {}
    for field, patterns in _COMPILED.items():
        for line, match in ((line, pattern.search(text)) for pattern in patterns for line, text in texts):
            if match:
                found[field] = line, _spot(match) if field == "spot" else match[1]
                break
    return found


def _texts(titles: Sequence[Row]) -> Iterator[tuple[int, str]]:
    """Each line, and then each cell of a small table after the label above it."""
    for line, row in titles:
        yield line, " ".join(", ".join(filter(None, map(folded, row))).split())[:_LONGEST_TITLE]
    for (_, labels), (line, row) in pairwise(titles):
        if not any(re.search(r"\d", str(label)) for label in labels):
            for label, cell in zip(labels, row, strict=False):
                yield line, f"{folded(label)}, {folded(cell)}"[:_LONGEST_TITLE]


def _spot(match: re.Match[str]) -> Cell:
    """A spreadsheet leaves a number inside a text alone, so after a colon it keeps the vendor's decimal point."""
    point, comma = cells.number(match[1])
    return point if not isnan(point) and (isnan(comma) or ":" in match[0]) else match[1]
