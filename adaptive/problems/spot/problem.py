"""Vanillas, digitals, piecewise linear payoffs and barriers, under every model."""

import math

import numpy as np

from adaptive.engine.problem import Coefficients, Probes, Problem, Settings, Times
from adaptive.inputs.checks import snap
from adaptive.inputs.contracts import Barrier, Plain, Vanilla
from adaptive.inputs.models import Model
from adaptive.mesh.axes import Mesh
from adaptive.mesh.splicing import on_mesh
from adaptive.problems.bounds import at_least_zero
from adaptive.problems.market.dividends import NO_DROP, drops
from adaptive.problems.market.domain import Interval, apart_from, dates_between
from adaptive.problems.market.dynamics import kind_of
from adaptive.problems.market.frame import Frame
from adaptive.problems.spot.claims import claims, money_unit, paid, spot_unit
from adaptive.problems.spot.events import Date, final_payoffs
from adaptive.problems.spot.layout import UNBOUNDED, Layout
from adaptive.solvers.base import Obstacle
from estimators import Array, Mask
from estimators.jit import kernel


@kernel
def _lognormal(x: Array, variance: Array | float) -> Array:
    """½ σ² x², as one row."""
    diffusion = np.empty((1, len(x)))
    for i in range(len(x)):
        diffusion[0, i] = variance / 2 * x[i] * x[i]
    return diffusion


@kernel
def _to_quotes(readings: Array, x: Array, scales: Array, units: tuple[float, float], rate: float, drift: float) -> None:
    """Undo the frame, in place. It has these `scales` at each probe (or at all), and moves at this rate and drift."""
    for p in range(len(x)):
        growth, discount = scales[min(p, len(scales) - 1)]
        money, per_spot = units[1] / discount, 1 / (units[0] * growth)
        for n in range(readings.shape[1]):
            u, u_x, u_xx, u_tau = readings[0, n, p], readings[1, n, p], readings[2, n, p], readings[3, n, p]
            readings[0, n, p], readings[1, n, p] = money * u, money * per_spot * u_x
            readings[2, n, p] = money * per_spot * per_spot * u_xx
            readings[3, n, p] = money * (rate * u - drift * x[p] * u_x - u_tau)


class SpotProblem(Problem):
    def __init__(
        self, contract: Plain | Barrier, model: Model, spots: Array, settings: Settings, starts: Array | None = None
    ) -> None:
        """With constant parameters, reading spots[i] at time starts[i] prices a life that much shorter."""
        self._vanilla, expiry = isinstance(contract, Vanilla), contract.expiry
        self.spot_unit, self.unit = spot_unit(contract), money_unit(contract)
        self.spots = spots / self.spot_unit
        self.claims = claims(contract, self.spot_unit, self.unit)
        self.drops = drops(model, expiry, self.spot_unit)
        self.dynamics = kind_of(model)(model, expiry, spots, self.spot_unit)
        self.steady = self.dynamics.steady
        self._find_dates(model, expiry, starts)
        self.frame = Frame(model, self.dates, self.drops)

        layout = Layout(self.claims, self.frame, self.dynamics, settings, Interval.around(self.spots))
        self.moving, self.layers = layout.frame_and_layers(self.drops.get(expiry, NO_DROP))
        self.settings = Settings(settings.reach, settings.everywhere, self.moving, settings.transparent)
        self._shut_inflow = layout.shuts_inflow(self.layers, self.moving)
        self._scales = self.frame.scales(self.moving)
        self._place_probes(starts)
        payoffs = final_payoffs(self.claims, expiry, self.drops.get(expiry, NO_DROP))
        self._payoffs = [payoff.rescaled(1.0, self._scales[0][1]).table() for payoff in payoffs]
        kinks = [place for payoff in payoffs for place in payoff.breaks]
        first = layout.axis(self.layers, self.moving, Interval.around(self.probes.x), kinks, self.periods)
        self.axes = (first, *self.dynamics.second_axis(settings))
        self.labels = model.axes

    def terminal(self, mesh: Mesh) -> list[Array]:
        return self._pinned(mesh[0], [on_mesh(mesh[0], *table) for table in self._payoffs])

    def coefficients(self, mesh: Mesh, period: int, times: Times) -> Coefficients:
        x = mesh[0]
        if self.steady:
            diffusion = _lognormal(x, self.dynamics.variance(x, self.frame.middles[period]))
        else:
            variances = [self.dynamics.variance(self.coordinates(mesh, t)[0], t) for t in map(float, times)]
            diffusion = np.where(x > 0, np.array(variances).reshape(len(times), -1), 0.0) * (x * x / 2)
        if self.moving:
            return Coefficients(diffusion, np.zeros(len(x)), 0.0, self.dynamics.second_factor(mesh))
        rate = self.frame.rates[period]
        drift = (rate - self.frame.yields[period]) * x
        if self._shut_inflow:
            drift[-1 if drift[-1] > 0 else 0] = 0.0
        return Coefficients(diffusion, drift, rate, self.dynamics.second_factor(mesh))

    def obstacle(self, mesh: Mesh, period: int) -> Obstacle:
        gain = self.claims[0].gain
        assert gain is not None
        if not self.moving:
            return Obstacle(gain.closed(mesh[0])[None])
        (slope, intercept), (growth, discount) = gain.lines[0], self._scales[period]
        dividend_yield, rate = self.frame.yields[period], self.frame.rates[period]
        return Obstacle(
            mesh[0][None], (slope * growth * discount, dividend_yield, intercept * discount, rate, math.inf)
        )

    def event(self, mesh: Mesh, date: int, values: list[Array]) -> list[Array]:
        return self._pinned(mesh[0], self._date(mesh, date).before(self.claims, values))

    def exercise_gain(self, mesh: Mesh, date: int, values: list[Array]) -> Array | None:
        claim, today = self.claims[0], self._date(mesh, date)
        if claim.gain is None or not claim.may_exercise(today.time) or (claim.american and today.drop == NO_DROP):
            return None
        return today.on_mesh(claim.gain)(mesh[0]) - today.held(claim, values[0])

    def quote(self, readings: Array) -> Array:
        rate, drift = (
            (self.frame.rates[-1], self.frame.rates[-1] - self.frame.yields[-1]) if self.moving else (0.0, 0.0)
        )
        units = (self.spot_unit, self.unit)
        _to_quotes(readings.reshape(4, -1, len(self.spots)), self.probes.x, self._probe_scales, units, rate, drift)
        return readings

    def edge_bound(self) -> Array | None:
        """For a lognormal vanilla: the chance of reaching an end, times the most time value it has there."""
        spread, frame, settings = self.dynamics.spread, self.frame, self.settings
        if not (self._vanilla and self.dynamics.lognormal) or settings.transparent:
            return None
        time_value = spread + sum(
            [(abs(r) + abs(q)) * s.length for r, q, s in zip(frame.rates, frame.yields, self.periods, strict=True)]
        )
        discount = max(math.exp(-frame.total_interest), 1.0)
        bound = 2 * math.erfc(settings.reach / math.sqrt(2)) * min(time_value + bool(self.drops), 1.0) * discount
        # A Gaussian tail steepens with each derivative by the number of deviations out that it is.
        steepness = settings.reach / self.axes[0].spread / (self.spot_unit * self.spots)
        ageing = np.full(len(steepness), settings.reach**2 / 2 / self.dates[0])
        return bound * self.unit * np.array((np.ones(len(steepness)), steepness, steepness**2, ageing))

    def settle(self, quotes: Array, touching: Mask) -> Mask | None:
        first = self.claims[0]
        # The floor at zero makes a put concave below a cash dividend.
        convex = self._vanilla and not (first.payoff.lines[0][0] and any([drop.cash for drop in self.drops.values()]))
        if self._vanilla or first.payoff.never_negative():
            at_least_zero(quotes, convex)
        if first.gain is None or not first.may_exercise(0.0):
            return None
        stop = touching | (quotes[0] < self.unit * first.gain(self.spots))
        if np.count_nonzero(stop):
            stop &= self.probes.layer == 0
            quotes[:, stop] = paid(first.gain, self.spots[stop], self.spot_unit, self.unit)
        return stop

    def coordinates(self, mesh: Mesh, time: float) -> Mesh:
        growth = self.frame.growth(time) if self.moving else 1.0
        return mesh[0] * (self.spot_unit * growth), *mesh[1:]

    def _date(self, mesh: Mesh, date: int) -> Date:
        time = self.dates[date]
        return Date(mesh[0], time, *self._scales[date], self.drops.get(time, NO_DROP))

    def _pinned(self, x: Array, values: list[Array]) -> list[Array]:
        if self.moving:  # it has no walls
            return values
        for claim, layer, u in zip(self.claims, self.layers, values, strict=True):
            if claim.beyond is not None and layer[1:] != UNBOUNDED:
                left = (x <= layer.low) | (x >= layer.high)
                u[:, left] = claim.or_exercise(claim.beyond)(claim.outside(x[left]))
        return values

    def _find_dates(self, model: Model, expiry: float, starts: Array | None) -> None:
        bends = [time for curve in model.curves for time in curve.times]
        self.uniform = not bends
        times = {*self.drops, *[snap(time, expiry) for time in bends], *(() if starts is None else starts.tolist())}
        for claim in self.claims:
            times.update(claim.exercise or (), claim.monitoring)
        dates = dates_between(expiry, times)
        breaks = apart_from(dates, self.dynamics.breaks)
        dates = dates_between(expiry, (*dates, *breaks)) if breaks else dates
        self.set_dates(dates, () if starts is None else times, breaks, self.dynamics.singular_start)

    def _place_probes(self, starts: Array | None) -> None:
        _, period, layer, y = Probes.at_end(self.spots, self.dates, self.dynamics.state)
        self._probe_scales = np.array(self._scales[-1:])
        if starts is not None:
            period -= np.array(self.dates[::-1]).searchsorted(starts)
            self._probe_scales = np.array(self._scales)[period + 1]
        if len(self.claims) > 1:
            layer += ~np.logical_or(*self.claims[1].has_left(self.spots, 0.0))
        self.probes = Probes(self.spots / self._probe_scales[:, 0], period, layer, y)
