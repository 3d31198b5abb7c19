"""Heston dynamics. The variance axis is graded in √v, whose fluctuations are nearly Gaussian."""

import math
from copy import copy

from adaptive.engine.equation import SecondFactor
from adaptive.engine.problem import Settings
from adaptive.inputs.models import Heston
from adaptive.mesh.axes import Axis, End, Mesh
from adaptive.mesh.charts import Root
from adaptive.problems.market.dynamics import Dynamics, dynamics_of
from estimators import Array

MOST_GROWTH = 5.0  # in ln v, that an axis allows for; by then the share is all but sure to be worthless


@dynamics_of(Heston)
class Stochastic(Dynamics):
    steady = singular_walls = True

    def __init__(self, model: Heston, expiry: float, spots: Array, strike: float) -> None:
        self._model, self._expiry, self.state = model, expiry, model.v0
        self._lift = 0.0  # the rate at which v grows by itself, beside its reversion
        memory = -math.expm1(-model.kappa * expiry) / model.kappa if model.kappa * expiry > 1e-12 else expiry
        self._mean = max(model.theta + (model.v0 - model.theta) * memory / expiry, 0.0)
        self._final = max(model.theta + (model.v0 - model.theta) * (1 - model.kappa * memory), 0.0)
        self._noise = model.xi * math.sqrt(memory) / 2  # the standard deviation of √v at expiry
        self.spread = math.sqrt(self._mean * expiry)
        if model.xi:
            self.ridge = self.spread * math.sqrt(1 - model.rho**2)
        # Paths that go far do so with a raised variance, more so on the side that the correlation favours.
        raised = 0.6 * self._noise * math.sqrt(expiry)
        self.tails = (self.spread + raised * (1 - model.rho), self.spread + raised * (1 + model.rho))

    def variance(self, spots: Array, time: float) -> float:
        return 1.0

    def in_shares(self) -> Dynamics:
        model, twin = self._model, copy(self)
        twin._lift = model.rho * model.xi
        decay = max((model.kappa - twin._lift) * self._expiry, -MOST_GROWTH)
        memory = self._expiry * (-math.expm1(-decay) / decay if abs(decay) > 1e-12 else 1.0)
        twin._final = model.v0 * math.exp(-decay) + model.kappa * model.theta * memory
        twin._noise = model.xi * math.sqrt(memory) / 2
        return twin

    def second_axis(self, settings: Settings) -> tuple[Axis, ...]:
        start, end = sorted((math.sqrt(self.state), math.sqrt(self._final)))
        spread = max(self._noise, 0.05 * end, 1e-4)
        # Above the long-run variance the drift points inward, so the top needs no boundary data.
        top = max(end + 1.15 * settings.reach * spread, math.sqrt(self._model.theta) if self._model.kappa else 0.0)
        top = max(top, 2 * end, 1.0) if settings.everywhere else top
        return (Axis(Root(), 0.0, top, (End.CLOSED, End.OPEN), (start, end), spread, fewest=4),)

    def second_factor(self, mesh: Mesh) -> SecondFactor:
        (x, v), model = mesh, self._model
        drift = model.kappa * (model.theta - v) + self._lift * v
        if self._lift:
            drift[-1] = min(drift[-1], 0.0)  # it can point outward, and paths then stop at the top
        return SecondFactor(v, self._mean, model.xi**2 / 2 * v, drift, x, model.rho * model.xi * v)
