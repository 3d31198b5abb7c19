"""European arithmetic Asians, in one dimension and with no advection.

Following Dubois and Lelièvre's characteristics all the way (their Remark 1), let x be the forward value of
(average - strike) as a share of the forward to expiry. In units of the share x is a martingale, and the price is
u times that of a share delivered at expiry, with

    u_τ = ½ σ² (x - γ(t))² u_xx,

where γ(t) is the part of x still to be fixed. A floating strike is the same with a strike of 0. Curves and
proportional dividends only change γ. A stochastic variance adds its own axis, with the drift that it has in shares.
"""

import math
from collections import defaultdict

import numpy as np

from adaptive.engine.equation import Coefficients, Equation, Times
from adaptive.engine.problem import Probes, Readout, Settings
from adaptive.inputs.contracts import Asian
from adaptive.inputs.models import Model
from adaptive.mesh.axes import Axis, End, Mesh
from adaptive.mesh.charts import Chart, Log, Sinh
from adaptive.problems.bounds import at_least_zero
from adaptive.problems.market.domain import EVERYWHERE, FARTHEST, LEAST_SPREAD, MOST_SPREAD, SHARPEST, Interval
from adaptive.problems.paths.market import Market, hinge, lognormal_reach
from adaptive.problems.paths.running_average import RunningAverage
from estimators import Array, Mask

TYPICAL_EXPOSURE = 0.7  # |x - γ| over the contract's life, as a share of its largest
LINEAR_MARGIN = 0.2
CROWDING = 0.7  # standard deviations of ln S between two fixings


def _annuity(drift: Array, years: Array) -> Array:
    """∫ exp(-drift s) ds over so many years."""
    exponent = np.where(np.abs(drift * years) > 1e-200, drift * years, 1e-200)
    return -np.expm1(-exponent) / exponent * years


class EuropeanAsian(Equation, Readout):
    def __init__(self, contract: Asian, model: Model, spots: Array, settings: Settings) -> None:
        self.market = market = Market(contract, model, spots)
        self.averaging = averaging = RunningAverage(contract)
        self.spots, self.settings, self._dynamics = spots, settings, market.dynamics.in_shares()
        self.dates, self.periods = market.calendar
        self.steady, self.uniform = not averaging.continuous, False
        self.labels = ("(average - strike) / forward", *model.axes[1:])
        floating, call = contract.strike is None, contract.right == "call"
        self._kink = 1.0 if floating else 0.0
        self._payoff = hinge(self._kink, rising=call != floating)
        self.unit = market.prepaid * float(spots.max())
        # What a unit of weight at the end of each period adds to γ, and γ just after each date.
        ends = market.growth[1:] + market.drifts * market.lengths if averaging.continuous else market.growth[:-1]
        self._forwards = np.exp(ends - market.growth[0]) / averaging.total
        weights = _annuity(market.drifts, market.lengths) if averaging.continuous else averaging.added(self.dates)
        self._gammas = np.append(0.0, np.cumsum(weights * self._forwards))
        self._to_come, per_forward = float(self._gammas[-1]), math.exp(-market.growth[0])
        # x = to_come + today's fixing + known / S.
        self._known = (
            (averaging.past * averaging.average / averaging.total - (contract.strike or 0.0)) * per_forward / spots
        )
        x = self._to_come + (averaging.weight(0.0) - averaging.past) / averaging.total * per_forward + self._known
        self.probes = Probes.at_end(x, self.dates, self._dynamics.state)
        self.axes = (self._axis(x, floating), *self._dynamics.second_axis(settings))

    def terminal(self, mesh: Mesh) -> list[Array]:
        return [self._payoff.on_mesh(mesh[0])]

    def coefficients(self, mesh: Mesh, period: int, times: Times) -> Coefficients:
        market, gamma = self.market, self._gammas[period + 1 : period + 2]
        if self.averaging.continuous:
            left = self.dates[period] - np.asarray(times)
            gamma = self._gammas[period] + self._forwards[period] * _annuity(market.drifts[period], left)
        exposure = gamma[:, None] - mesh[0]
        second = self._dynamics.second_factor((exposure[-1], *mesh[1:]))
        return Coefficients(market.variance(period) / 2 * exposure**2, np.zeros(len(mesh[0])), 0.0, second)

    def quote(self, readings: Array) -> Array:
        u, u_x, u_xx, u_tau = readings
        shares, known, market = self.market.prepaid, self._known, self.market
        ageing = market.yields[-1] * u + market.drifts[-1] * (self.probes.x - self._to_come) * u_x - u_tau
        return shares * np.array((self.spots * u, u - known * u_x, known**2 / self.spots * u_xx, self.spots * ageing))

    def settle(self, quotes: Array, touching: Mask) -> None:
        at_least_zero(quotes, True)

    def _axis(self, x: Array, floating: bool) -> Axis:
        """x - γ moves like a share, so the axis reaches geometrically away from γ."""
        (start, end), to_come = Interval.around(x), self._to_come
        spread, tail = self._dynamics.spread, max(self._dynamics.tails)
        exposure = max(abs(start), abs(start - to_come), abs(end), abs(end - to_come)) or 1.0
        reach = self.settings.reach * min(max(tail, LEAST_SPREAD), FARTHEST)
        reach = max(reach, math.log(EVERYWHERE)) if self.settings.everywhere else reach
        chart: Chart = Log() if floating else Sinh(to_come or exposure)
        top = End.OPEN
        if floating:
            low, high = lognormal_reach(Interval(start, end), (0.0, 0.0), tail, self.settings)[1]
            start = lognormal_reach(Interval(start, end), (0.0, 0.0), spread, self.settings)[0].low
            per_z = end
        else:
            low, high = start - exposure * math.expm1(reach), end + exposure * reach
            per_z = math.hypot(to_come or exposure, min(abs(start), abs(end)))
            # From γ up, the average is sure to end above the strike and u is exactly linear.
            if high > (linear := max(end, to_come) + LINEAR_MARGIN * exposure):
                high, top = linear, End.CLOSED
        swings = [] if self.averaging.continuous else self._swings(spread)
        spread *= TYPICAL_EXPOSURE * exposure / per_z
        features, required = [(self._kink, min(spread / 2, 1.0))], []
        # Between fixings far apart, x - γ shrinks by orders of magnitude, which crowds u against γ.
        for gamma, swing in swings:
            if swing > CROWDING:
                required.append(gamma)
                features.append((gamma, math.exp(-swing * (2 + swing / 2)) / self.averaging.total))
        required = [node for node in required if low < node < high]
        placed = tuple(
            (float(chart.to_z(place)), max(width, SHARPEST)) for place, width in features if low < place < high
        )
        low, high, start, end = (float(chart.to_z(place)) for place in (low, high, start, end))
        spread = min(max(spread, LEAST_SPREAD), MOST_SPREAD)
        return Axis(chart, low, high, (End.OPEN, top), (start, end), spread, placed, tuple(required), (self._kink,))

    def _swings(self, spread: float) -> list[tuple[float, float]]:
        """Each value that γ takes between fixings, and the standard deviation of ln S while it does."""
        variances: dict[float, float] = defaultdict(float)
        for index, gamma in enumerate(self._gammas[1:].tolist()):
            variances[gamma] += self.market.variance(index) * self.periods[index].length
        whole = sum(variances.values()) or 1.0
        return [(gamma, spread * math.sqrt(variance / whole)) for gamma, variance in variances.items()]
