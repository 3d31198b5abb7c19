"""European Asians, in one dimension and with no advection.

Following Dubois and Lelièvre's characteristics all the way (their Remark 1), let x be the forward value of
(average - strike) as a share of the forward to expiry. In units of the share x is a martingale, and the price is
S exp(-qT) u with

    u_τ = ½ σ² (x - γ(t))² u_xx,

where γ(t) is the part of x still to be fixed. A floating strike is the same with a strike of 0.
"""

import math

import numpy as np

from adaptive.engine.problem import Coefficients, Layer, Probes, Problem, Settings, Times
from adaptive.inputs.contracts import Asian
from adaptive.mesh.axes import Axis, End, Mesh
from adaptive.mesh.charts import Chart, Log, Sinh
from adaptive.problems.bounds import at_least_zero
from adaptive.problems.market.domain import (
    EVERYWHERE,
    FARTHEST,
    LEAST_SPREAD,
    MOST_SPREAD,
    SHARPEST,
    Interval,
    dates_between,
)
from adaptive.problems.paths.flat import Flat, hinge, lognormal_reach
from adaptive.problems.paths.running_average import RunningAverage
from estimators import Array, Mask

TYPICAL_EXPOSURE = 0.7  # |x - γ| over the contract's life, as a share of its largest
LINEAR_MARGIN = 0.2
CROWDING = 0.7  # standard deviations of ln S between two fixings


class EuropeanAsianProblem(Problem):
    labels = ("(average - strike) / forward",)
    layers = (Layer(),)

    def __init__(self, contract: Asian, market: Flat, spots: Array, settings: Settings) -> None:
        self.market, self.spots, self.settings = market, spots, settings
        self.averaging = averaging = RunningAverage(contract)
        self.set_dates(dates_between(contract.expiry, averaging.fixings))
        self.steady, self.uniform = not averaging.continuous, False
        floating, call = contract.strike is None, contract.right == "call"
        self._kink = 1.0 if floating else 0.0
        self._payoff = hinge(self._kink, rising=call != floating)
        self._shares = math.exp(-market.dividend_yield * contract.expiry)
        self.unit = self._shares * float(spots.max())
        self._to_come = float(averaging.to_come(np.zeros(1), market.drift)[0])
        per_forward = math.exp(-market.drift * contract.expiry)
        # x = to_come + today's fixing + known / S.
        self._known = (
            (averaging.past * averaging.average / averaging.total - (contract.strike or 0.0)) * per_forward / spots
        )
        x = self._to_come + (averaging.weight(0.0) - averaging.past) / averaging.total * per_forward + self._known
        self.probes = Probes.at_end(x, self.dates)
        self.axes = (self._axis(x, floating),)

    def terminal(self, mesh: Mesh) -> list[Array]:
        return [self._payoff.on_mesh(mesh[0])]

    def coefficients(self, mesh: Mesh, period: int, times: Times) -> Coefficients:
        when = np.asarray(times if self.averaging.continuous else self.dates[period + 1 : period + 2])
        exposure = mesh[0] - self.averaging.to_come(when, self.market.drift)[:, None]
        return Coefficients(self.market.vol**2 / 2 * exposure**2, np.zeros(len(mesh[0])), 0.0)

    def quote(self, readings: Array) -> Array:
        u, u_x, u_xx, u_tau = readings
        shares, known, market = self._shares, self._known, self.market
        ageing = market.dividend_yield * u + market.drift * (self.probes.x - self._to_come) * u_x - u_tau
        return shares * np.array((self.spots * u, u - known * u_x, known**2 / self.spots * u_xx, self.spots * ageing))

    def settle(self, quotes: Array, touching: Mask) -> None:
        at_least_zero(quotes, True)

    def _axis(self, x: Array, floating: bool) -> Axis:
        """x - γ moves like a share, so the axis reaches geometrically away from γ."""
        (start, end), to_come, vol = Interval.around(x), self._to_come, self.market.vol
        spread = vol * math.sqrt(self.dates[0])
        exposure = max(abs(start), abs(start - to_come), abs(end), abs(end - to_come)) or 1.0
        reach = self.settings.reach * min(max(spread, LEAST_SPREAD), FARTHEST)
        reach = max(reach, math.log(EVERYWHERE)) if self.settings.everywhere else reach
        chart: Chart = Log() if floating else Sinh(to_come or exposure)
        top = End.OPEN
        if floating:
            (start, _), (low, high) = lognormal_reach(Interval(start, end), 0.0, spread, self.settings)
            per_z = end
        else:
            low, high = start - exposure * math.expm1(reach), end + exposure * reach
            per_z = math.hypot(to_come or exposure, min(abs(start), abs(end)))
            # From γ up, the average is sure to end above the strike and u is exactly linear.
            if high > (linear := max(end, to_come) + LINEAR_MARGIN * exposure):
                high, top = linear, End.CLOSED
        spread *= TYPICAL_EXPOSURE * exposure / per_z
        features, required = [(self._kink, min(spread / 2, 1.0))], []
        for period, date in zip(self.periods, self.dates[1:], strict=True):
            # Between fixings far apart, x - γ shrinks by orders of magnitude, which crowds u against γ.
            if not self.averaging.continuous and (swing := vol * math.sqrt(period.length)) > CROWDING:
                required += self.averaging.to_come(np.array((date,)), self.market.drift).tolist()
                features.append((required[-1], math.exp(-swing * (2 + swing / 2)) / self.averaging.total))
        required = [node for node in required if low < node < high]
        placed = tuple(
            (float(chart.to_z(place)), max(width, SHARPEST)) for place, width in features if low < place < high
        )
        low, high, start, end = (float(chart.to_z(place)) for place in (low, high, start, end))
        spread = min(max(spread, LEAST_SPREAD), MOST_SPREAD)
        return Axis(chart, low, high, (End.OPEN, top), (start, end), spread, placed, tuple(required), (self._kink,))
