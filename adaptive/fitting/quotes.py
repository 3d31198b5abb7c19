"""A chain's quotes: which are fit for use, why the others are not, and their volatilities."""

from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from adaptive.books.frames import Sheet
from adaptive.books.inverting import ANSWERS, Book, invert
from adaptive.books.lognormal import black
from adaptive.books.lognormal.timeline import timeline
from adaptive.books.running.columns import Indices, Rows
from adaptive.books.running.executors import ignore
from adaptive.errors import OK, InvalidInput
from adaptive.inputs.market import accrued
from adaptive.inputs.models import BlackScholes
from estimators import Array, Mask

SPOT_RANGE = 0.02  # the spot may move by this much while one snapshot is taken; more means several snapshots


@dataclass(frozen=True)
class Quotes:
    """The rows of one chain that are still in use. `status` is the whole chain's, and `places` are theirs in it.

    `bids` and `asks` are NaN unless a row has both, with a spread between them. `terms` is the time to each row's
    expiry date, which is one number for the date even if the rows were quoted minutes apart.
    """

    rows: Rows
    bids: Array
    asks: Array
    terms: Array
    places: Indices
    status: Any
    no_bid: pd.MultiIndex  # the `keys` of the options that are offered but not bid

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def spot(self) -> float:
        return float(np.median(self.rows["spot"]))

    def keys(self, side: int = 1) -> pd.MultiIndex:
        """What names each option, or with `side=-1` the other right at its strike."""
        return pd.MultiIndex.from_arrays([self.terms, self.rows["strike"], side * self.rows["sign"]])

    def without(self, unwanted: Mask, reasons: str | list[str]) -> Self:
        status, kept = self.status.copy(), ~unwanted
        status[self.places[unwanted]] = reasons
        arrays = {name: getattr(self, name)[kept] for name in ("rows", "bids", "asks", "terms", "places")}
        return replace(self, status=status, **arrays)

    def require(self, count: int, purpose: str) -> None:
        if len(self) < count:
            reasons = pd.Series(self.status[self.status != OK])
            first = f"; of the others, the first is left out because: {reasons.iloc[0]}" if len(reasons) else ""
            raise InvalidInput(
                f"chain has {len(self)} usable quotes in {len(self.status)} rows, but {purpose} needs at least "
                f"{count}{first}"
            )


def usable_quotes(chain: pd.DataFrame, market: BlackScholes) -> Quotes:
    """The live, uncrossed quotes of standard contracts. They must be of one underlying at one time."""
    sheet = Sheet(chain)
    mids, bids, asks = sheet.quotes(), sheet.numbers("bid", np.nan), sheet.numbers("ask", np.nan)
    rows = sheet.valid_rows(market)
    rows["quote"], bids, asks = mids[sheet.valid], bids[sheet.valid], asks[sheet.valid]
    valid, status = chain.iloc[sheet.valid], sheet.with_results({}, {})["status"].to_numpy(object, copy=True)
    terms = rows["expiry"].copy()
    if "expiry_date" in valid and valid["expiry_date"].notna().all():
        terms = pd.Series(terms).groupby(valid["expiry_date"].to_numpy()).transform("median").to_numpy()

    adjusted, no_bid = _flagged(valid, "adjusted"), (bids <= 0) | (np.isnan(bids) & (asks > 0))
    faults = {
        "its root is adjusted, so it may not deliver the plain share": adjusted,
        "it expires now, so its price says nothing of volatility": rows["expiry"] == 0,
        "its bid is above its ask": bids > asks,
        "it has no bid": no_bid,
        "quote is missing": ~np.isfinite(rows["quote"]),
        "its quote is not above zero": rows["quote"] <= 0,
    }
    reasons = np.select(list(faults.values()), list(faults), OK)
    spread = (bids < asks) & np.isfinite(asks)
    offered = pd.MultiIndex.from_arrays([terms, rows["strike"], rows["sign"]])[no_bid & (asks > 0) & ~adjusted]
    sides = np.where(spread, (bids, asks), np.nan)
    quotes = Quotes(rows, sides[0], sides[1], terms, sheet.valid, status, offered)
    _check_one_market(valid[~adjusted], rows["spot"][~adjusted])
    return quotes.without(reasons != OK, reasons[reasons != OK].tolist())


def _flagged(chain: pd.DataFrame, name: str) -> Mask:
    return chain[name].eq(True).to_numpy(bool, na_value=False) if name in chain else np.zeros(len(chain), bool)


def _check_one_market(chain: pd.DataFrame, spots: Array) -> None:
    for name in ("underlying", "quote_date"):
        if name in chain and len(found := chain[name].dropna().astype(str).unique()) > 1:
            raise InvalidInput(
                f"chain has {len(found)} values of {name}, such as {found[0]!r} and {found[1]!r}, but a fit is to one "
                "underlying on one day",
                "keep the rows of one",
            )
    if len(spots) and spots.max() > (1 + SPOT_RANGE) * spots.min():
        raise InvalidInput(
            f"chain has spots from {spots.min():g} to {spots.max():g}, but a fit is to one underlying at one time",
            "keep the rows of one",
        )


def outlook(rows: Rows, market: BlackScholes) -> Array:
    return black.outlook(rows, timeline(market))


def forwards(rows: Rows, market: BlackScholes) -> Array:
    return rows["strike"] * outlook(rows, market)[black.FORWARD]


def at_zero_rates(rows: Rows, market: BlackScholes) -> tuple[Rows, BlackScholes]:
    """Each row with the zero rate and yield of its own expiry, and what is left of the market.

    Volatilities are quoted so. A fit needs only to turn quotes and model prices into volatilities in the same way, and
    an American option is many times faster to invert without the curves' dates.
    """
    rows, (times, places) = rows.copy(), np.unique(rows["expiry"], return_inverse=True)
    for name in ("rate", "dividend_yield"):
        rows[name] += np.array([accrued(getattr(market, name), time) / time for time in times.tolist()])[places]
    return rows, replace(market, rate=0.0, dividend_yield=0.0)


def inverted(
    rows: Rows, prices: Array, market: BlackScholes, executor: Executor, guesses: Array | None = None
) -> tuple[dict[str, Array], dict[int, str]]:
    """ANSWERS at the volatility of each price, and the reasons of those that have none."""
    found = invert(Book(*at_zero_rates(rows, market), executor), prices, None, ignore, guesses)
    return dict(zip(ANSWERS, found.numbers, strict=True)), found.reasons
