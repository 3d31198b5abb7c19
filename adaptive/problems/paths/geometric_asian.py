"""European Asians on the geometric mean, in one dimension, and one more for a model's second factor.

Let w(t) be the share of the fixings still to come. If they all fell on today's forwards, the mean over the strike would
be x, and a return on the share moves ln x by e = w times as much. So the price is K exp(-rT) u, with

    u_τ = ½ σ² (e² x² u_xx - w (1 - w) x u_x).

For a floating strike, x is the mean over the forward to expiry, e = w - 1, and u is in shares. Where σ is known
beforehand, x takes in the drift, and only diffusion is left.
"""

import math

import numpy as np

from adaptive.engine.equation import Coefficients, Equation, Times
from adaptive.engine.problem import Probes, Readout, Settings
from adaptive.inputs.contracts import Asian
from adaptive.inputs.models import Model
from adaptive.mesh.axes import End, Mesh
from adaptive.problems.bounds import at_least_zero
from adaptive.problems.market.domain import Interval, log_axis
from adaptive.problems.paths.market import Market, hinge, lognormal_reach
from adaptive.problems.paths.running_average import RunningAverage
from estimators import Array, Mask


class GeometricAsian(Equation, Readout):
    def __init__(self, contract: Asian, model: Model, spots: Array, settings: Settings) -> None:
        self.market = market = Market(contract, model, spots)
        self.averaging = averaging = RunningAverage(contract)
        self.spots, self.settings, self._floating = spots, settings, contract.strike is None
        self.dates, self.periods = market.calendar
        self.steady, self.uniform = not averaging.continuous, False
        self.labels = ("mean / forward" if self._floating else "mean / strike", *model.axes[1:])
        self._dynamics = market.dynamics.in_shares() if self._floating else market.dynamics
        self._stochastic = len(model.axes) > 1
        self._payoff = hinge(1.0, rising=(contract.right == "call") != self._floating)
        self._money = market.prepaid * spots if contract.strike is None else market.discount * contract.strike
        self.unit = float(np.max(self._money))
        self._power = 1 - averaging.past / averaging.total - self._floating  # of the spot in x

        variances = np.array([market.variance(period) for period in range(len(self.periods))]) * market.lengths
        exposed, dragged = (variances @ mean for mean in self._means())
        logs = self._log_mean() - (np.log(spots) + market.growth[0] if self._floating else np.log(contract.strike or 1))
        x = np.exp(logs if self._stochastic else logs - dragged)
        self.probes = Probes.at_end(x, self.dates, self._dynamics.state)

        dynamics, whole = self._dynamics, variances.sum() or 1.0
        spread, tail = (math.sqrt(exposed / whole) * size for size in (dynamics.spread, max(dynamics.tails)))
        swings = (self._stochastic * dragged / whole * dynamics.spread**2, 0.0)
        near = lognormal_reach(Interval.around(x), swings, spread, settings)[0]
        far = lognormal_reach(Interval.around(x), swings, tail, settings)[1]
        first = log_axis(near, far, (End.OPEN, End.OPEN), spread, [(1.0, spread / 2)], preferred=[1.0])
        self.axes = (first, *dynamics.second_axis(settings))

    def terminal(self, mesh: Mesh) -> list[Array]:
        return [self._payoff.on_mesh(mesh[0])]

    def coefficients(self, mesh: Mesh, period: int, times: Times) -> Coefficients:
        x, variance, w = mesh[0], self.market.variance(period), self._left(period, np.asarray(times))
        exposure = (w[:, None] - self._floating) * x
        second = self._dynamics.second_factor((exposure[-1], *mesh[1:]))
        if second is not None:
            second = second._replace(drift_x=-variance / 2 * w[-1] * (1 - w[-1]) * x)
        return Coefficients(variance / 2 * exposure**2, np.zeros(len(x)), 0.0, second)

    def quote(self, readings: Array) -> Array:
        u, u_x, u_xx, u_tau = readings
        market, x, p, shares = self.market, self.probes.x, self._power, float(self._floating)
        slope, curve = p * x * u_x, p * p * x * (u_x + x * u_xx)  # in ln S
        w = float(self._left(len(self.periods) - 1, np.zeros(1))[0])
        drag = 0.0 if self._stochastic else market.variance(-1) / 2 * w * (1 - w)
        earned = (market.yields if self._floating else market.rates)[-1]
        ageing = earned * u + (drag - (w - shares) * market.drifts[-1]) * x * u_x - u_tau
        delta, gamma = (shares * u + slope) / self.spots, (curve + (2 * shares - 1) * slope) / self.spots**2
        return self._money * np.array((u, delta, gamma, ageing))

    def settle(self, quotes: Array, touching: Mask) -> None:
        at_least_zero(quotes, False)

    def _left(self, period: int, times: Array) -> Array:
        """w at times within a period."""
        averaging = self.averaging
        if averaging.continuous:
            return (self.dates[0] - times) / averaging.total
        return np.array((1 - averaging.weight(self.dates[period + 1]) / averaging.total,))

    def _means(self) -> tuple[Array, Array]:
        """Of e² and of ½ w (1 - w) in each period, where w is linear."""
        w = np.concatenate([self._left(p, np.array((time,))) for p, time in enumerate(self.market.frames.middles)])
        excess = self.averaging.continuous * (self.market.lengths / self.averaging.total) ** 2 / 12
        return (w - self._floating) ** 2 + excess, (w * (1 - w) - excess) / 2

    def _log_mean(self) -> Array:
        """Its logarithm, were every fixing on today's forward."""
        averaging, market = self.averaging, self.market
        middles = market.growth[1:] + market.drifts * market.lengths / 2
        growth = averaging.added(self.dates) @ (middles if averaging.continuous else market.growth[:-1])
        known = averaging.past * math.log(averaging.average or 1.0)
        return (known + (averaging.total - averaging.past) * np.log(self.spots) + growth) / averaging.total
