"""The fixed-strike Asian with early exercise, which does not reduce: Meyer's equation (9) in spot and average,

    u_τ = ½ σ² x² u_xx + (r - q) x u_x - r u + (x - y) / t · u_y.

The last term is solved exactly along its characteristics, on which the average y relaxes toward the spot x. Both
axes span the same range, so no characteristic enters through an end of y. The Fichera function is then nowhere
negative there, and those ends take no boundary data.
"""

import math

import numpy as np

from adaptive.engine.problem import Coefficients, Layer, Probes, Problem, Settings, Times
from adaptive.inputs.contracts import Asian
from adaptive.mesh.axes import End, Mesh
from adaptive.mesh.interpolation import resample
from adaptive.mesh.splicing import larger
from adaptive.problems.bounds import at_least_zero
from adaptive.problems.market.domain import Interval, dates_between, log_axis
from adaptive.problems.paths.flat import Flat, exercise_dates, hinge, lognormal_reach
from adaptive.problems.paths.running_average import RunningAverage
from adaptive.solvers.base import Obstacle
from estimators import Array, Mask

AVERAGE_SPREAD = 0.6  # the average varies about 1 / √3 as much as the spot


class FixedStrikeAsianProblem(Problem):
    labels = ("spot", "average")

    def __init__(self, contract: Asian, market: Flat, spots: Array, settings: Settings) -> None:
        assert contract.strike is not None
        self.market, self.settings, self.unit = market, settings, contract.strike
        self.averaging, self.exercise = RunningAverage(contract), exercise_dates(contract)
        early = self.averaging.early_dates() if contract.exercise == "american" else ()
        self.set_dates(dates_between(contract.expiry, self.averaging.fixings + self.exercise + early), early)
        self.layers = (Layer(contract.exercise == "american"),)
        self._sign = 1.0 if contract.right == "call" else -1.0
        if self.averaging.continuous:
            self.carry = self._carry
        x, spread = spots / self.unit, market.vol * math.sqrt(contract.expiry)
        # With nothing averaged yet, u is the same for every y.
        y = self.averaging.average / self.unit if self.averaging.past else float(x[0])
        self.probes = Probes.at_end(x, self.dates, y)
        centre, whole = lognormal_reach(Interval.around(x), market.drift * contract.expiry, spread, settings)
        start = [(spot, spread / 2 ** len(early)) for spot in x.tolist()]
        # The average moves only by the share of it that is still to come.
        drifting = spread * (1 - self.averaging.past / self.averaging.total)
        kink = [(1.0, drifting / 3), (y, drifting / 3), *start]
        averages = Interval(min(centre.low, y), max(centre.high, y))
        whole = Interval(min(whole.low, 0.999 * y), max(whole.high, 1.001 * y))
        self.axes = (
            log_axis(centre, whole, (End.OPEN, End.OPEN), spread, start),
            log_axis(
                averages,
                whole,
                (End.CLOSED, End.CLOSED),
                AVERAGE_SPREAD * drifting,
                kink,
                preferred=[1.0],
                fewest=8,
            ),
        )

    def terminal(self, mesh: Mesh) -> list[Array]:
        u = hinge(1.0, self._sign > 0).on_mesh(mesh[1]).T.repeat(len(mesh[0]), axis=1)
        return [self._fix(mesh, 0, u)]

    def coefficients(self, mesh: Mesh, period: int, times: Times) -> Coefficients:
        x, market = mesh[0], self.market
        return Coefficients(market.vol**2 / 2 * (x * x)[None], market.drift * x, market.rate)

    def obstacle(self, mesh: Mesh, period: int) -> Obstacle:
        return Obstacle(self._gain(mesh), self.averaging.exercise_window(self.dates, period))

    def event(self, mesh: Mesh, date: int, values: list[Array]) -> list[Array]:
        u = values[0] if self.exercise_gain(mesh, date, values) is None else self._exercised(mesh, values[0])
        return [self._fix(mesh, date, u)]

    def exercise_gain(self, mesh: Mesh, date: int, values: list[Array]) -> Array | None:
        time = self.dates[date]
        return self._gain(mesh) - values[0] if time in self.exercise and self.averaging.weight(time) else None

    def quote(self, readings: Array) -> Array:
        u, u_x, u_xx, u_tau = readings
        return np.array((self.unit * u, u_x, u_xx / self.unit, -self.unit * u_tau))

    def settle(self, quotes: Array, touching: Mask) -> Mask | None:
        at_least_zero(quotes, True)
        if not (self.averaging.past and (self.layers[0].constrained or 0.0 in self.exercise)):
            return None
        gain = self._sign * (self.averaging.average - self.unit)
        stop = touching | (gain > quotes[0])
        quotes[0, stop], quotes[1:, stop] = gain, 0.0
        return stop

    def coordinates(self, mesh: Mesh, time: float) -> Mesh:
        return self.unit * mesh[0], self.unit * mesh[1]

    def _gain(self, mesh: Mesh) -> Array:
        return (self._sign * (mesh[1] - 1))[:, None].repeat(len(mesh[0]), axis=1)

    def _exercised(self, mesh: Mesh, u: Array) -> Array:
        return larger(mesh[0], u, self._gain(mesh))

    def _fix(self, mesh: Mesh, date: int, u: Array) -> Array:
        if self.dates[date] not in self.averaging.fixings:
            return u
        u = self._relax(mesh, u, self.averaging.kept_at_fixing(self.dates[date]))
        return (
            self._exercised(mesh, u)
            if self.layers[0].constrained and self.averaging.weight(self.dates[date + 1])
            else u
        )

    def _carry(self, mesh: Mesh, u: Array, later: float, earlier: float) -> Array:
        return self._relax(mesh, u, self.averaging.kept(later, earlier))

    @staticmethod
    def _relax(mesh: Mesh, u: Array, kept: float) -> Array:
        """u where each node's average has moved toward its spot, keeping `kept` of itself."""
        x, y = mesh
        return np.ascontiguousarray(
            resample(y, u.swapaxes(-1, -2), kept * y + (1 - kept) * x[:, None]).swapaxes(-1, -2)
        )
