"""Black's formula on a book's rows, with its Greeks and its inverse; and prices at zero volatility.

The formula is exact where nothing is exercised early and no cash is paid out of what diffuses. Elsewhere it is a guess.
"""

import math
from typing import Any

import numpy as np

from adaptive.books import timeline as line
from adaptive.books.columns import Rows
from adaptive.books.timeline import CLOCK, DISCOUNT, ESCROW, GROWTH, OFFSET, SCALE, WHEN
from estimators import Array, Mask
from estimators.jit import inner_kernel, long_kernel

FORMULA_GREEKS = ("price", "delta", "gamma", "theta", "vega", "rho", "vanna", "volga", "charm")
# What `outlook` finds for each row: the forward over the strike; the strike's present value; the price at zero
# volatility; a bound on it at any; and whether the formula is exact.
FORWARD, WORTH, FLOOR, CEILING, EXACT = range(5)
NEWTON_STEPS = 80
WIDEST = 40.0  # a spread beyond which no price changes in floating point


@inner_kernel
def _normal(z: float) -> float:
    return math.erfc(-z / math.sqrt(2)) / 2


@inner_kernel
def _density(z: float) -> float:
    return math.exp(-z * z / 2) / math.sqrt(2 * math.pi)


@inner_kernel
def _is_exact(row: Any, path: Array, periods: int) -> bool:
    for date in range(periods):
        if path[date, OFFSET] or (row.american and row.sign > 0 and line.is_dividend(path, date)):
            return False
    return not line.may_stop_between(row, path, periods)


@inner_kernel
def _best_moment(row: Any, path: Array, period: int, x: float) -> float:
    """The most that exercise in a period adds to u, if x stays still."""
    x, (rate, payout) = x + path[period + 1, ESCROW], line.flows(path, period)
    share, strike = x * path[period, GROWTH] * path[period, DISCOUNT], path[period, DISCOUNT]
    length, turn = path[period, WHEN] - path[period + 1, WHEN], 0.0
    if rate * payout > 0 and rate != payout and share > 0:
        turn = min(max(math.log(rate * strike / (payout * share)) / (payout - rate), 0.0), length)
    best = 0.0
    for age in (0.0, turn, length):
        best = max(best, row.sign * (share * math.exp(payout * age) - strike * math.exp(rate * age)))
    return best


@long_kernel
def outlook(rows: Rows, market: Array) -> Array:
    found, path = np.empty((EXACT + 1, len(rows))), line.path_space(market)
    for index, row in enumerate(rows):
        periods = line.trace(row, market, path)
        x, best, most = line.start(row, path, periods), 0.0, 0.0
        for date in range(periods if row.american else 0, -1, -1):
            share = row.spot / row.strike * path[date, GROWTH] / path[periods, GROWTH]
            most = max(most, path[date, DISCOUNT] * (share if row.sign > 0 else 1.0))
        for date in range(periods - 1, -1, -1):
            best = max(best, _best_moment(row, path, date, x) if row.american else 0.0)
            x = max(path[date, SCALE] * x - path[date, OFFSET], 0.0)
        best = max(best, row.sign * path[0, DISCOUNT] * (x - 1))
        found[FORWARD, index], found[WORTH, index] = x, row.strike * path[0, DISCOUNT]
        found[FLOOR, index], found[CEILING, index] = row.strike * best, row.strike * most
        found[EXACT, index] = x > 0 and _is_exact(row, path, periods)
    return found


@long_kernel
def by_formula(rows: Rows, market: Array) -> tuple[Array, Mask]:
    """FORMULA_GREEKS for each row, and the rows for which they are exact."""
    found, exact, path = (
        np.empty((len(rows), len(FORMULA_GREEKS))),
        np.zeros(len(rows), np.bool_),
        line.path_space(market),
    )
    for index, row in enumerate(rows):
        periods = line.trace(row, market, path)
        x, kept, variance, escrow_by_rate = line.start(row, path, periods), 1.0, path[0, CLOCK], 0.0
        exact[index] = x > 0 and variance > 0 and _is_exact(row, path, periods)
        if not exact[index]:
            continue
        for date in range(periods - 1, -1, -1):
            kept *= path[date, SCALE]
            escrow_by_rate += (
                path[date, WHEN] * (path[date + 1, ESCROW] * path[date, SCALE] - path[date, ESCROW]) / kept
            )
        forward, spread, worth = kept * x, math.sqrt(variance), row.strike * path[0, DISCOUNT]
        up = math.log(forward) / spread + spread / 2
        down, per_spot, diffusing = (
            up - spread,
            kept / (row.strike * path[periods, GROWTH]),
            x * row.strike * path[periods, GROWTH],
        )
        held, bell = row.sign * _normal(row.sign * up), _density(up)
        price = worth * (forward * held - row.sign * _normal(row.sign * down))
        delta, gamma = worth * per_spot * held, worth * per_spot**2 * bell / (forward * spread)
        (rate, payout), last = line.flows(path, periods - 1), path[periods - 1]
        today = last[CLOCK] / last[WHEN]  # σ²
        # The spread's first two derivatives in a parallel shift of the volatility.
        widening = line.cross(row, market) / spread
        bending, by_spread = (row.expiry - widening**2) / spread, worth * forward * bell
        carry = 0.0 if market[0, line.FUTURE] else worth * held * (row.expiry * forward + kept * escrow_by_rate)
        out = found[index]
        out[0], out[1], out[2] = price, delta, gamma
        out[3] = rate * price - (rate - payout) * row.spot * delta - today * diffusing**2 * gamma / 2
        out[4], out[5] = by_spread * widening, carry - row.expiry * price
        out[6] = -worth * per_spot * bell * down / spread * widening
        out[7] = by_spread * (up * down / spread * widening**2 + bending)
        out[8] = payout * delta - gamma * ((rate - payout) * row.spot + today * diffusing * (1 - up / spread) / 2)
    return found, exact


@long_kernel
def implied_spreads(signs: Array, forwards: Array, values: Array) -> Array:
    """σ√T at which each option on a strike of 1 has this undiscounted value, as far as floats can tell.

    It is Newton's method on the logarithm of the time value, within a bracket.
    """
    spreads = np.empty(len(values))
    for index, forward in enumerate(forwards):
        target, ratio = values[index] - max(signs[index] * (forward - 1), 0.0), -abs(math.log(forward))
        near, far = min(forward, 1.0), max(forward, 1.0)
        if not 0 < target < near:
            spreads[index] = WIDEST if target > 0 else 0.0
            continue
        scaled, low, high = target / math.sqrt(forward), 0.0, WIDEST
        spread = max(math.sqrt(2 * math.pi) * scaled, -ratio / math.sqrt(max(-2 * math.log(scaled), 1.0)))
        for _ in range(NEWTON_STEPS):
            up = ratio / spread + spread / 2
            value = near * _normal(up) - far * _normal(up - spread)
            low, high = (low, spread) if value > target else (spread, high)
            slope = near * _density(up) / value
            move = math.log(target / value) / slope
            move /= max(1 + move * (up * (up - spread) / spread - slope) / 2, 0.25)  # Halley's correction
            if abs(move) < 1e-5 * spread:  # and the next would be its cube
                spread += move
                break
            spread = spread + move if low < spread + move < high else min((low + high) / 2, 2 * spread)
        spreads[index] = spread
    return spreads
