"""`implied_vol`: the Black-Scholes volatility at which `price` returns a quote."""

import math
from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from adaptive.books.inverting import Book, invert
from adaptive.books.many import MAX_CONTRACTS, one_each
from adaptive.books.running.columns import rows_of
from adaptive.books.running.executors import executor_or_threads
from adaptive.books.running.progress import shown
from adaptive.errors import OK, InvalidInput, ToleranceNotMet
from adaptive.inputs.checks import LARGEST, SMALLEST, items, refuse
from adaptive.inputs.contracts import Vanilla
from adaptive.inputs.dates import Clock, Date, DayCount, undated
from adaptive.inputs.market import Curve, Dividend
from adaptive.inputs.models import BlackScholes
from adaptive.problems.posing import check_pairing, check_spots
from estimators import Array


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
    future: bool = False,
    escrowed: bool = False,
    today: Date | None = None,
    day_count: DayCount = "act/365",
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
    future: bool = False,
    escrowed: bool = False,
    today: Date | None = None,
    day_count: DayCount = "act/365",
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
    future: bool = False,
    escrowed: bool = False,
    today: Date | None = None,
    day_count: DayCount = "act/365",
) -> float | ImpliedVols:
    """The volatility at which the price is within `tol` of `quote`.

    By default that is 1e-5 of the strike, or a thousandth of the quote's time value if that is less.

    For one contract this is a float, and a quote with no volatility, or an undetermined one, raises InvalidInput with
    the reason. For a list it is an ImpliedVols, and `quote`, `spot` and `tol` may each be a list too.
    `future` and `escrowed` are as on a model, and `today` is as in `price`.
    """
    clock = Clock.of(today, day_count)
    single = isinstance(contract, Vanilla)
    market = undated(BlackScholes(rate, 0.0, dividend_yield, dividends, future=future, escrowed=escrowed), clock)
    given: Any = (contract,) if single else items("contract", contract, "a Vanilla or a list of them", MAX_CONTRACTS)
    contracts = [undated(each, clock) for each in given]
    spots = one_each("spot", spot, len(contracts), SMALLEST, LARGEST)
    for each, at in zip(contracts, spots.tolist(), strict=True):
        if not isinstance(each, Vanilla):
            raise refuse("each contract", each, "a Vanilla, whose price rises with volatility")
        check_pairing(each, market)
        check_spots(each, market, (at,))
    quotes = one_each("quote", quote, 1, 0.0, LARGEST) if single else _listed_quotes(quote, len(contracts))
    tols = None if tol is None else one_each("tol", tol, len(contracts), 1e-300, np.inf)
    listed = None if all(each.is_plain for each in contracts) else contracts
    with executor_or_threads(executor) as pool, shown("Inverting", len(contracts)) as progress:
        found = invert(Book(rows_of(contracts, spots, spots), market, pool, listed), quotes, tols, progress)
    if not single:
        status = tuple([found.reasons.get(row, OK) for row in range(len(contracts))])
        vol, value, error, delta, gamma, theta, vol_error, vega = found.numbers
        return ImpliedVols(vol, value, error, delta, gamma, theta, status, vol_error, vega)
    if found.reasons:
        raise (ToleranceNotMet if found.out_of_reach else InvalidInput)(found.reasons[0])
    return float(found.numbers[0, 0])


def _listed_quotes(quote: Any, count: int) -> Array:
    """A quote that is missing or impossible gets a status later, so that it stops no other."""
    given: Any = np.ma.array(quote, dtype=object).filled(math.nan)
    missing = np.array([each is None or str(each) in ("nan", "<NA>") for each in given.ravel()]).reshape(given.shape)
    quotes = one_each("quote", np.where(missing, 0.0, given).tolist(), count, -math.inf, math.inf)
    return np.where(missing, np.nan, quotes)
