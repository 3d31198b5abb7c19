"""Black-Scholes dynamics."""

import math

from adaptive.inputs.market import accrued, forward
from adaptive.inputs.models import BlackScholes
from adaptive.problems.market.dynamics import Dynamics, dynamics_of
from estimators import Array


@dynamics_of(BlackScholes)
class Lognormal(Dynamics):
    steady = lognormal = mild = True

    def __init__(self, model: BlackScholes, expiry: float, spots: Array, strike: float) -> None:
        self._vol = model.vol
        self.spread = math.sqrt(accrued(model.vol, expiry, 2))
        self.tails = (self.spread, self.spread)

    def variance(self, spots: Array, time: float) -> float:
        return max(forward(self._vol, time, 2), 0.0)

    def period_variances(self, times: list[float]) -> list[float]:
        return [max(forward(self._vol, time, 2), 0.0) for time in times]
