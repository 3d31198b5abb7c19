"""Asians that do not reduce: a fixed strike with early exercise, and any with cash dividends or a local volatility.

For an arithmetic average, this is Meyer's equation (9) in spot and average,

    u_τ = ½ σ² x² u_xx + (r - q) x u_x - r u + (x - y) / t · u_y.

The last term is solved exactly along its characteristics, on which the average y relaxes toward the spot. The axis of
y spans every spot, so no characteristic enters through its ends. The Fichera function is then nowhere negative there,
and those ends take no boundary data. Unless the exercise is American, x follows the forward, and has no drift.
"""

import math

import numpy as np

from adaptive.engine.equation import Coefficients, Equation, Layer, Times
from adaptive.engine.problem import Probes, Readout, Settings
from adaptive.inputs.contracts import Asian
from adaptive.inputs.models import Model
from adaptive.mesh.axes import Axis, End, Mesh
from adaptive.mesh.interpolation import resample
from adaptive.mesh.splicing import larger, splice
from adaptive.problems.bounds import at_least_zero
from adaptive.problems.market.dividends import NO_DROP
from adaptive.problems.market.domain import Interval, centre, least_cash, log_axis, reach
from adaptive.problems.market.frame import legs_of
from adaptive.problems.paths.market import Market, hinge, hull, scales_with_spot, widened
from adaptive.problems.paths.running_average import RunningAverage
from adaptive.solvers.base import Obstacle
from adaptive.solvers.state import SLOPE, VALUE
from estimators import Array, Mask

AVERAGE_SPREAD = 0.6  # the average varies about 1 / √3 as much as the spot
# Cells in y at level 1. The pilot sees the error of a carry, but not that of a fixing, which must stay the smaller one.
FEWEST_AVERAGES, FEWEST_AT_FIXINGS = 8, 24


class SpotAndAverage(Equation, Readout):
    labels = ("spot", "average")

    def __init__(self, contract: Asian, model: Model, spots: Array, settings: Settings) -> None:
        self.unit = contract.strike or settings.unit or float(spots.max())
        self.settings, self._floating = settings._replace(unit=self.unit), contract.strike is None
        self.averaging = averaging = RunningAverage(contract)
        self._american = contract.exercise == "american"
        early = averaging.early_dates() if self._american else ()
        self.market = market = Market(contract, model, spots, self.unit, early)
        self.dates, self.periods = market.calendar
        self.steady, self.uniform = market.dynamics.steady, market.uniform
        self.layers = (Layer(self._american),)
        self._sign = 1.0 if contract.right == "call" else -1.0
        self._convex = scales_with_spot(model, contract.expiry) and not contract.geometric
        if averaging.continuous:
            self.carry = self._carry
        if 0.0 in averaging.fixings:
            self.opening = self._fixed_today
        self._x = x = spots / self.unit
        # With nothing averaged yet, u is the same for every y.
        y = averaging.average / self.unit if averaging.past else float(x[0])
        self.probes = Probes.at_end(x, self.dates, y)
        self.axes = self._axes(len(early))

    def terminal(self, mesh: Mesh) -> list[Array]:
        return [self._or_exercised_before(mesh, 0, self._payoff(mesh, self.dates[0]))]

    def coefficients(self, mesh: Mesh, period: int, times: Times) -> Coefficients:
        x, market = mesh[0], self.market
        if self.steady:
            variances = np.full((1, 1), market.variance(period))
        else:
            rows = [market.dynamics.variance(self.coordinates(mesh, t)[0], t) for t in map(float, times)]
            variances = np.where(x > 0, np.array(rows).reshape(len(times), -1), 0.0)
        drift = market.drifts[period] if self._american else 0.0
        return Coefficients(variances / 2 * (x * x), drift * x, market.rates[period])

    def obstacle(self, mesh: Mesh, period: int) -> Obstacle:
        return Obstacle(self._gain(mesh[0], mesh[1][:, None]), self.averaging.exercise_window(self.dates, period))

    def event(self, mesh: Mesh, date: int, values: list[Array]) -> list[Array]:
        time, market = self.dates[date], self.market
        if time in self.averaging.fixings[-1:] and not (self._floating or self._american or market.exercise):
            # The payoff is now known, and its kink is better placed than interpolated.
            return [math.exp(-market.lengths[:date] @ market.rates[:date]) * self._payoff(mesh, time)]
        return [self._or_exercised_before(mesh, date, self._held(mesh, time, values[0]))]

    def exercise_gain(self, mesh: Mesh, date: int, values: list[Array]) -> Array | None:
        time = self.dates[date]
        gain = self._gain(self._spots(mesh, time), mesh[1][:, None])
        if time in self.market.drops and self._may_exercise_before(time):
            return gain - self._held(mesh, time, values[0])
        return gain - values[0] if time in self.market.exercise and self.averaging.weight(time) else None

    def quote(self, readings: Array) -> Array:
        u, u_x, u_xx, u_tau = readings
        drift = 0.0 if self._american or self.opening else self.market.drifts[-1]
        return np.array((self.unit * u, u_x, u_xx / self.unit, -self.unit * (u_tau + drift * self._x * u_x)))

    def settle(self, quotes: Array, touching: Mask) -> Mask | None:
        at_least_zero(quotes, self._convex)
        if not (self.averaging.past and (self._american or 0.0 in self.market.exercise)):
            return None
        gain = self.unit * self._gain(self._x, np.array(self.probes.y))
        stop = (touching & (gain >= 0)) | (gain > quotes[0])
        quotes[0, stop], quotes[1, stop], quotes[2:, stop] = gain[stop], self._sign * self._floating, 0.0
        return stop

    def coordinates(self, mesh: Mesh, time: float, period: int = -1) -> Mesh:
        return self.unit * self._spots(mesh, time), self.unit * mesh[1]

    def _growth(self, time: float) -> float:
        """The spot that x = 1 stands for."""
        return 1.0 if self._american else self.market.frames.growth(time) * math.exp(self.market.frames.total_drift)

    def _spots(self, mesh: Mesh, time: float) -> Array:
        return self._growth(time) * mesh[0]

    def _gain(self, spots: Array, averages: Array) -> Array:
        return self._sign * (spots - averages if self._floating else averages - np.ones(len(spots)))

    def _gain_after(self, mesh: Mesh, time: float) -> Array:
        """From exercise after a date's drop and fixing, at each node before them."""
        kept, cash = self.market.drop(time)
        spots = np.maximum(kept * self._spots(mesh, time) - cash, 0.0)
        return self._gain(spots, self.averaging.blend(mesh[1][:, None], spots, self.averaging.kept_at_fixing(time)))

    def _payoff(self, mesh: Mesh, time: float) -> Array:
        """Its kink is placed along x if it crosses the lines, and otherwise across them."""
        if self._floating or time in self.averaging.fixings:
            return larger(mesh[0], self._gain_after(mesh, time), np.zeros((1, len(mesh[0]))))
        return hinge(1.0, self._sign > 0).on_mesh(mesh[1]).T.repeat(len(mesh[0]), axis=1)

    def _held(self, mesh: Mesh, time: float, u: Array) -> Array:
        """What it is worth to hold on through a date's drop and fixing."""
        x, u = mesh[0], self._fixed(mesh, time, u)
        if (drop := self.market.drop(time)) != NO_DROP:
            cash = drop.cash / self._growth(time)
            pieces = [resample(x, u, spots[None]) for spots in (0 * x, drop.kept * x - cash)]
            u = splice(x, pieces, (cash / drop.kept,)) if drop.kept * x[0] < cash else pieces[1]
        if time in self.market.exercise and self.averaging.weight(time):
            u = larger(x, u, self._gain_after(mesh, time))
        return u

    def _may_exercise_before(self, time: float) -> bool:
        listed = time in self.market.exercise and time in self.market.drops
        return (self._american or listed) and self.averaging.begun_before(time)

    def _or_exercised_before(self, mesh: Mesh, date: int, u: Array) -> Array:
        time = self.dates[date]
        if (time in self.market.drops or time in self.averaging.fixings) and self._may_exercise_before(time):
            return larger(mesh[0], u, self._gain(self._spots(mesh, time), mesh[1][:, None]))
        return u

    def _fixed(self, mesh: Mesh, time: float, u: Array) -> Array:
        kept = self.averaging.kept_at_fixing(time)
        return u if kept == 1 else self._relax(mesh, time, u, kept)

    def _fixed_today(self, mesh: Mesh, state: Array) -> Array:
        """Today's fixing moves with the spot, but not with the frame, so u_τ leaves the frame first."""
        state = state.copy()
        state[SLOPE] += self.market.drifts[-1] * mesh[0] * np.gradient(state[VALUE], mesh[0], axis=1)
        return self._fixed(mesh, 0.0, state)

    def _carry(self, mesh: Mesh, u: Array, later: float, earlier: float) -> Array:
        return self._relax(mesh, (later + earlier) / 2, u, self.averaging.kept(later, earlier))

    def _relax(self, mesh: Mesh, time: float, u: Array, kept: float) -> Array:
        """u where each node's average has moved toward its spot, keeping `kept` of itself."""
        averages = self.averaging.blend(mesh[1], self._spots(mesh, time)[:, None], kept)
        return np.ascontiguousarray(resample(mesh[1], u.swapaxes(-1, -2), averages).swapaxes(-1, -2))

    def _axes(self, early_dates: int) -> tuple[Axis, Axis]:
        market, averaging, y, start = self.market, self.averaging, self.probes.y, Interval.around(self._x)
        dynamics, spread = market.dynamics, market.dynamics.spread
        legs = legs_of(market.frames.still if self._american else market.frames.moving, False)
        if not self._american:  # this x is the spot today, and the moving frame's is at expiry
            legs[:, -1] /= math.exp(market.frames.total_drift)
        (near, whole), (averages, every) = (
            (
                centre(start[:], way, spread),
                widened(reach(start[:], way, dynamics.tails, self.settings.reach), start, self.settings),
            )
            for way in (legs, legs_of(market.frames.still, True))
        )
        cash = least_cash(legs_of(market.frames.still, True))
        probed = [(spot, spread / 2**early_dates) for spot in self._x.tolist()]
        swept = 0.0 if self._american else abs(market.frames.total_drift)  # by each spot, across a moving frame
        narrows = [(spot, width + swept) for spot, width in dynamics.narrows]
        ends = (End.OPEN, End.OPEN)
        first = log_axis(near, whole, ends, spread, probed, dynamics.cliffs, cash=cash, narrows=narrows)

        # The average moves only by the share of it that is still to come.
        drifting = spread * (1 - averaging.past / averaging.total)
        strike = [] if self._floating else [1.0]
        features = [(place, drifting / 3) for place in (*strike, y)] + probed
        if strike and not averaging.continuous:
            # The last fixing moves the average so little that the strike's kink is still sharp at the one before.
            gap = averaging.fixings[-1] - (0.0, *averaging.fixings)[-2]
            features.insert(0, (1.0, 2 * spread * math.sqrt(gap / self.dates[0]) / averaging.total))
        second = log_axis(
            hull(averages, Interval(y, y)),
            hull(every, Interval(0.999 * y, 1.001 * y)),
            (End.CLOSED, End.CLOSED),
            AVERAGE_SPREAD * (spread if self._floating else drifting),
            features,
            preferred=strike,
            cash=cash,
            fewest=FEWEST_AVERAGES if averaging.continuous else FEWEST_AT_FIXINGS,
        )
        return first, second
