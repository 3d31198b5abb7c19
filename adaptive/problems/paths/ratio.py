"""Contracts that scale with the spot: lookbacks, and floating-strike Asians with early exercise.

With x the ratio of the extreme or the average to the spot, the price is S u, where

    u_τ = ½ σ² x² u_xx - (r - q) x u_x - q u.

A proportional dividend that leaves k of the share turns u(x) into k u(x / k).
"""

import numpy as np

from adaptive.engine.equation import Coefficients, Equation, Layer, Times
from adaptive.engine.problem import Probes, Readout, Settings
from adaptive.inputs.contracts import Asian, Lookback
from adaptive.inputs.models import Model
from adaptive.mesh.axes import Mesh
from adaptive.mesh.splicing import larger
from adaptive.problems.bounds import at_least_zero
from adaptive.problems.paths.market import Market
from adaptive.solvers.base import Obstacle
from estimators import Array, Mask


class Ratio(Equation, Readout):
    """A floating put gains x - 1 for each unit of spot, and a floating call 1 - x."""

    convex = True  # the price, in the spot

    def __init__(
        self,
        contract: Asian | Lookback,
        model: Model,
        spots: Array,
        settings: Settings,
        x: Array,
        early: tuple[float, ...] = (),
    ) -> None:
        self.market = market = Market(contract, model, spots, quiet=early)
        self.spots, self.settings, self.unit, self.uniform = spots, settings, float(spots.max()), market.uniform
        self.dates, self.periods = market.calendar
        self.layers = (Layer(contract.exercise == "american"),)
        self.probes = Probes.at_end(x, self.dates)
        self.sign = 1.0 if contract.right == "put" else -1.0
        fall, rise = market.swings()
        self.spread, self.swings = market.dynamics.spread, (rise, fall)  # x moves against the share

    def may_exercise(self, time: float) -> bool:
        return self.layers[0].constrained or time in self.market.exercise

    def may_exercise_before(self, time: float) -> bool:
        """Whether the holder can forestall a date's drop or fixing."""
        if time in self.market.drops:
            return self.layers[0].constrained or time in self.market.exercise
        return self.layers[0].constrained and time in self.market.fixings

    def carried(self, x: Array, time: float, u: Array) -> Array:
        """u just before a date's drop and fixing, from u just after."""
        raise NotImplementedError

    def gain_after(self, x: Array, time: float) -> Array:
        """From exercise after a date's drop and fixing, where that is positive, at each x before them."""
        return self.sign * (x - self.market.drop(time).kept)[None]

    def coefficients(self, mesh: Mesh, period: int, times: Times) -> Coefficients:
        x, market = mesh[0], self.market
        diffusion = market.variance(period) / 2 * (x * x)[None]
        return Coefficients(diffusion, -market.drifts[period] * x, market.yields[period])

    def obstacle(self, mesh: Mesh, period: int) -> Obstacle:
        return Obstacle(self.sign * (mesh[0] - 1)[None])

    def event(self, mesh: Mesh, date: int, values: list[Array]) -> list[Array]:
        (x,), time = mesh, self.dates[date]
        u = self._held(x, time, values[0])
        return [larger(x, u, self.sign * (x - 1)[None]) if self.may_exercise_before(time) else u]

    def exercise_gain(self, mesh: Mesh, date: int, values: list[Array]) -> Array | None:
        (x,), (u,), time = mesh, values, self.dates[date]
        if time in self.market.drops and self.may_exercise_before(time):
            return self.sign * (x - 1) - self._held(x, time, u)
        return self.sign * (x - 1) - u if time in self.market.exercise else None

    def quote(self, readings: Array) -> Array:
        u, u_x, u_xx, u_tau = readings
        x = self.probes.x
        return np.array((self.spots * u, u - x * u_x, x * x / self.spots * u_xx, -self.spots * u_tau))

    def settle(self, quotes: Array, touching: Mask) -> Mask | None:
        at_least_zero(quotes, self.convex)
        if not self.may_exercise(0.0):
            return None
        gain = self.sign * (self.probes.x - 1) * self.spots
        stop = (gain > 0) & (touching | (gain > quotes[0]))
        quotes[0, stop], quotes[1, stop], quotes[2:, stop] = gain[stop], -self.sign, 0.0
        return stop

    def _held(self, x: Array, time: float, u: Array) -> Array:
        if time in self.market.fixings or time in self.market.drops:
            u = self.carried(x, time, u)
        if time in self.market.exercise and self.may_exercise(time):
            u = larger(x, u, self.gain_after(x, time))
        return u
