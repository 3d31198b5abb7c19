"""Vanillas, digitals, piecewise linear payoffs and barriers, under every model.

Where it can, x follows the forward and u is a present value. The equation is then pure diffusion, exact
for any linear payoff and at zero volatility. Otherwise x is the spot and u the price, in the contract's units.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from adaptive.engine.problem import Axis, Coefficients, End, Layer, Mesh, Probes, Problem, Settings
from adaptive.inputs.checks import snap
from adaptive.inputs.contracts import Barrier, Plain, Vanilla
from adaptive.inputs.market import Curve, accrued, forward, knots
from adaptive.inputs.models import Model
from adaptive.problems import domain
from adaptive.problems.claims import Claim, claims, money_unit, paid, spot_unit
from adaptive.problems.domain import Journey
from adaptive.problems.dynamics import dynamics
from adaptive.problems.events import NO_DROP, Date, Drop, drops, final_payoffs
from estimators import Array

WALL_REACH = 1.6  # a wall within this many reaches becomes the end of the axis; a farther one is never hit
PECLET = 1.0  # drift over the contract's life, in standard deviations, above which drift dominates


class SpotProblem(Problem):
    def __init__(
        self, contract: Plain | Barrier, model: Model, spots: Array, settings: Settings, starts: Array | None = None
    ) -> None:
        """With constant parameters, reading spots[i] at time starts[i] prices the contract of that much shorter life."""
        self.model, self.expiry = model, contract.expiry
        self.spot_unit, self.unit = spot_unit(contract), money_unit(contract)
        self.claims = claims(contract, self.spot_unit, self.unit)
        self.drops = drops(model, self.expiry, self.spot_unit)
        self.dynamics = dynamics(model, self.expiry, spots)
        self.payoffs = final_payoffs(self.claims, self.expiry, self.drops.get(self.expiry, NO_DROP))
        self.spots, self.starts = spots / self.spot_unit, 0.0 if starts is None else starts
        # The floor at zero makes a put concave below a cash dividend.
        self._convex = isinstance(contract, Vanilla) and not (
            contract.right == "put" and any(d.cash for d in self.drops.values())
        )
        self._positive = isinstance(contract, Vanilla) or self._never_pays_out()
        self._set_dates(starts)
        self._total_drift = self._drift(self.expiry)
        self._probed = Journey(float(self.spots.min()), float(self.spots.max()))
        walls = self._walls_in_reach(settings)
        self.layers = tuple(
            [Layer(self._may_stop_early(claim), *pair) for claim, pair in zip(self.claims, walls, strict=True)]
        )
        self.settings = (
            settings if settings.moving is not None else replace(settings, moving=self._should_move(settings))
        )
        self.moving = bool(self.settings.moving)
        self.steady_coefficients, self.steady_obstacle = self.dynamics.steady, not self.moving
        self._growth_at_probes, self._discount_at_probes = self._frame(self.starts)
        self._set_probes(starts)
        self.axes = (self._spot_axis(), *self.dynamics.second_axis(settings))
        self.labels = ("spot", "variance")[: len(self.axes)]

    def terminal(self, mesh: Mesh) -> list[Array]:
        x, lines, discount = mesh[0], len(mesh[1]) if len(mesh) > 1 else 1, self._frame(self.expiry)[1]
        return self._pinned(x, [payoff.rescaled(1.0, discount).on_mesh(x).repeat(lines, 0) for payoff in self.payoffs])

    def coefficients(self, mesh: Mesh, stretch: int, times: Array) -> Coefficients:
        x, middle = mesh[0], (self.dates[stretch] + self.dates[stretch + 1]) / 2
        units = times if self.dynamics.steady else self.spot_unit * self._frame(times)[0] * np.ones(len(times))
        diffusion = self.dynamics.variance(x, units, times, middle) / 2 * (x * x)[None]
        rate, drift = (0.0, 0.0) if self.moving else self._short_rates(middle)
        return Coefficients(diffusion, drift * x, rate, self.dynamics.second_factor(mesh))

    def obstacle(self, mesh: Mesh, stretch: int, times: Array) -> Array:
        gain = self.claims[0].gain
        assert gain is not None
        if not self.moving:
            return gain.closed(mesh[0])[None, None]
        (slope, intercept), (growth, discount) = gain.lines[0], self._frame(times[:, None, None])
        return slope * growth * discount * mesh[0] + intercept * discount

    def event(self, mesh: Mesh, date: int, values: list[Array]) -> list[Array]:
        return self._pinned(mesh[0], self._date(mesh, date).before(self.claims, values))

    def exercise_gain(self, mesh: Mesh, date: int, values: list[Array]) -> Array | None:
        claim, today = self.claims[0], self._date(mesh, date)
        if claim.gain is None or not claim.may_exercise(today.time) or (claim.american and today.drop == NO_DROP):
            return None
        return today.on_mesh(claim.gain)(mesh[0]) - today.held(claim, values[0])

    def quote(self, u: Array, u_x: Array, u_xx: Array, u_tau: Array) -> tuple[Array, Array, Array, Array]:
        money, per_spot = self.unit / self._discount_at_probes, 1 / (self.spot_unit * self._growth_at_probes)
        theta = -u_tau
        if self.moving:
            rate, drift = self._short_rates(0.0)
            theta = rate * u - drift * self.probes.x * u_x - u_tau
        return money * u, money * per_spot * u_x, money * per_spot * per_spot * u_xx, money * theta

    def settle(self, quotes: Array, errors: Array, exercised: NDArray[np.bool_]) -> None:
        if self._positive:
            np.maximum(quotes[0], 0.0, out=quotes[0])
        if self._convex:
            np.maximum(quotes[2], 0.0, out=quotes[2])
        for index, (claim, layer) in enumerate(zip(self.claims, self.layers, strict=True)):
            mine = self.probes.layer == index
            if claim.gain is not None and claim.may_exercise(0.0):
                stop = mine & (exercised | (quotes[0] < self.unit * claim.gain(self.spots)))
                if stop.any():
                    quotes[:, stop] = paid(claim.gain, self.spots[stop], self.spot_unit, self.unit)
            if claim.monitoring or layer.low > -math.inf or layer.high < math.inf:
                for left, beyond in zip(
                    claim.has_left(self.spots, 0.0), (claim.beyond, claim.beyond_gates), strict=True
                ):
                    if beyond is not None:
                        quotes[:, mine & left] = paid(
                            beyond, claim.outside(self.spots[mine & left]), self.spot_unit, self.unit
                        )
                        errors[:, mine & left] = 0.0

    def coordinates(self, mesh: Mesh, time: float) -> Mesh:
        return mesh[0] * (self.spot_unit * self._frame(time)[0]), *mesh[1:]

    def _drift(self, time: Any) -> Any:
        return accrued(self.model.rate, time) - accrued(self.model.dividend_yield, time)

    def _short_rates(self, time: float) -> tuple[float, float]:
        rate = forward(self.model.rate, time)
        return rate, rate - forward(self.model.dividend_yield, time)

    def _frame(self, time: Any) -> tuple[Any, Any]:
        """The spot that x = 1 stands for, and the u that a payment of 1 does."""
        if not self.moving:
            return 1.0, 1.0
        exp = math.exp if isinstance(time, float) else np.exp
        return exp(self._drift(time) - self._total_drift), exp(-accrued(self.model.rate, time))

    def _date(self, mesh: Mesh, date: int) -> Date:
        time = self.dates[date]
        return Date(mesh[0], time, *self._frame(time), self.drops.get(time, NO_DROP))

    def _pinned(self, x: Array, values: list[Array]) -> list[Array]:
        for claim, layer, u in zip(self.claims, self.layers, values, strict=True):
            if claim.beyond is not None and (x[0] <= layer.low or layer.high <= x[-1]):
                left = (x <= layer.low) | (x >= layer.high)
                u[:, left] = claim.or_exercise(claim.beyond)(claim.outside(x[left]))
        return values

    def _never_pays_out(self) -> bool:
        payoff = self.claims[0].payoff
        return payoff.lines[-1][0] >= 0 and min(payoff.ends(), default=0.0) >= -1e-12

    def _may_stop_early(self, claim: Claim) -> bool:
        """Whether exercise between dates can pay. For a vanilla it cannot if waiting earns interest."""
        rate, dividend_yield = self.model.rate, self.model.dividend_yield
        if claim.gain is None or not claim.american:
            return False
        if claim.gain.breaks or not claim.payoff.breaks or isinstance(rate, Curve) or isinstance(dividend_yield, Curve):
            return True
        earned, forgone = (dividend_yield, rate) if claim.gain.lines[0][0] > 0 else (rate, dividend_yield)
        return earned > min(forgone, 0.0)

    def _set_dates(self, starts: Array | None) -> None:
        model, times = self.model, set(self.drops)
        times.update(
            snap(time, self.expiry) for time in knots(model.rate, model.dividend_yield, getattr(model, "vol", None))
        )
        for claim in self.claims:
            times.update(claim.exercise or (), claim.monitoring)
        if starts is not None:
            times.update(starts.tolist())
        self.dates = (self.expiry, *sorted((time for time in times if 0 < time < self.expiry), reverse=True), 0.0)
        if starts is not None:
            self.quiet_dates = frozenset(range(1, len(self.dates) - 1))

    def _set_probes(self, starts: Array | None) -> None:
        stretch = np.full(len(self.spots), len(self.dates) - 2)
        if starts is not None:
            stretch -= np.array(self.dates[::-1]).searchsorted(starts)
        layer = np.zeros(len(self.spots), dtype=np.intp)
        if len(self.claims) > 1:
            layer += ~np.logical_or(*self.claims[1].has_left(self.spots, 0.0))
        self.probes = Probes(self.spots / self._growth_at_probes, stretch, layer, self.dynamics.state)

    def _legs(self, moving: bool) -> list[tuple[float, Drop]]:
        """The growth of x up to each date, and its drop on that date, in time order."""
        times, legs = self.dates[::-1], []
        for start, end in zip(times, times[1:], strict=False):
            kept, cash = self.drops.get(end, NO_DROP) if end < self.expiry else NO_DROP
            if moving:
                legs.append((1.0, Drop(kept, cash and cash * math.exp(self._total_drift - self._drift(end)))))
            else:
                legs.append((math.exp(self._drift(end) - self._drift(start)), Drop(kept, cash)))
        return legs

    def _walls_in_reach(self, settings: Settings) -> list[tuple[float, float]]:
        walls = [claim.walls for claim in self.claims]
        if not self.dynamics.lognormal or settings.everywhere or settings.moving is False or np.isinf(walls).all():
            return walls
        # Only for lognormal paths is the chance of going farther known to be nil.
        far = domain.reach(self._probed, self._legs(False), self.dynamics, WALL_REACH * settings.reach)
        if self.expiry in self.drops:
            far = domain.travel(far, [(1.0, self.drops[self.expiry])])
        return [(low if low >= far.low else -math.inf, high if high <= far.high else math.inf) for low, high in walls]

    def _should_move(self, settings: Settings) -> bool:
        """Walls, and kinks in the obstacle, must stay on nodes. So must a kink that the drift holds against the obstacle."""
        first, gain = self.layers[0], self.claims[0].gain
        if settings.transparent or any(layer.low > -math.inf or layer.high < math.inf for layer in self.layers):
            return False
        drift_dominates = abs(self._total_drift) > PECLET * self.dynamics.spread
        if gain is not None and first.constrained:
            if gain.breaks or (drift_dominates and gain.lines[0][0] * self._total_drift < 0):
                return False
            return drift_dominates or not settings.everywhere
        return drift_dominates or not self.claims[-1].monitoring

    def _spot_axis(self) -> Axis:
        settings, last, spread = self.settings, self.layers[-1], self.dynamics.spread
        x, legs, gain = self.probes.x, self._legs(self.moving), self.claims[0].gain
        probed = Journey(float(x.min()), float(x.max())) if self.moving else self._probed
        kinks = [place for payoff in self.payoffs for place in payoff.breaks]
        walls = [wall for layer in self.layers for wall in layer[1:] if 0 < wall < math.inf]
        gates = [gate for gate in self.claims[-1].gates if 0 < gate < math.inf]
        if settings.everywhere:
            probed = Journey(
                min(probed.low, *kinks, *walls, *gates, 1.0), max(probed.high, *kinks, *walls, *gates, 1.0)
            )
        low, high = domain.reach(probed, legs, self.dynamics, settings.reach)
        ends = [End.OPEN, End.OPEN]
        if settings.everywhere:
            limits = self._boundary_limits()
            low, high = (
                min(low, min(probed.low, *limits) / domain.EVERYWHERE),
                max(high, max(probed.high, *limits) * domain.EVERYWHERE),
            )
        if settings.transparent:
            margin = math.exp(max(spread, domain.LEAST_SPREAD) / 2)
            if self.payoffs[0].lines[0] == (0.0, 0.0):
                low, ends[0] = min(probed.low, 1.0) / margin, End.TRANSPARENT
            else:
                high, ends[1] = max(probed.high, 1.0) * margin, End.TRANSPARENT
        if len(self.layers) == 1 and walls:
            far = domain.reach(probed, legs, self.dynamics, WALL_REACH * settings.reach)
            if last.low >= min(low, far.low):
                low, ends[0] = last.low, End.CLOSED
            if last.high <= max(high, far.high):
                high, ends[1] = last.high, End.CLOSED

        layer = spread if self.moving else domain.boundary_layer(spread, self._total_drift)
        briefest = spread * math.sqrt(min(stretch.length for stretch in self.stretches) / self.expiry)
        features = [(wall, layer) for wall in walls] + [(gate / self._frame(0.0)[0], briefest) for gate in gates]
        if len(self.dates) > 2 and not self.quiet_dates and len(x) == 1:
            features.append(
                (float(x[0]), max(3 * spread * math.sqrt(self.dates[-2] / self.expiry), domain.LEAST_SPREAD))
            )
        features += [(kink, layer if self.layers[0].constrained else spread) for kink in kinks]
        marks = walls + list(gain.breaks if gain is not None and self.layers[0].constrained else ())
        least_cash = min((drop.cash for _, drop in legs if drop.cash), default=1.0)
        hints = kinks if self.moving else kinks + gates
        return domain.log_axis(
            domain.travel(probed, legs),
            Journey(low, high),
            (ends[0], ends[1]),
            spread,
            features,
            marks,
            hints,
            least_cash,
        )

    def _boundary_limits(self) -> list[float]:
        """Where the exercise boundary starts at expiry, if not at the strike: where interest and yield balance."""
        rate, drift = self._short_rates(self.expiry)
        balance = rate / (rate - drift) if rate != drift else 0.0
        return [min(max(balance, 1e-4), 1e4)] if balance > 0 and self.layers[0].constrained else [1.0]
