"""What the path-dependent problems share: a flat Black-Scholes market, and axes for lognormal quantities."""

import math
from typing import NamedTuple

from adaptive.engine.problem import Settings
from adaptive.inputs.checks import snap
from adaptive.inputs.contracts import Asian, Lookback
from adaptive.problems.domain import EVERYWHERE, FARTHEST, LEAST_SPREAD, Journey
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


def lognormal_reach(start: Journey, drift: float, spread: float, settings: Settings) -> tuple[Journey, Journey]:
    """The hull of the paths' centres, and of the paths, for a quantity with this total drift and spread in its logarithm."""
    centre = Journey(start.low * math.exp(min(drift, 0.0)), start.high * math.exp(max(drift, 0.0)))
    factor = math.exp(settings.reach * min(max(spread, LEAST_SPREAD), FARTHEST))
    factor = max(factor, EVERYWHERE) if settings.everywhere else factor
    return centre, Journey(centre.low / factor, centre.high * factor)
