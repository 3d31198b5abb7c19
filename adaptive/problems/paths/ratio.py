"""Contracts that scale with the spot: lookbacks, and floating-strike Asians with early exercise.

With x the ratio of the extreme or the average to the spot, the price is S u, where

    u_τ = ½ σ² x² u_xx - (r - q) x u_x - q u.
"""

import math

import numpy as np

from adaptive.engine.problem import Coefficients, Layer, Probes, Problem, Settings, Times
from adaptive.inputs.checks import snap
from adaptive.inputs.contracts import Asian, Lookback
from adaptive.mesh.axes import Mesh
from adaptive.mesh.splicing import larger
from adaptive.problems.bounds import at_least_zero
from adaptive.problems.market.domain import dates_between
from adaptive.problems.paths.flat import Flat, exercise_dates
from adaptive.solvers.base import Obstacle
from estimators import Array, Mask


class RatioProblem(Problem):
    """A floating put gains x - 1 for each unit of spot, and a floating call 1 - x."""

    def __init__(
        self,
        contract: Asian | Lookback,
        market: Flat,
        spots: Array,
        settings: Settings,
        x: Array,
        early: tuple[float, ...] = (),
    ) -> None:
        self.market, self.spots, self.settings, self.unit = market, spots, settings, float(spots.max())
        self.fixings = tuple(snap(time, contract.expiry) for time in contract.fixings or ())
        self.exercise = exercise_dates(contract)
        self.set_dates(dates_between(contract.expiry, self.fixings + self.exercise + early), early)
        self.layers = (Layer(contract.exercise == "american"),)
        self.probes = Probes.at_end(x, self.dates)
        self.sign = 1.0 if contract.right == "put" else -1.0
        self.spread, self.drift = market.vol * math.sqrt(contract.expiry), -market.drift * contract.expiry

    def may_exercise(self, time: float) -> bool:
        return self.layers[0].constrained or time in self.exercise

    def fix(self, x: Array, time: float, u: Array) -> Array:
        """u just before a fixing, from u just after."""
        raise NotImplementedError

    def coefficients(self, mesh: Mesh, period: int, times: Times) -> Coefficients:
        x, market = mesh[0], self.market
        return Coefficients(market.vol**2 / 2 * (x * x)[None], -market.drift * x, market.dividend_yield)

    def obstacle(self, mesh: Mesh, period: int) -> Obstacle:
        return Obstacle(self.sign * (mesh[0] - 1)[None])

    def event(self, mesh: Mesh, date: int, values: list[Array]) -> list[Array]:
        (x,), (u,), time = mesh, values, self.dates[date]
        if time in self.exercise and self.may_exercise(time):
            u = larger(x, u, self.sign * (x - 1)[None])
        if time in self.fixings:
            u = self.fix(x, time, u)
            if self.layers[0].constrained and self.may_exercise(self.dates[date + 1]):
                u = larger(x, u, self.sign * (x - 1)[None])
        return [u]

    def exercise_gain(self, mesh: Mesh, date: int, values: list[Array]) -> Array | None:
        return self.sign * (mesh[0] - 1) - values[0] if self.dates[date] in self.exercise else None

    def quote(self, readings: Array) -> Array:
        u, u_x, u_xx, u_tau = readings
        x = self.probes.x
        return np.array((self.spots * u, u - x * u_x, x * x / self.spots * u_xx, -self.spots * u_tau))

    def settle(self, quotes: Array, touching: Mask) -> Mask | None:
        at_least_zero(quotes, True)
        if not self.may_exercise(0.0):
            return None
        gain = self.sign * (self.probes.x - 1) * self.spots
        stop = (gain > 0) & (touching | (gain > quotes[0]))
        quotes[0, stop], quotes[1, stop], quotes[2:, stop] = gain[stop], -self.sign, 0.0
        return stop
