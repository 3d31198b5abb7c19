"""Contracts that scale with the spot: lookbacks, and floating-strike Asians with early exercise.

With x the ratio of the extreme or the average to the spot, the price is S u, where

    u_τ = ½ σ² x² u_xx - (r - q) x u_x - q u.
"""

import math

import numpy as np

from adaptive.engine.problem import Axis, Coefficients, End, Layer, Mesh, Probes, Problem, Settings, Times
from adaptive.inputs.checks import snap
from adaptive.inputs.contracts import Asian, Lookback
from adaptive.mesh.interpolation import resample
from adaptive.mesh.splicing import larger, splice
from adaptive.problems.bounds import at_least_zero
from adaptive.problems.market.domain import Interval, boundary_layer, dates_between, log_axis
from adaptive.problems.paths.flat import Flat, exercise_dates, hinge, lognormal_reach
from adaptive.problems.paths.running_average import RunningAverage
from adaptive.problems.piecewise import Piecewise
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


class LookbackProblem(RatioProblem):
    """A fixed strike K is an extreme already at K: the call pays max(extreme, K) - K."""

    labels = ("extreme / spot",)

    def __init__(self, contract: Lookback, market: Flat, spots: Array, settings: Settings) -> None:
        self._maximum = (contract.right == "put") == (contract.strike is None)
        self._extreme = np.maximum if self._maximum else np.minimum
        extreme = spots if contract.extreme is None else np.full(len(spots), contract.extreme)
        x = (extreme if contract.strike is None else self._extreme(extreme, contract.strike)) / spots
        watched_now = contract.fixings is None or 0 in [snap(t, contract.expiry) for t in contract.fixings[:1]]
        # Where the spot has just set a new extreme, the two move together.
        self._free = (self._extreme(x, 1.0) == x) | (not watched_now)
        super().__init__(contract, market, spots, settings, np.where(self._free, x, 1.0))
        self._cash = (
            0.0 if contract.strike is None else self.sign * contract.strike * math.exp(-market.rate * contract.expiry)
        )
        self._payoff = hinge(1.0, self._maximum)
        if contract.strike is not None:
            line = (-self.sign, 0.0)
            sides = ((0.0, -self.sign), line) if self._maximum else (line, (0.0, -self.sign))
            self._payoff = Piecewise((1.0,), sides) if contract.expiry in self.fixings else Piecewise((), (line,))
        self._continuous = contract.fixings is None
        self.axes = (self._axis(self._continuous),)

    def terminal(self, mesh: Mesh) -> list[Array]:
        (x,), inside = mesh, -1 if self._maximum else 0
        return [self._payoff.rows(x)[inside] if self._continuous else self._payoff.on_mesh(x)]

    def fix(self, x: Array, time: float, u: Array) -> Array:
        reset = resample(x, u, np.ones((1, len(x))))
        return splice(x, (reset, u) if self._maximum else (u, reset), (1.0,))

    def quote(self, readings: Array) -> Array:
        readings[1:3] *= self._free
        quotes = super().quote(readings)
        quotes[0] += self._cash
        quotes[3] += self.market.rate * self._cash
        return quotes

    def _axis(self, continuous: bool) -> Axis:
        x = self.probes.x
        start = Interval(float(self._extreme(x.min(), 1.0) if continuous else x.min()), float(x.max()))
        centre, (low, high) = lognormal_reach(start, self.drift, self.spread, self.settings)
        ends = (End.OPEN, End.OPEN)
        if low <= 1.0 if self._maximum else high >= 1.0:
            # Paths that reach a new extreme start again from 1.
            restarted = Interval(min(start.low, 1.0), max(start.high, 1.0))
            low, high = lognormal_reach(restarted, self.drift, self.spread, self.settings)[1]
            centre = Interval(*(float(self._extreme(end, 1.0)) for end in centre)) if continuous else centre
            if continuous:
                low, high, ends = (
                    (1.0, high, (End.REFLECTING, End.OPEN)) if self._maximum else (low, 1.0, (End.OPEN, End.REFLECTING))
                )
        briefest = math.sqrt(min(period.length for period in self.periods) / self.dates[0])
        width = min(boundary_layer(self.spread, self.drift), briefest * self.spread)
        return log_axis(centre, Interval(low, high), ends, self.spread, [(1.0, width)], marks=[1.0])


class FloatingStrikeAsianProblem(RatioProblem):
    labels = ("average / spot",)

    def __init__(self, contract: Asian, market: Flat, spots: Array, settings: Settings) -> None:
        self.averaging = RunningAverage(contract)
        x = self.averaging.average / spots if self.averaging.past else np.ones(len(spots))
        early = self.averaging.early_dates() if contract.exercise == "american" else ()
        super().__init__(contract, market, spots, settings, x, early)
        if self.averaging.continuous:
            self.carry = self._carry
        start = Interval(min(float(x.min()), 1.0), max(float(x.max()), 1.0))
        centre, whole = lognormal_reach(start, self.drift, self.spread, settings)
        self.axes = (
            log_axis(
                centre,
                whole,
                (End.OPEN, End.OPEN),
                self.spread,
                [(1.0, self.spread / 2 ** max(len(early), 2))],
                hints=[1.0],
                fewest=20,
            ),
        )

    def may_exercise(self, time: float) -> bool:
        return super().may_exercise(time) and self.averaging.weight(time) > 0

    def terminal(self, mesh: Mesh) -> list[Array]:
        kept = self.averaging.kept_at_fixing(self.dates[0])
        early = self.layers[0].constrained and self.may_exercise(self.dates[1])  # a last fixing only dilutes the gain
        return [hinge(1.0, self.sign > 0).on_mesh(mesh[0]) * (1.0 if early else kept)]

    def obstacle(self, mesh: Mesh, period: int) -> Obstacle:
        return super().obstacle(mesh, period)._replace(motion=self.averaging.exercise_window(self.dates, period))

    def fix(self, x: Array, time: float, u: Array) -> Array:
        return resample(x, u, 1 + self.averaging.kept_at_fixing(time) * (x[None] - 1))

    def _carry(self, mesh: Mesh, u: Array, later: float, earlier: float) -> Array:
        return resample(mesh[0], u, 1 + self.averaging.kept(later, earlier) * (mesh[0][None] - 1))
