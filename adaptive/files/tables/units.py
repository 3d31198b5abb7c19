"""The units that headings state. Each is honoured or refused."""

import re
from collections.abc import Mapping

from adaptive.errors import InvalidInput
from adaptive.files.tables.headings import Heading, mapped_as

DAYS_PER_YEAR = 365
MONEY = ("strike", "spot", "spot_bid", "spot_ask", "bid", "ask", "quote")


def _table(rows: Mapping[str, float]) -> dict[str, float]:
    return {unit: count for units, count in rows.items() for unit in units.split("|")}


# How many of each unit make a year, a whole, or one of the currency.
PER_YEAR = _table(
    {
        "d|day|days|calendar days": DAYS_PER_YEAR,
        "w|wk|wks|week|weeks": DAYS_PER_YEAR / 7,
        "m|mo|mos|mth|mths|month|months": 12,
        "y|yr|yrs|year|years|act/365": 1,
    }
)
_PER_WHOLE = _table({"bp|bps|basis points": 10_000, "decimal|fraction": 1})
_PER_CURRENCY = _table({"p|pence|gbx|c|cents|¢": 100, "thousandths|x1000": 1000})
_CURRENCY_OF = {"$": "usd", "us$": "usd", "dollars": "usd", "€": "eur", "£": "gbp", "¥": "jpy", "₹": "inr"}
_CURRENCY_OF |= {"p": "gbp", "pence": "gbp", "gbx": "gbp", "pounds": "gbp", "euros": "eur"}
_CURRENCY_CODE = re.compile(
    "usd|eur|gbp|chf|jpy|cad|aud|nzd|hkd|sgd|cny|inr|krw|twd|sek|nok|dkk|pln|brl|mxn|zar|btc|eth"
)
_PERCENT = re.compile(r"%|pct|per ?cent")
# Remarks that say nothing of scale, and the usual letters for each field.
_REMARK = re.compile(r"|plain|mid|last|close|ref|per share|points|pts|p\.?a|ann(?:ual(?:i[sz]ed)?)?|cont\w*|[kstrqσ]")


def is_percent(heading: Heading) -> bool:
    return _PERCENT.search(heading.unit) is not None


def divisors(headings: Mapping[str, Heading]) -> dict[str, float]:
    """What to divide each numeric field by. Percentages are left to `conventions`, since a cell may have its own."""
    found = {field: _divisor(field, heading) for field, heading in headings.items()}
    prices = {field: heading for field, heading in headings.items() if field in MONEY}
    currencies = {code: heading for heading in prices.values() if (code := _currency(heading))}
    if len(currencies) > 1:
        one, other, *_ = currencies.values()
        raise InvalidInput(f"{one.text!r} and {other.text!r} are in different currencies", "convert one of them")
    small = [field for field in prices if found[field] == 100]
    if len(small) == len(prices):
        return found | dict.fromkeys(small, 1.0)  # any one unit serves
    for field, heading in prices.items():
        if small and not heading.unit:
            unit = prices[small[0]].unit
            problem = f"{prices[small[0]].text!r} is in {unit}, but {heading.text!r} states no unit"
            remedy = "add " + mapped_as(f"{field} ({unit})", heading.text)
            raise InvalidInput(problem, remedy + ", or the same with (plain) if it is in whole units", field)
    return found


def _currency(heading: Heading) -> str | None:
    code = _CURRENCY_OF.get(heading.unit, heading.unit)
    return code if _CURRENCY_CODE.fullmatch(code) else None


def _divisor(field: str, heading: Heading) -> float:
    table = _PER_CURRENCY if field in MONEY else PER_YEAR if field in ("expiry", "days", "years") else _PER_WHOLE
    if heading.unit in table:
        return table[heading.unit] / (DAYS_PER_YEAR if field == "days" else 1)
    if _REMARK.fullmatch(heading.unit) or is_percent(heading) or (field in MONEY and _currency(heading)):
        return 1.0
    remedy = "convert the column, or if it needs no scaling add " + mapped_as(f"{field} (plain)", heading.text)
    raise InvalidInput(f"the unit in the heading {heading.text!r} is unknown", remedy, field, heading.text)
