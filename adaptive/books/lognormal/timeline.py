"""A Black-Scholes market as one table, from which a kernel cuts the moving frame of each row of a book."""

from typing import Any

import numpy as np

from adaptive.inputs.checks import SAME_DATE
from adaptive.inputs.market import LONGEST, forward
from adaptive.inputs.models import BlackScholes
from adaptive.problems.market.dates import dates_between, middles
from adaptive.problems.market.dividends import drops
from adaptive.problems.market.frame import CASH, DISCOUNT, KEPT, RATE, TIME, YIELD, complete, market_table
from estimators import Array, Mask
from estimators.jit import kernel

# Beyond a frame's columns: σ² in each period, and half its slope in a parallel shift of σ; and two flags.
VARIANCE, VARIANCE_SLOPE, ESCROWED, FUTURE = range(DISCOUNT + 1, DISCOUNT + 5)


def timeline(model: BlackScholes) -> Array:
    paid = drops(model, LONGEST, 1.0)
    knots = [round(time, 12) for curve in model.curves for time in curve.times]
    dates = dates_between(2 * LONGEST, (*paid, *knots))
    vols = [(forward(model.vol, t, 2), forward(model.vol, t), model.escrowed, model.future) for t in middles(dates)]
    return np.hstack((market_table(model, dates, paid), [*vols, vols[-1]]))


def variances(market: Array, vols: Array) -> Array:
    """In each period, with each of `vols` added to the market's."""
    return market[:, VARIANCE] + vols[:, None] * (2 * market[:, VARIANCE_SLOPE] + vols[:, None])


def has_clear_expiry(market: Array, expiries: Array) -> Mask:
    """Whether each is on one of the market's dates, or clear of them all. Those were rounded without knowing it."""
    dates = market[::-1, TIME]
    first, stop = dates.searchsorted(expiries - 2 * SAME_DATE), dates.searchsorted(expiries + 2 * SAME_DATE)
    is_on_one = (stop == first + 1) & (np.abs(dates[first] - expiries) <= SAME_DATE / 2)
    return (expiries > 2 * SAME_DATE) & ((stop == first) | is_on_one)


@kernel
def frame_of(row: Any, market: Array, space: Array) -> Array:
    """In the first rows of `space`, which is shaped like the `market`. A row's terms add to the market's."""
    first = len(market) - 2
    while market[first, TIME] < row.expiry - SAME_DATE:
        first -= 1
    frame = space[: len(market) - first]
    for n, date in enumerate(frame):
        given = market[first + n]
        is_due = given[TIME] <= row.expiry + SAME_DATE
        date[TIME] = given[TIME] if n else row.expiry
        date[KEPT] = given[KEPT] if is_due else 1.0
        date[CASH] = given[CASH] / row.strike if is_due else 0.0
        date[RATE] = given[RATE] + row.rate
        date[YIELD] = date[RATE] if given[FUTURE] else given[YIELD] + row.dividend_yield
        date[VARIANCE] = max(given[VARIANCE] + row.vol * (2 * given[VARIANCE_SLOPE] + row.vol), 0.0)
        date[VARIANCE_SLOPE] = given[VARIANCE_SLOPE] + row.vol
    complete(frame, True, market[0, ESCROWED] > 0)
    return frame
