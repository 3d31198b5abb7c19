"""A Black-Scholes market as arrays, and one row's way through it, for kernels.

This is the moving frame of `problems.market.frame`: x is the forward over the strike, and u a present value over it.
"""

import math
from typing import Any

import numpy as np

from adaptive.inputs.checks import SAME_DATE
from adaptive.inputs.market import LONGEST, Curve
from adaptive.inputs.models import BlackScholes
from adaptive.problems.market.dividends import NO_DROP, drops
from estimators import Array
from estimators.jit import inner_kernel, kernel

# A timeline has a row for today and for each later date on which something happens. Between dates, these grow
# linearly: the integrals of the rate and the yield, and the terms in 1, s and s² of the total variance under a shift s.
TIME, INTEREST, PAYOUT, VARIANCE, CROSS, KEPT, CASH, ESCROWED, FUTURE = range(9)
# A path has a row for each of one option's dates, latest first: the time and the total variance; the spot that x = 1
# stands for, and the u that a payment of 1 does; the drop in x; and the escrow just after it, in x.
WHEN, CLOCK, GROWTH, DISCOUNT, SCALE, OFFSET, ESCROW = range(7)


def timeline(model: BlackScholes) -> Array:
    paid = drops(model, LONGEST, 1.0)
    knots = {round(time, 12) for curve in model.curves for time in curve.times}
    times = np.array(sorted({0.0, *paid, *knots, 2 * LONGEST}))
    table = np.empty((len(times), FUTURE + 1))
    table[:, TIME], table[:, ESCROWED], table[:, FUTURE] = times, model.escrowed, model.future
    table[:, [KEPT, CASH]] = [paid.get(time, NO_DROP) for time in times.tolist()]
    columns = {
        INTEREST: (model.rate, 1),
        PAYOUT: (model.payout, 1),
        VARIANCE: (model.vol, 2),
        CROSS: (model.vol, 1),
    }
    for column, (term, power) in columns.items():
        curve = term if isinstance(term, Curve) else Curve((1.0,), (term,))
        ends, values = np.array((0.0, *curve.times, 2 * LONGEST)), np.pad(curve.values, 1, "edge")
        table[:, column] = np.interp(times, ends, values**power * ends)
    return table


@kernel
def path_space(market: Array) -> Array:
    return np.empty((len(market) + 1, ESCROW + 1))


@inner_kernel
def _last_date(row: Any, market: Array) -> int:
    """The first that is not before expiry."""
    last = 1
    while market[last, TIME] < row.expiry - SAME_DATE:
        last += 1
    return last


@inner_kernel
def _total(market: Array, column: int, after: int, time: float) -> float:
    if not after:
        return 0.0
    part = (time - market[after - 1, TIME]) / (market[after, TIME] - market[after - 1, TIME])
    return market[after - 1, column] + part * (market[after, column] - market[after - 1, column])


@inner_kernel
def _enter(row: Any, market: Array, after: int, time: float, date: Array) -> None:
    """Totals up to a `time` that is no later than date `after`. The drift's is left in place of the growth."""
    interest, payout = _total(market, INTEREST, after, time), _total(market, PAYOUT, after, time)
    variance, half_slope = _total(market, VARIANCE, after, time), _total(market, CROSS, after, time)
    date[WHEN], date[CLOCK] = time, variance + row.vol * (2 * half_slope + row.vol * time)
    date[GROWTH] = 0.0 if market[0, FUTURE] else interest - payout + (row.rate - row.dividend_yield) * time
    date[DISCOUNT] = math.exp(-interest - row.rate * time)


@kernel
def trace(row: Any, market: Array, path: Array) -> int:
    """Fill in the row's `path`, and return its number of periods."""
    last, drift, escrow = _last_date(row, market), 0.0, 0.0
    for n in range(last + 1):
        given, date = market[last - n], path[n]
        _enter(row, market, last - n, given[TIME] if n else row.expiry, date)
        drift = drift if n else date[GROWTH]
        date[GROWTH] = math.exp(date[GROWTH] - drift)
        due = given[TIME] <= row.expiry + SAME_DATE
        date[SCALE], date[OFFSET] = (given[KEPT], given[CASH] / row.strike / date[GROWTH]) if due else (1.0, 0.0)
        date[ESCROW] = escrow
        if given[ESCROWED]:
            escrow, date[OFFSET] = (escrow + date[OFFSET]) / date[SCALE], 0.0
    return last


@inner_kernel
def start(row: Any, path: Array, periods: int) -> float:
    """Today's x."""
    return row.spot / row.strike / path[periods, GROWTH] - path[periods, ESCROW]


@inner_kernel
def is_dividend(path: Array, date: int) -> bool:
    return path[date, SCALE] != 1 or path[date, OFFSET] != 0 or path[date, ESCROW] != path[date + 1, ESCROW]


@inner_kernel
def cross(row: Any, market: Array) -> float:
    """Half the derivative of the total variance at expiry in a parallel shift of the volatility."""
    return _total(market, CROSS, _last_date(row, market), row.expiry) + row.vol * row.expiry


@inner_kernel
def flows(path: Array, period: int) -> tuple[float, float]:
    """The rate and the yield during a period."""
    later, earlier = path[period], path[period + 1]
    rate = math.log(earlier[DISCOUNT] / later[DISCOUNT]) / (later[WHEN] - earlier[WHEN])
    return rate, rate - math.log(later[GROWTH] / earlier[GROWTH]) / (later[WHEN] - earlier[WHEN])


@inner_kernel
def gain(row: Any, path: Array, date: int, escrow: float) -> tuple[float, float]:
    """The slope and intercept in x of what exercise on a date adds to u."""
    slope = row.sign * path[date, GROWTH] * path[date, DISCOUNT]
    return slope, slope * escrow - row.sign * path[date, DISCOUNT]


@inner_kernel
def may_stop_between(row: Any, path: Array, periods: int) -> bool:
    """Whether exercise between dates can pay. It cannot if waiting always earns more than it forgoes."""
    for period in range(periods if row.american else 0):
        rate, payout = flows(path, period)
        earned, forgone = (payout, rate) if row.sign > 0 else (rate, payout)
        if earned > min(forgone, 0.0) + 1e-10:  # the logarithms leave rounding
            return True
    return False
