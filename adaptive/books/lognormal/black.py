"""Black's formula on a book's rows, with its Greeks and its inverse; and prices at zero volatility.

The formula is exact where nothing is exercised early and no cash is paid out of what diffuses. Elsewhere it is a guess.
"""

import math
from typing import Any

import numpy as np

from adaptive.books.lognormal.timeline import FUTURE, VARIANCE, VARIANCE_SLOPE, frame_of
from adaptive.books.running.columns import Rows
from adaptive.problems.market.frame import (
    CASH,
    DISCOUNT,
    ESCROW,
    GROWTH,
    KEPT,
    LENGTH,
    OFFSET,
    RATE,
    TIME,
    YIELD,
    has_drop,
    may_stop_between,
    x_of,
)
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
def _is_exact(row: Any, frame: Array) -> bool:
    for date in frame:
        if date[OFFSET] or (row.american and row.sign > 0 and has_drop(date)):
            return False
    return not (row.american and may_stop_between(frame, row.sign))


@inner_kernel
def _best_moment(sign: float, date: Array, x: float) -> float:
    """The most that exercise in the period before a date adds to u, if x stays still."""
    rate, payout = date[RATE], date[YIELD]
    share = (x + date[ESCROW]) * date[GROWTH] * date[DISCOUNT]
    strike = date[DISCOUNT]
    turn = best = 0.0
    if rate * payout > 0 and rate != payout and share > 0:
        turn = min(max(math.log(rate * strike / (payout * share)) / (payout - rate), 0.0), date[LENGTH])
    for age in (0.0, turn, date[LENGTH]):
        best = max(best, sign * (share * math.exp(payout * age) - strike * math.exp(rate * age)))
    return best


@long_kernel
def outlook(rows: Rows, market: Array) -> Array:
    found = np.empty((EXACT + 1, len(rows)))
    space = np.empty_like(market)
    for index, row in enumerate(rows):
        frame = frame_of(row, market, space)
        x = x_of(row.spot / row.strike, frame[-1])
        best = most = 0.0
        for date in frame[: len(frame) if row.american else 1]:
            share = row.spot / row.strike * date[GROWTH] / frame[-1, GROWTH]
            most = max(most, date[DISCOUNT] * (share if row.sign > 0 else 1.0))
        for n in range(len(frame) - 2, -1, -1):
            best = max(best, _best_moment(row.sign, frame[n], x) if row.american else 0.0)
            x = max(frame[n, KEPT] * x - frame[n, OFFSET], 0.0)
        found[FORWARD, index] = x
        found[WORTH, index] = row.strike * frame[0, DISCOUNT]
        found[FLOOR, index] = row.strike * max(best, row.sign * frame[0, DISCOUNT] * (x - 1))
        found[CEILING, index] = row.strike * most
        found[EXACT, index] = x > 0 and _is_exact(row, frame)
    return found


@long_kernel
def by_formula(rows: Rows, market: Array) -> tuple[Array, Mask]:
    """FORMULA_GREEKS for each row, and the rows for which they are exact."""
    found = np.empty((len(rows), len(FORMULA_GREEKS)))
    exact = np.zeros(len(rows), np.bool_)
    space = np.empty_like(market)
    for index, row in enumerate(rows):
        frame = frame_of(row, market, space)
        today = frame[-1]
        x = x_of(row.spot / row.strike, today)
        kept = 1.0
        variance = half_slope = escrow_by_rate = 0.0
        for n in range(len(frame) - 2, -1, -1):
            date = frame[n]
            kept *= date[KEPT]
            variance += date[LENGTH] * date[VARIANCE]
            half_slope += date[LENGTH] * date[VARIANCE_SLOPE]
            escrow_by_rate += date[TIME] * date[CASH] / date[GROWTH] / kept
        exact[index] = x > 0 and variance > 0 and _is_exact(row, frame)
        if not exact[index]:
            continue
        forward = kept * x
        spread = math.sqrt(variance)
        worth = row.strike * frame[0, DISCOUNT]
        up = math.log(forward) / spread + spread / 2
        down = up - spread
        per_spot = kept / (row.strike * today[GROWTH])
        diffusing = x * row.strike * today[GROWTH]
        held = row.sign * _normal(row.sign * up)
        bell = _density(up)
        drift = (today[RATE] - today[YIELD]) * row.spot
        # The spread's first two derivatives in a parallel shift of the volatility.
        widening = half_slope / spread
        bending = (row.expiry - widening**2) / spread
        by_spread = worth * forward * bell
        carry = 0.0 if market[0, FUTURE] else worth * held * (row.expiry * forward + kept * escrow_by_rate)
        out = found[index]
        out[0] = price = worth * (forward * held - row.sign * _normal(row.sign * down))
        out[1] = delta = worth * per_spot * held
        out[2] = gamma = worth * per_spot**2 * bell / (forward * spread)
        out[3] = today[RATE] * price - drift * delta - today[VARIANCE] * diffusing**2 * gamma / 2
        out[4] = by_spread * widening
        out[5] = carry - row.expiry * price
        out[6] = -worth * per_spot * bell * down / spread * widening
        out[7] = by_spread * (up * down / spread * widening**2 + bending)
        out[8] = today[YIELD] * delta - gamma * (drift + today[VARIANCE] * diffusing * (1 - up / spread) / 2)
    return found, exact


@long_kernel
def implied_spreads(signs: Array, forwards: Array, values: Array) -> Array:
    """σ√T at which each option on a strike of 1 has this undiscounted value, as far as floats can tell.

    It is Newton's method on the logarithm of the time value, within a bracket.
    """
    spreads = np.empty(len(values))
    for index, forward in enumerate(forwards):
        target = values[index] - max(signs[index] * (forward - 1), 0.0)
        ratio = -abs(math.log(forward))
        near = min(forward, 1.0)
        far = max(forward, 1.0)
        if not 0 < target < near:
            spreads[index] = WIDEST if target > 0 else 0.0
            continue
        scaled = target / math.sqrt(forward)
        low = 0.0
        high = WIDEST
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
