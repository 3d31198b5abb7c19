"""Payoffs for Monte Carlo: each maps a batch of paths to the discounted value of every path.

Brownian bridges (Glasserman 2004, section 6.4) make continuous monitoring exact under Black-Scholes on any steps.
Under the other models they freeze the variance over a step, so the steps must be short.
"""

from collections.abc import Callable, Sequence
from math import ceil, log, sqrt

import numpy as np

from .conventions import SIGN, Array, Barrier, SpotFunction
from .paths import TINY, Paths

Payoff = Callable[[Paths], Array]
Dates = Sequence[float] | None  # None means continuously


def terminal(payoff: SpotFunction) -> Payoff:
    """Any function of the spot at expiry."""
    return lambda paths: paths.discounts[-1] * payoff(paths.spots[-1])


def with_barrier(payoff: Payoff, barrier: Barrier, monitoring: Dates = None) -> Payoff:
    """Knock a payoff in or out. A continuous hit pays its rebate mid-step, so a rebate needs short steps."""

    def value(paths: Paths) -> Array:
        alive = survival(paths, barrier, monitoring)
        active = alive[-1] if barrier.knock == "out" else 1 - alive[-1]
        return active * payoff(paths) + rebate(paths, barrier, monitoring, alive)

    return value


def asian(
    right: str, strike: float | None, fixings: Dates = None, average_so_far: float = 0.0, weight_so_far: float = 0.0
) -> Payoff:
    """An arithmetic Asian, floating if there is no strike. `weight_so_far` is the past's share of the final average."""

    def value(paths: Paths) -> Array:
        to_come = running_average(paths)[-1] if fixings is None else paths.spots[paths.rows(fixings)].mean(axis=0)
        return _settle(paths, right, strike, weight_so_far * average_so_far + (1 - weight_so_far) * to_come)

    return value


def lookback(right: str, strike: float | None, fixings: Dates = None, extreme: float | None = None) -> Payoff:
    """A lookback, floating if there is no strike. On fixings, today's spot counts only if 0 is one of them."""
    side = SIGN[right] if strike is not None else -SIGN[right]

    def value(paths: Paths) -> Array:
        if fixings is None:
            logs = np.log(paths.spots)
            draws = np.random.default_rng(paths.seed).standard_exponential(paths.step_variances.shape)
            reach = np.sqrt(np.diff(logs, axis=0) ** 2 + 2 * paths.step_variances * draws)
            seen = np.exp((logs[:-1] + logs[1:] + side * reach) / 2)
        else:
            seen = paths.spots[paths.rows(fixings)]
        record = side * np.max(side * seen, axis=0, initial=-np.inf if extreme is None else side * extreme)
        return _settle(paths, right, strike, record)

    return value


def running_average(paths: Paths) -> Array:
    """The average of the spot since time 0, at every time, by the trapezoid rule."""
    areas = np.cumsum(np.diff(paths.times)[:, None] * (paths.spots[:-1] + paths.spots[1:]) / 2, axis=0)
    return np.vstack((paths.spots[0], areas / paths.times[1:, None]))


def survival(paths: Paths, barrier: Barrier, monitoring: Dates) -> Array:
    """The probability, given the path, that no level has been hit by each time."""
    passes = ((barrier.lower < paths.spots) & (paths.spots < barrier.upper)).astype(float)
    if monitoring is not None:
        passes[np.setdiff1d(np.arange(len(passes)), paths.rows(monitoring))] = 1
        return np.cumprod(passes, axis=0)
    gaps = np.abs(np.log(np.clip(paths.spots, barrier.lower, barrier.upper) / barrier.levels[0]))
    start, end, half_variance = gaps[:-1], gaps[1:], paths.step_variances / 2 + TINY
    width = log(barrier.levels[-1] / barrier.levels[0])
    images = ceil(4 * sqrt(paths.step_variances.max()) / width) + 1 if width else 0
    passes[1:] *= sum(
        np.exp(-shift * (shift + end - start) / half_variance)
        - np.exp(-(start + shift) * (end + shift) / half_variance)
        for shift in width * np.arange(-images, images + 1)
    )
    return np.cumprod(passes, axis=0)


def rebate(paths: Paths, barrier: Barrier, monitoring: Dates, alive: Array) -> Array:
    """The discounted rebate of each path, given its survival."""
    if barrier.knock == "in":
        return barrier.rebate * paths.discounts[-1] * alive[-1]
    paid = paths.times - (np.diff(paths.times, prepend=0) / 2 if monitoring is None else 0)
    return -barrier.rebate * np.exp(-paths.rate * paid) @ np.diff(alive, axis=0, prepend=1)


def _settle(paths: Paths, right: str, strike: float | None, statistic: Array) -> Array:
    gain = paths.spots[-1] - statistic if strike is None else statistic - strike
    return paths.discounts[-1] * np.maximum(SIGN[right] * gain, 0)
