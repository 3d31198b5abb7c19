"""What the path-dependent problems share: a flat Black-Scholes market, and axes for lognormal quantities."""

import math
from typing import NamedTuple

from adaptive.engine.problem import Settings
from adaptive.inputs.checks import snap
from adaptive.inputs.contracts import Asian, Lookback
from adaptive.problems.market.dividends import NO_DROP
from adaptive.problems.market.domain import EVERYWHERE, Interval, centre, reach
from adaptive.problems.piecewise import Piecewise


class Flat(NamedTuple):
    rate: float
    dividend_yield: float
    vol: float

    @property
    def drift(self) -> float:
        return self.rate - self.dividend_yield


def exercise_dates(contract: Asian | Lookback) -> tuple[float, ...]:
    return (
        () if isinstance(contract.exercise, str) else tuple(snap(time, contract.expiry) for time in contract.exercise)
    )


def hinge(kink: float, rising: bool) -> Piecewise:
    """max(x - kink, 0) if rising, else max(kink - x, 0)."""
    return Piecewise((kink,), ((0.0, 0.0), (1.0, -kink)) if rising else ((-1.0, kink), (0.0, 0.0)))


def lognormal_reach(start: Interval, drift: float, spread: float, settings: Settings) -> tuple[Interval, Interval]:
    """The hulls of the paths' centres and of the paths, given the total drift and spread in ln x."""
    legs = [(math.exp(drift), NO_DROP)]
    low, high = reach(start, legs, (spread, spread), settings.reach)
    if settings.everywhere:
        low, high = min(low, start.low / EVERYWHERE), max(high, start.high * EVERYWHERE)
    return centre(start, legs, spread), Interval(low, high)
