"""Contracts whose terms change on a date, under Black-Scholes, by quadrature over the spot on that date."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from math import exp, log, sqrt

import numpy as np
from scipy.optimize import brentq
from scipy.stats import norm

from . import closed_form
from .conventions import Barrier

POINTS, WEIGHTS = np.polynomial.legendre.leggauss(12)
DEVIATIONS = 8


def present_value(
    later: Callable[[float], float],
    spot: float,
    time: float,
    rate: float,
    dividend_yield: float,
    vol: float,
    kinks: Sequence[float] = (),
    level: float | None = None,
) -> float:
    """Of later(spot at `time`), which is smooth but at `kinks`, on the paths that never touch `level`."""
    if not time:
        return later(spot)
    spread, drift = vol * sqrt(time), (rate - dividend_yield - vol**2 / 2) * time
    places = [(log(kink / spot) - drift) / spread for kink in (*kinks, *([level] if level else []))]
    # Panels shrink toward each kink, since `later` may be steep there.
    near = [place + side * 4.0**-n for place in places for side in (-1, 0, 1) for n in range(4)]
    ends = np.unique(np.clip([*range(-DEVIATIONS, DEVIATIONS + 3, 2), *near], -DEVIATIONS, DEVIATIONS + 2))
    total = 0.0
    for low, high in pairwise(ends):
        z = low + (high - low) * (POINTS + 1) / 2
        moves, weights = drift + spread * z, (high - low) / 2 * WEIGHTS * norm.pdf(z)
        if level:  # the chance that a Brownian bridge stays on its side
            weights *= -np.expm1(-np.maximum(2 * log(level / spot) * (log(level / spot) - moves), 0.0) / spread**2)
        total += sum(weight * later(spot * exp(move)) for weight, move in zip(weights, moves, strict=True) if weight)
    return exp(-rate * time) * float(total)


def window_knock_out(
    right: str,
    spot: float,
    strike: float,
    expiry: float,
    rate: float,
    dividend_yield: float,
    vol: float,
    barrier: Barrier,
    window: tuple[float, float],
) -> float:
    """A European with one level and no rebate, watched in `window` only (Heynen and Kat 1994)."""
    (start, end), (level,), market = window, barrier.levels, (rate, dividend_yield, vol)

    def at_start(now: float) -> float:
        if not barrier.lower < now < barrier.upper:
            return 0.0
        if end == expiry:
            return closed_form.barrier_option(right, now, strike, end - start, *market, barrier)
        return present_value(at_end, now, end - start, *market, [strike], level)

    def at_end(now: float) -> float:
        return closed_form.european(right, now, strike, expiry - end, *market)

    return present_value(at_start, spot, start, *market, [level, strike])


def escrowed_call(
    spot: float, strike: float, expiry: float, rate: float, vol: float, time: float, dividend: float
) -> float:
    """An American call with one escrowed dividend: Roll, Geske and Whaley's."""

    def held(risky: float) -> float:
        return closed_form.european("call", risky, strike, expiry - time, rate, 0.0, vol)

    def best(risky: float) -> float:
        return max(held(risky), risky + dividend - strike)

    critical = brentq(lambda risky: held(risky) - (risky + dividend - strike), 1e-6 * strike, 1e3 * strike)
    return present_value(best, spot - dividend * exp(-rate * time), time, rate, 0.0, vol, [critical])
