"""The layouts of vendors and desks: which heading holds which field."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from adaptive.errors import InvalidInput
from adaptive.files.column import Cell, folded

# Each field's headings, best first, without case, spaces or punctuation.
_COMMON = {
    "symbol": "contractsymbol optionsymbol occsymbol symbol",
    "underlying": "underlyingsymbol underlying ticker",
    "quote_date": "quotedate valuationdate pricingdate asofdate asof date",
    "right": "right optiontype putcall callput cp type",
    "strike": "strike strikeprice",
    "expiry": "expiry expirydate expiration expirationdate maturity maturitydate",
    "days": "dte days daystoexpiry daystoexpiration expirydays",
    "years": "years expiryyears t",
    "exercise": "exercise exercisestyle exercisetype",
    "spot": "spot spotprice underlyingprice",
    "rate": "rate interestrate riskfreerate",
    "dividend_yield": "dividendyield divyield",
    "bid": "bid",
    "ask": "ask offer",
    "quote": "quote",
}
# The fields that name an option and are kept as text.
LABELS: tuple[str, ...] = ("symbol", "underlying")
# A bracket is ignored unless it changes the scale: `expiry (months)` is not an expiry in years.
_UNIT = re.compile(r"[(\[](?!(?:in )?(?:d|w|m|mo|bps?|.*(?:day|week|month)s?)[)\]]).*[)\]]")
_PUNCTUATION = re.compile(r"[\W_]")


@dataclass(frozen=True)
class Layout:
    """A header is in this layout if it has every heading of the `signature`."""

    signature: str
    headings: Mapping[str, str]

    def locate(self, header: Sequence[Cell]) -> dict[str, list[int]]:
        """For each field in the header, the positions of its best heading."""
        spellings = [_spelling(cell) for cell in header]
        found: dict[str, list[int]] = {}
        for field, headings in self.headings.items():
            for heading in headings.split():
                if positions := [i for i, spelling in enumerate(spellings) if spelling == heading]:
                    found[field] = positions
                    break
        return found


def _datashop(snapshot: str) -> Layout:
    # All four prices come from one snapshot, so that spot and quote are simultaneous.
    prices = {"bid": "bid", "ask": "ask", "spot_bid": "underlyingbid", "spot_ask": "underlyingask"}
    return Layout(f"bid{snapshot} ask{snapshot}", _COMMON | {field: name + snapshot for field, name in prices.items()})


CBOE = Layout("calls puts", _COMMON | {"calls": "calls", "puts": "puts"})
OPTIONMETRICS = Layout(
    "cpflag strikeprice",
    _COMMON | {"right": "cpflag", "strike": "strikeprice", "expiry": "exdate", "bid": "bestbid", "ask": "bestoffer"},
)
YFINANCE = Layout("contractsymbol lasttradedate", _COMMON)
DESK = Layout("", _COMMON | {"vol": "vol volatility"})
_LAYOUTS = (CBOE, OPTIONMETRICS, _datashop("1545"), _datashop("eod"), YFINANCE, DESK)
_HEADINGS = {heading for layout in _LAYOUTS for headings in layout.headings.values() for heading in headings.split()}


def _spelling(cell: Cell) -> str:
    """The heading as the tables above spell it."""
    return _PUNCTUATION.sub("", _UNIT.sub("", folded(cell)))


def known_headings(row: Sequence[Cell]) -> int:
    """How much a row looks like a header."""
    return len(_HEADINGS.intersection(map(_spelling, row)))


def identify(header: Sequence[Cell]) -> Layout:
    present = set(map(_spelling, header))
    return next(layout for layout in _LAYOUTS if present.issuperset(layout.signature.split()))


def only(positions: list[int], header: Sequence[Cell]) -> int:
    """The position of a heading that must not be repeated."""
    if len(positions) > 1:
        raise InvalidInput(f"the header has {len(positions)} columns named {header[positions[0]]!r}; keep one")
    return positions[0]
