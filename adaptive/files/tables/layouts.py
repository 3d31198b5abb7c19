"""The layouts of vendors and desks: which heading holds which field."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from difflib import SequenceMatcher

from adaptive.files.tables.headings import Heading, mapped_as

# Each field's headings, best first, without case, spaces, punctuation or unit.
HEADINGS = {
    "symbol": "contractsymbol optionsymbol occsymbol symbol",
    "underlying": "underlyingsymbol underlying ticker underlyingticker undsymbol stocksymbol actsymbol",
    "quote_date": "quotedate valuationdate pricingdate asofdate asof date datadate effectivedate quotedatetime "
    "snapshotdate businessdate pricedate",
    "quote_time": "quotetime quotereadtime time",
    "right": "right optiontype putcall callput cp type cpflag pc putorcall callorput opttype optiontyp optionright",
    "strike": "strike strikeprice exerciseprice strikepr strikepx strikes",
    "expiry": "expiry expirydate expiration expirationdate maturity maturitydate expdate expiredate expirdate "
    "expirydt expires exp",
    "days": "dte days daystoexpiry daystoexpiration expirydays daystomaturity daystoexp",
    "years": "years expiryyears t timetoexpiry timetomaturity timetoexpiration yearstoexpiry yearstomaturity",
    "exercise": "exercise exercisestyle exercisetype",
    "spot": "spot spotprice underlyingprice underlyinglast underlyinglastprice priceofunderlying underlyingvalue "
    "underlyingclose underlyingspot underlyingpx undprice undlprice optundlpx stockprice stkpx shareprice",
    "spot_bid": "underlyingbid",
    "spot_ask": "underlyingask",
    "rate": "rate interestrate riskfreerate",
    "dividend_yield": "dividendyield divyield",
    "vol": "vol volatility",
    "bid": "bid bidprice bestbid bestbidprice pxbid bidpx",
    "ask": "ask offer askprice offerprice bestask bestoffer bestaskprice pxask askpx",
    "quote": "quote",
}
LAST_TRADES = "last lastprice lastsale lasttrade lasttradeprice lasttradedprice pxlast ltp close closeprice"
# Headings with other meanings too. They count only if nothing else gives the field and their cells suit it.
FALLBACKS = {
    "underlying": "root stock",
    "quote_date": "tradedate timestamp datetime",
    "right": "contracttype instrumenttype kind side flag option",
    "expiry": "exdate",
    "exercise": "style optionstyle",
    "spot": "currentprice underlying",
    "quote": "mid midprice midpoint pxmid mark markprice marketprice optionprice premium settle settleprice "
    f"settlementprice {LAST_TRADES}",
}
# Too vague to act on, but worth suggesting.
_HINTS = {
    "quote_date": "day time",
    "strike": "k x",
    "expiry": "tenor term ttm tau",
    "spot": "s s0 stock und",
    "rate": "r rf",
    "vol": "sigma iv impliedvolatility impliedvol",
    "quote": "price value px",
}
_LIKENESS = 0.65
_MOST_LISTED = 30
# The fields that name an option and are kept as text.
LABELS = ("symbol", "underlying")
PRICE_FIELDS = ("bid", "ask", "quote")
SIDE_AFFIX = re.compile(r"^(?:calls?|puts?|[cp]e(?=.)|[cp](?=.))|(?:calls?|puts?)$")


@dataclass(frozen=True)
class Layout:
    """A header is in this layout if it has every heading of the `signature`. `headings` replace the common ones."""

    signature: str
    headings: Mapping[str, str]
    quote_time: str | None = None

    def names(self, field: str) -> list[str]:
        return self.headings.get(field, HEADINGS[field]).split()


_VENDOR = {"vol": ""}  # a vendor's is its own implied volatility, or a volume


def _datashop(snapshot: str, quote_time: str | None) -> Layout:
    # All four prices come from one snapshot, so that spot and quote are simultaneous.
    prices = {"bid": "bid", "ask": "ask", "spot_bid": "underlyingbid", "spot_ask": "underlyingask"}
    headings = {field: name + snapshot for field, name in prices.items()}
    return Layout(f"bid{snapshot} ask{snapshot}", _VENDOR | headings, quote_time)


SIDE_BY_SIDE = Layout("", _VENDOR)  # known by its shape, in `sides`
OPTIONMETRICS = Layout("cpflag strikeprice", _VENDOR | {"right": "cpflag", "expiry": f"exdate {HEADINGS['expiry']}"})
DESK = Layout("", {})
_LAYOUTS = (
    OPTIONMETRICS,
    _datashop("1545", "15:45"),
    _datashop("eod", None),
    Layout("contractsymbol lasttradedate", _VENDOR),  # yfinance
    DESK,
)
# A field's own name is how the user maps a heading to it.
FIELD_NAMED = {field.replace("_", ""): field for field in HEADINGS} | {"date": "quote_date", "expirydate": "expiry"}
_FIELD_HEADED = {
    name: field
    for table in (FALLBACKS, *(layout.headings for layout in _LAYOUTS), HEADINGS)
    for field, names in table.items()
    for name in names.split()
} | FIELD_NAMED
_FIELD_HEADED |= dict.fromkeys(["call", "calls", "put", "puts"], "side")  # over a side's symbols or prices


def field_of(heading: Heading) -> str | None:
    """The field that a heading may hold in some layout, for calls, puts or both."""
    return _FIELD_HEADED.get(heading.name) or _FIELD_HEADED.get(SIDE_AFFIX.sub("", heading.name, count=1))


def identify(headings: Iterable[Heading]) -> Layout:
    present = {heading.name for heading in headings}
    return next(layout for layout in _LAYOUTS if present.issuperset(layout.signature.split()))


def advice(field: str, unused: Sequence[str]) -> str:
    """The end of a refusal: how to map a heading to `field`, with the likeliest of those `unused`."""
    if not unused:
        return ""
    names = " ".join(table.get(field, "") for table in (HEADINGS, FALLBACKS, _HINTS)).split()

    def likeness(text: str) -> float:
        heading, words = Heading.of(text), re.findall(r"[a-z]{3,}", text.lower())
        if field_of(heading) not in (None, field):  # as lastPrice, which is a quote and no spot
            return 0.0
        name = heading.name
        return max(max(SequenceMatcher(None, name, known).ratio(), _LIKENESS * (known in words)) for known in names)

    likely = max(unused[: 10 * _MOST_LISTED], key=likeness)
    return ", or name its column, as in " + mapped_as(field, likely if likeness(likely) >= _LIKENESS else "HEADING")


def listing(unused: Sequence[str]) -> str:
    shown = [*map(repr, unused[:_MOST_LISTED]), *["..."] * (len(unused) > _MOST_LISTED)]
    return f" (headings not used: {', '.join(shown)})" if unused else ""
