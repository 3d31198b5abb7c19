"""European Asians, in one dimension and with no advection.

Following Dubois and Lelièvre's characteristics all the way (their Remark 1), let x be the forward value of
(average - strike) as a share of the forward to expiry. In units of the share x is a martingale, and the price is
S exp(-qT) u with

    u_τ = ½ σ² (x - γ(t))² u_xx,

where γ(t) is the part of x still to be fixed. A floating strike is the same with a strike of 0.
"""

import math

import numpy as np
from numpy.typing import NDArray

from adaptive.engine.charts import Chart, Log, Sinh
from adaptive.engine.problem import Axis, Coefficients, End, Layer, Mesh, Probes, Problem, Settings, Times
from adaptive.inputs.contracts import Asian
from adaptive.problems.averaging import Averaging
from adaptive.problems.domain import FARTHEST, LEAST_SPREAD, MOST_SPREAD, SHARPEST, dates_between
from adaptive.problems.bounds import at_least_zero
from adaptive.problems.flat import Flat, hinge
from estimators import Array


class AsianProblem(Problem):
    labels = ("(average - strike) / forward",)
    layers = (Layer(),)

    def __init__(self, contract: Asian, market: Flat, spots: Array, settings: Settings) -> None:
        self.market, self.spots, self.settings = market, spots, settings
        self.averaging = averaging = Averaging(contract)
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
        self.axes = (self._axis(x, market.vol * math.sqrt(contract.expiry), floating),)

    def terminal(self, mesh: Mesh) -> list[Array]:
        return [self._payoff.on_mesh(mesh[0])]

    def coefficients(self, mesh: Mesh, stretch: int, times: Times) -> Coefficients:
        when = np.asarray(times if self.averaging.continuous else self.dates[stretch + 1 : stretch + 2])
        exposure = mesh[0] - self.averaging.to_come(when, self.market.drift)[:, None]
        return Coefficients(self.market.vol**2 / 2 * exposure**2, np.zeros(len(mesh[0])), 0.0)

    def quote(self, readings: Array) -> Array:
        u, u_x, u_xx, u_tau = readings
        shares, known, market = self._shares, self._known, self.market
        ageing = market.dividend_yield * u + market.drift * (self.probes.x - self._to_come) * u_x - u_tau
        return shares * np.array((self.spots * u, u - known * u_x, known**2 / self.spots * u_xx, self.spots * ageing))

    def settle(self, quotes: Array, errors: Array, exercised: NDArray[np.bool_]) -> None:
        at_least_zero(quotes, True)

    def _axis(self, x: Array, spread: float, floating: bool) -> Axis:
        """x - γ moves like a share, so the axis reaches geometrically away from γ."""
        start, end = float(x.min()), float(x.max())
        exposure = max(abs(start), abs(start - self._to_come), abs(end), abs(end - self._to_come)) or 1.0
        reach = self.settings.reach * min(max(spread, LEAST_SPREAD), FARTHEST)
        reach = max(reach, 2.0) if self.settings.everywhere else reach
        chart: Chart = Log() if floating else Sinh(self._to_come or exposure)
        if floating:
            low, high, per_z = start * math.exp(-reach), end * math.exp(reach), exposure
        else:
            # From γ up, the option is sure to end in the money and u is linear.
            low, high = (
                start - exposure * math.expm1(reach),
                min(end + exposure * reach, max(end, self._to_come) + 0.2 * exposure),
            )
            per_z = math.hypot(self._to_come or exposure, min(abs(start), abs(end)))
        spread *= 0.7 * exposure / per_z
        low, high, start, end, kink = (float(chart.to_z(place)) for place in (low, high, start, end, self._kink))
        features = ((kink, min(max(spread / 2, SHARPEST), 1.0)),)
        return Axis(
            chart,
            low,
            high,
            (End.OPEN, End.OPEN),
            (start, end),
            min(max(spread, LEAST_SPREAD), MOST_SPREAD),
            features,
            hints=(self._kink,),
        )
