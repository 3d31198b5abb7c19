"""Vanillas, digitals, piecewise linear payoffs and barriers, under every model."""

import math
from functools import cached_property

import numpy as np

from adaptive.engine.planning import stock
from adaptive.engine.problem import Coefficients, Layer, Probes, Problem, Script, Settings, Times
from adaptive.inputs.contracts import Barrier, Digital, Plain, Vanilla
from adaptive.inputs.models import Model
from adaptive.mesh.axes import Mesh
from adaptive.mesh.edits import shift
from adaptive.mesh.splicing import on_mesh
from adaptive.problems.bounds import at_least_zero
from adaptive.problems.market.dividends import NO_DROP, drops
from adaptive.problems.market.domain import Interval, apart_from, dates_between, edge_errors, edge_share
from adaptive.problems.market.dynamics import kind_of
from adaptive.problems.market.frame import Frame
from adaptive.problems.market.jumps import law_of, widen
from adaptive.problems.market.ripples import Ripples
from adaptive.problems.market.thin_layers import cost_of_waiting, thin_layer_error
from adaptive.problems.spot.claims import Claim, changes, claims, money_unit, paid, spot_unit
from adaptive.problems.spot.events import Date, Events, Phase, final_payoffs
from adaptive.problems.spot.layout import Layout
from adaptive.solvers.base import ABSENT, STILL, Obstacle
from adaptive.solvers.state import Motion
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
        self.claims, self._contract = claims(contract, self.spot_unit, self.unit), contract
        self._changes = changes(contract)
        self.drops = drops(model, expiry, self.spot_unit)
        self.dynamics = kind_of(model)(model, expiry, spots, self.spot_unit)
        self._diffusion_spread = self.dynamics.spread
        self._model = model
        if model.jumps is not None and model.has_jumps:
            self.jumps = law_of(model.jumps)
            widen(self.dynamics, model.jumps, expiry, settings.reach)
        self._find_dates(model, expiry, starts)
        self.frame = Frame(model, self.dates, self.drops)

        loosest = self.claims if set(self._changes) <= {0.0, expiry} else self._claims_at(math.inf)
        layout = Layout(
            self.claims,
            self.frame,
            self.dynamics,
            settings,
            Interval.around(self.spots),
            loosest,
            self.jumps is not None,
        )
        self.moving, self.layers = layout.frame_and_layers(self.drops.get(expiry, NO_DROP))
        self.settings = Settings(settings.reach, settings.everywhere, self.moving, settings.transparent)
        self.steady = self.dynamics.steady or (self.dynamics.stepped and not self.moving)
        self._escrow_on_axis = bool(self.frame.escrows) and not self.moving
        self.steady &= not self._escrow_on_axis
        self.uniform &= not (self._changes or self._escrow_on_axis)
        self.ridge = layout.ridge(self.moving)
        self._shut_inflow = layout.shuts_inflow(self.layers, self.moving)
        self._scales = self.frame.scales(self.moving)
        self._place_probes(starts)
        last = self._date(0)
        payoffs = [last.on_mesh(payoff) for payoff in final_payoffs(last, self._phase(0).claims)]
        self._payoffs = [payoff.table() for payoff in payoffs]
        kinks = [place for payoff in payoffs for place in payoff.breaks]
        first = layout.axis(self.layers, self.moving, Interval.around(self.probes.x), kinks, self.periods)
        self.axes = (first, *self.dynamics.second_axis(settings))
        self.labels = model.axes
        self.scripted = self.steady and len(self.axes) == len(self.layers) == 1
        self.scripted &= not (self.quiet_dates or self._shut_inflow or settings.transparent)
        self.scripted &= not (self._changes and self.layers[0].walled)
        if self.scripted and self._vanilla and self.dynamics.mild and not layout.drift_dominates:
            self.shares = self._shares_if_tame()

    def terminal(self, mesh: Mesh) -> list[Array]:
        return self._events.before(0, mesh[0], [on_mesh(mesh[0], *table) for table in self._payoffs])

    def coefficients(self, mesh: Mesh, period: int, times: Times) -> Coefficients:
        x = mesh[0]
        if self.steady:
            diffusion = self._steady_diffusion(x, period)
        else:
            variances = [self.dynamics.variance(self.coordinates(mesh, t, period)[0], t) for t in map(float, times)]
            risky = np.array([self._risky(x, period, t) for t in map(float, times)]) if self._escrow_on_axis else x
            diffusion = np.where(risky > 0, np.array(variances).reshape(len(times), -1), 0.0) * (risky * risky / 2)
        second = self.dynamics.second_factor((self._risky(x, period, times[0]), *mesh[1:]))
        if self.moving:
            return Coefficients(diffusion, np.zeros(len(x)), 0.0, second)
        rate = self.frame.rates[period]
        drift = (rate - self.frame.yields[period]) * x
        if self._shut_inflow:
            drift[-1 if drift[-1] > 0 else 0] = 0.0
        return Coefficients(diffusion, drift, rate, second)

    def layers_in(self, period: int) -> tuple[Layer, ...]:
        return self._phase(period).layers

    def obstacle(self, mesh: Mesh, period: int) -> Obstacle:
        return Obstacle(self._obstacle_shape(mesh[0], period), self._motion(period))

    def event(self, mesh: Mesh, date: int, values: list[Array]) -> list[Array]:
        return self._events.before(date, mesh[0], values)

    def overshoot(self, period: int) -> tuple[Array, Array]:
        return self._phase(period).claims[0].overshoot().table()

    def script(self, mesh: Mesh) -> Script:
        x, events = mesh[0], self._events
        if self.dynamics.steady:
            diffusions = _lognormal(x, 1.0)
        else:
            diffusions = np.concatenate([self._steady_diffusion(x, period) for period in range(len(self.periods))])
        shape = x[None]
        if self.layers[0].constrained:
            periods = range(len(self.periods) if self.frame.escrows else 1)
            shape = np.concatenate([self._obstacle_shape(x, period) for period in periods])
        return Script(x, diffusions, shape, self._terms, events.edits, events.pieces, events.starts)

    def exercise_gain(self, mesh: Mesh, date: int, values: list[Array]) -> Array | None:
        today = self._date(date)
        claim = today.claims[0]
        if claim.gain is None or not claim.may_exercise(today.time) or (claim.american and today.drop == NO_DROP):
            return None
        held = values[0].copy()
        if today.shift != NO_DROP:
            shift(mesh[0], held, *today.shift, *self.layers_in(date - 1)[0][1:])
        return today.on_mesh(claim.gain)(mesh[0]) - held

    def quote(self, readings: Array) -> Array:
        rate, drift = (
            (self.frame.rates[-1], self.frame.rates[-1] - self.frame.yields[-1]) if self.moving else (0.0, 0.0)
        )
        units = (self.spot_unit, self.unit)
        _to_quotes(readings.reshape(4, -1, len(self.spots)), self._forwards, self._probe_scales, units, rate, drift)
        return readings

    def edge_bound(self) -> Array | None:
        """Known for a lognormal vanilla."""
        spread, frame, settings = self.dynamics.spread, self.frame, self.settings
        if not (self._vanilla and self.dynamics.lognormal) or settings.transparent:
            return None
        time_value = spread + sum(
            [(abs(r) + abs(q)) * s.length for r, q, s in zip(frame.rates, frame.yields, self.periods, strict=True)]
        )
        bound = self.unit * edge_share(settings.reach, time_value + bool(self.drops), math.exp(-frame.total_interest))
        return edge_errors(bound, settings.reach, self.axes[0].spread, self.spot_unit * self.spots, self.dates[0])

    def unseen(self, cell: float, steps: int) -> Array | None:
        found = np.zeros((4, len(self.spots)))
        if self._vanilla and self.layers[0].constrained and len(self.axes) == 1:
            found[0] = self.unit * self.spots * self._thin_layer_error(cell)
        if self.jumps is not None:
            found += self._lost_ripples(cell, steps)
        return found

    def _thin_layer_error(self, cell: float) -> float:
        frame, sign = self.frame, self.claims[0].payoff.lines[-1][0] or -1.0
        lengths = np.array([period.length for period in self.periods])
        variances = lengths * self.dynamics.period_variances(frame.middles)
        costs = lengths * [cost_of_waiting(sign, *flows) for flows in zip(frame.rates, frame.yields, strict=True)]
        return thin_layer_error(variances * (self._diffusion_spread**2 / (variances.sum() or 1.0)), costs, cell)

    def _lost_ripples(self, cell: float, steps: int) -> Array | float:
        found = self._ripples.unseen(cell, steps)
        if found is None:
            return 0.0
        (u, slope, bend), spots = self.unit * found, self.spot_unit * self.spots
        theta = (self._ripples.travel * slope + self._diffusion_spread**2 / 2 * bend) / self.dates[0]
        return np.array(np.broadcast_arrays(u, slope / spots, (slope + bend) / spots**2, theta))

    def settle(self, quotes: Array, touching: Mask) -> Mask | None:
        first = self._claims_at(0.0)[0]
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

    def coordinates(self, mesh: Mesh, time: float, period: int = -1) -> Mesh:
        growth = self.frame.growth(time) if self.moving else 1.0
        return (mesh[0] + self.frame.left_out(period, self.moving)) * (self.spot_unit * growth), *mesh[1:]

    def _steady_diffusion(self, x: Array, period: int) -> Array:
        time = self.frame.middles[period]
        if self.dynamics.steady:
            return _lognormal(x, self.dynamics.variance(x, time))
        return (self.dynamics.variance(x * self.spot_unit, time) * (x * x / 2))[None]

    def _risky(self, x: Array, period: int, time: float) -> Array:
        """The part of x that diffuses."""
        if not self._escrow_on_axis:
            return x
        return np.maximum(x - self.frame.left_out(period, moving=True) * self.frame.growth(time), 0.0)

    def _claims_at(self, time: float) -> tuple[Claim, ...]:
        return claims(self._contract, self.spot_unit, self.unit, time) if self._changes else self.claims

    def _phase(self, period: int) -> Phase:
        if not self._changes:
            return Phase(self.claims, self.layers)
        now = self._claims_at(self.frame.middles[period])
        layers = [Layer(layer.constrained, *claim.walls) for layer, claim in zip(self.layers, now, strict=True)]
        return Phase(now, self.layers if self.moving else tuple(layers))

    def _obstacle_shape(self, x: Array, period: int) -> Array:
        gain = self.claims[0].gain
        assert gain is not None
        if self.moving:
            return (x + self.frame.left_out(period, moving=True))[None]
        return gain.between(*self._phase(period).claims[0].walls).closed(x)[None]

    def _motion(self, period: int) -> Motion:
        gain = self._phase(period).claims[0].gain
        if gain is None or not self.layers[0].constrained:
            return ABSENT
        if not self.moving:
            return STILL
        (slope, intercept), (growth, discount) = gain.lines[0], self._scales[period]
        dividend_yield, rate = self.frame.yields[period], self.frame.rates[period]
        return slope * growth * discount, dividend_yield, intercept * discount, rate, math.inf

    @cached_property
    def _ripples(self) -> Ripples:
        jumps, drift = self._model.jumps, self.frame.total_drift
        assert jumps is not None
        count = jumps.intensity * self.dates[0]
        compensation = count * (float(jumps.moment(1.0)) - 1)
        travel = abs(compensation if self.moving else drift - compensation)
        only_the_strike = isinstance(self._contract, Vanilla | Digital) and self._contract.exercise == "european"
        distances = compensation - drift - np.log(self.spots) if only_the_strike and not self.drops else None
        return Ripples(jumps, count, self._diffusion_spread, travel, 2 if self._vanilla else 1, distances)

    @cached_property
    def _terms(self) -> Array:
        frame, rows, shared = self.frame, [], self.dynamics.steady
        for period, (time, rate, paid_out) in enumerate(zip(frame.middles, frame.rates, frame.yields, strict=True)):
            variance = self.dynamics.variance(self.spots, time) if shared else 1.0
            carry = (0.0, 0.0) if self.moving else (rate - paid_out, rate)
            rows.append((period in self.break_dates, variance, *carry, *self._motion(period)))
        return np.array(rows)

    @cached_property
    def _events(self) -> Events:
        periods = range(len(self.periods))
        dates = [self._date(i) if i and i not in self.break_dates else None for i in periods]
        return Events(dates, list(map(self._phase, periods)))

    def _date(self, date: int) -> Date:
        time = self.dates[date]
        in_force = tuple([claim.on(time) for claim in self._claims_at(time)])
        escrow = self.frame.left_out(min(date, len(self.periods) - 1), self.moving)
        drop = self.drops.get(time, NO_DROP)
        return Date(time, *self._scales[date], escrow, drop, self.frame.shift(date, self.moving), in_force)

    def _shares_if_tame(self) -> list[float] | None:
        (start, end), events = self.axes[0].near, len(self.periods) - len(self.break_dates)
        if not stock.is_tame(self.dynamics.spread, end - start, events):
            return None
        variances = self.dynamics.period_variances(self.frame.middles)
        pairs = [(each * part.length, part.length) for each, part in zip(variances, self.periods, strict=True)]
        total = sum([variance for variance, _ in pairs])
        return [stock.share(variance / total, length / self.dates[0]) for variance, length in pairs]

    def _find_dates(self, model: Model, expiry: float, starts: Array | None) -> None:
        times = {*self.drops, *self._changes, *(() if starts is None else starts.tolist())}
        for claim in self.claims:
            times.update(claim.exercise or (), claim.monitoring)
        dates = dates_between(expiry, times)
        bends = [*self.dynamics.breaks, *[time for curve in model.curves for time in curve.times]]
        self.uniform = not bends
        breaks = apart_from(dates, bends)
        dates = dates_between(expiry, (*dates, *breaks)) if breaks else dates
        self.set_dates(dates, () if starts is None else times, breaks, self.dynamics.singular_start)

    def _place_probes(self, starts: Array | None) -> None:
        _, period, layer, y = Probes.at_end(self.spots, self.dates, self.dynamics.state)
        self._probe_scales = np.array(self._scales[-1:])
        if starts is not None:
            period -= np.array(self.dates[::-1]).searchsorted(starts)
            self._probe_scales = np.array(self._scales)[period + 1]
        if len(self.claims) > 1:
            layer += ~self._claims_at(0.0)[1].on(0.0).has_left(self.spots)
        self._forwards = self.spots / self._probe_scales[:, 0]  # x, with any escrow
        self.probes = Probes(self._forwards - self.frame.left_out(-1, self.moving), period, layer, y)
