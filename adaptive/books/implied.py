"""`implied_vol`: the Black-Scholes volatility at which `price` returns a quote."""

import math
from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, overload

import numpy as np
from numpy.typing import ArrayLike

from adaptive.books.executors import Progress, executor_or_threads, ignore, run_all
from adaptive.books.guessing import guess
from adaptive.books.many import MAX_CONTRACTS, one_each, price_rows, tolerances
from adaptive.errors import OK, InvalidInput, ToleranceNotMet
from adaptive.inputs.checks import LARGEST, MAX_VOL, SMALLEST, items, refuse
from adaptive.inputs.contracts import Vanilla
from adaptive.inputs.market import Curve, Dividend, accrued
from adaptive.inputs.models import BlackScholes
from adaptive.pricing.result import Result
from adaptive.pricing.single import DEFAULT_TOLERANCE, price
from adaptive.problems.posing import check_spots
from estimators import Array

PRICE_SHARE = 0.5  # of the tolerance, for the price's own error
MISS_SHARE = 0.2  # and for its distance from the quote
PATIENT_AFTER = 6  # tries; then any volatility that is provably within the tolerance will do
MOST_TRIES = 60
# The default tolerance is the usual one, or this share of the quote's time value if that is less, down to a floor that
# is relative to the strike.
QUOTE_SHARE, LEAST_TOLERANCE = 1e-3, 1e-9
VEGA_BUMP = 1e-3  # of the volatility, to measure vega


@dataclass(frozen=True, eq=False)
class ImpliedVols:
    """Arrays in input order. Where `status` is not "ok" it gives the reason, and the numbers are NaN.

    `vol_error` estimates how far `vol` may be from the volatility that gives the quote exactly. `price`, its `error`
    and the Greeks are those at `vol`.
    """

    vol: Array
    price: Array
    error: Array
    delta: Array
    gamma: Array
    theta: Array
    status: tuple[str, ...]
    vol_error: Array
    vega: Array


@overload
def implied_vol(
    contract: Vanilla,
    quote: float,
    spot: float,
    rate: float | Curve,
    dividend_yield: float | Curve = 0.0,
    dividends: Sequence[Dividend] = (),
    tol: float | None = None,
    *,
    executor: Executor | None = None,
) -> float: ...
@overload
def implied_vol(
    contract: Iterable[Vanilla],
    quote: ArrayLike,
    spot: ArrayLike,
    rate: float | Curve,
    dividend_yield: float | Curve = 0.0,
    dividends: Sequence[Dividend] = (),
    tol: ArrayLike | None = None,
    *,
    executor: Executor | None = None,
) -> ImpliedVols: ...
def implied_vol(
    contract: Vanilla | Iterable[Vanilla],
    quote: Any,
    spot: Any,
    rate: float | Curve,
    dividend_yield: float | Curve = 0.0,
    dividends: Sequence[Dividend] = (),
    tol: Any = None,
    *,
    executor: Executor | None = None,
) -> float | ImpliedVols:
    """The volatility at which the price is within `tol` of `quote`.

    By default that is 1e-5 of the strike, or a thousandth of the quote's time value if that is less.

    For one contract this is a float, and a quote with no volatility, or an undetermined one, raises InvalidInput with
    the reason. For a list it is an ImpliedVols, and `quote`, `spot` and `tol` may each be a list too.
    """
    market, single = BlackScholes(rate, 0.0, dividend_yield, dividends), isinstance(contract, Vanilla)
    contracts = (contract,) if single else items("contract", contract, "a Vanilla or a list of them", MAX_CONTRACTS)
    spots = one_each("spot", spot, len(contracts), SMALLEST, LARGEST)
    for each, at in zip(contracts, spots.tolist(), strict=True):
        if not isinstance(each, Vanilla):
            raise refuse("each contract", each, "a Vanilla, whose price rises with volatility")
        check_spots(each, (at,))
    quotes = one_each("quote", quote, 1, 0.0, LARGEST) if single else _listed_quotes(quote, len(contracts))
    with executor_or_threads(executor) as pool:
        found, out_of_reach = invert_rows(contracts, [market] * len(contracts), spots, quotes, tol, pool)
    if not single:
        return found
    if found.status[0] != OK:
        raise (ToleranceNotMet if out_of_reach else InvalidInput)(found.status[0])
    return float(found.vol[0])


def _listed_quotes(quote: Any, count: int) -> Array:
    """A quote that is missing or impossible gets a status later, so that it stops no other."""
    given: Any = np.ma.array(quote, dtype=object).filled(math.nan)
    missing = np.array([each is None or str(each) in ("nan", "<NA>") for each in given.ravel()]).reshape(given.shape)
    quotes = one_each("quote", np.where(missing, 0.0, given).tolist(), count, -math.inf, math.inf)
    return np.where(missing, np.nan, quotes)


class Search(NamedTuple):
    contract: Vanilla
    market: BlackScholes
    spot: float
    quote: float
    tol: float
    lowest: float  # the price at zero volatility
    vol: float
    vega: float


def invert_rows(
    contracts: Sequence[Vanilla],
    markets: Sequence[BlackScholes],
    spots: Array,
    quotes: Array,
    tol: Any,
    executor: Executor,
    progress: Progress = ignore,
) -> tuple[ImpliedVols, set[int]]:
    """Each quote in its own market, which has a volatility of 0; and the rows whose tolerance was out of reach."""
    tols = tolerances(contracts, spots, tol)
    still = price_rows(contracts, markets, spots, PRICE_SHARE * tols, executor)
    if tol is None:
        floor = np.maximum(LEAST_TOLERANCE / DEFAULT_TOLERANCE * tols, still.errors[0] / PRICE_SHARE)
        tols = np.fmin(tols, np.maximum(QUOTE_SHARE * (quotes - still.quotes[0]), floor))
    rows = list(
        zip(contracts, markets, spots.tolist(), quotes.tolist(), tols.tolist(), still.quotes[0].tolist(), strict=True)
    )
    status = [still.reasons.get(index) or _screen(*row) for index, row in enumerate(rows)]
    chosen = [index for index, reason in enumerate(status) if reason == OK]
    progress(len(rows) - len(chosen))
    numbers, out_of_reach = np.full((8, len(rows)), np.nan), set(still.reasons)
    if chosen:
        some = [contracts[index] for index in chosen], [markets[index] for index in chosen]
        vols, vegas = guess(*some, spots[chosen], quotes[chosen], tols[chosen], executor)
        searches = [
            Search._make((*rows[index], vol, vega))
            for index, vol, vega in zip(chosen, vols.tolist(), vegas.tolist(), strict=True)
        ]
        for index, answer in zip(chosen, run_all(_search, searches, executor, lambda _: progress(1)), strict=True):
            if isinstance(answer, Exception):
                status[index] = str(answer)
                out_of_reach |= {index} if isinstance(answer, ToleranceNotMet) else set()
            else:
                numbers[:, index] = answer
    vol, value, error, delta, gamma, theta, vol_error, vega = numbers
    return ImpliedVols(vol, value, error, delta, gamma, theta, tuple(status), vol_error, vega), out_of_reach


def _screen(contract: Vanilla, market: BlackScholes, spot: float, quote: float, tol: float, lowest: float) -> str:
    """Why no one volatility fits the quote, if the bounds on the price already show it."""
    if math.isnan(quote):
        return "quote is missing"
    if contract.expiry == 0:
        return "expiry is 0, so the price does not depend on volatility"
    call = contract.right == "call"
    exercise = max(spot - contract.strike if call else contract.strike - spot, 0.0) * (contract.exercise == "american")
    bound = "the exercise value" if exercise and lowest <= exercise + tol else "the price at zero volatility"
    if quote < lowest - tol:
        return f"quote {quote:.6g} is below {bound}, {lowest:.6g}"
    if quote <= lowest + tol:
        return f"quote {quote:.6g} is within tol of {bound}, {lowest:.6g}, so the volatility is undetermined"
    term = market.dividend_yield if call else market.rate
    times = (
        [contract.expiry] if contract.exercise == "european" else [0.0, contract.expiry, *getattr(term, "times", ())]
    )
    highest = (spot if call else contract.strike) * max(
        math.exp(-accrued(term, time)) for time in times if time <= contract.expiry
    )
    if quote >= highest - tol:
        return f"quote {quote:.6g} is at or above the upper bound, {highest:.6g}"
    return OK


def _search(search: Search) -> tuple[float, ...] | InvalidInput | ToleranceNotMet:
    try:
        return _secant(search)
    except (InvalidInput, ToleranceNotMet) as error:
        return type(error)(str(error))  # without the best result, which need not travel back


def _secant(search: Search) -> tuple[float, ...]:
    """A bracketed secant iteration on √(price - lowest), which is nearly linear even beside exercise."""
    contract, market, spot, quote, tol, lowest, vol, vega = search
    low, high, target = 0.0, math.inf, math.sqrt(quote - lowest)
    slope, last = vega / (2 * target), None
    for tries in range(MOST_TRIES):
        result = price(contract, replace(market, vol=vol), spot, PRICE_SHARE * tol)
        miss = result.price - quote
        if abs(miss) <= (MISS_SHARE * tol if tries < PATIENT_AFTER else tol - result.error):
            found = vol, result.price, result.error, result.delta, result.gamma, result.theta
            return *found, *_uncertainty(search, vol, result)
        if miss < 0 and vol == MAX_VOL:
            highest = f"{result.price:.6g}, the price at the highest volatility, {MAX_VOL:g}"
            raise InvalidInput(f"quote {quote:.6g} is above {highest}")
        low, high = (low, vol) if miss > 0 else (vol, high)
        height = math.sqrt(max(result.price - lowest, 0.0))
        if last is not None and last[0] != vol:
            slope = (height - last[1]) / (vol - last[0])
        last, vol = (vol, height), vol + (target - height) / slope if slope > 0 else math.nan
        if not low < vol < min(high, 4 * last[0]):
            vol = (low + high) / 2 if high < math.inf else max(2 * low, 0.05)
        vol = min(vol, MAX_VOL)
    raise ToleranceNotMet(f"tol={tol:g} is out of reach: the search for a volatility did not settle")


def _uncertainty(search: Search, vol: float, result: Result) -> tuple[float, float]:
    """The error in `vol`, and vega there."""
    step = VEGA_BUMP * vol * (1 if vol * (1 + VEGA_BUMP) <= MAX_VOL else -1)
    nudged = price(search.contract, replace(search.market, vol=vol + step), search.spot, plan=result.plan)
    height, doubt = math.sqrt(max(result.price - search.lowest, 0.0)), abs(result.price - search.quote) + result.error
    slope = (math.sqrt(max(nudged.price - search.lowest, 0.0)) - height) / step
    # The price flattens toward lower volatilities, so the doubt is measured on that side.
    fall = height - math.sqrt(max(height * height - doubt, 0.0))
    return (fall / slope * height / (height - fall) if slope > 0 and fall < height else vol), 2 * height * slope
