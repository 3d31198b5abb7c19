"""The equation of vanillas, digitals, piecewise linear payoffs and barriers, under every model."""

import numpy as np

from adaptive.engine.equation import Coefficients, Equation, Layer, Times
from adaptive.mesh.axes import Mesh
from adaptive.mesh.edits import pin
from adaptive.problems.market.domain import Interval
from adaptive.problems.market.frame import DECAY, DRIFT, ESCROW, gain_motion
from adaptive.problems.market.jumps import law_of
from adaptive.problems.spot.axis import spot_axis
from adaptive.problems.spot.events import at_expiry, cross, final_payoffs
from adaptive.problems.spot.layout import Layout
from adaptive.solvers.base import Obstacle
from adaptive.solvers.steps import ABSENT
from estimators import Array


class SpotEquation(Equation):
    def __init__(self, layout: Layout, probed: Interval) -> None:
        dynamics = layout.dynamics
        payoffs = final_payoffs(layout.date(0))
        self.axes = (spot_axis(layout, probed, payoffs), *dynamics.second_axis(layout.settings))
        self.layers = layout.layers
        self.steady = (dynamics.steady or (dynamics.stepped and not layout.moving)) and not layout.escrow_on_axis
        self.uniform = not (layout.bends or layout.terms.changes or layout.escrow_on_axis)
        self.jumps = law_of(layout.jumps) if layout.jumps else None
        self._layout = layout
        self._walled = any([layer.walled for layer in self.layers])
        self._payoffs = [payoff.table() for payoff in payoffs]

    def terminal(self, mesh: Mesh) -> list[Array]:
        values = [at_expiry(mesh[0], payoff, self._layout.frame[0]) for payoff in self._payoffs]
        return self._pinned(mesh[0], 0, values) if self._walled else values

    def coefficients(self, mesh: Mesh, period: int, times: Times) -> Coefficients:
        layout, x = self._layout, mesh[0]
        times = (layout.frames.middles[period],) if self.steady else tuple(map(float, times))
        rows = [self._diffusion(x, period, time) for time in times]
        diffusion = rows[0][None] if self.steady else np.array(rows)
        drift = layout.frame[period, DRIFT] * x
        if layout.shuts_inflow:
            drift[-1 if drift[-1] > 0 else 0] = 0.0
        second = layout.dynamics.second_factor((self._risky(x, period, times[0]), *mesh[1:]))
        return Coefficients(diffusion, drift, layout.frame.item(period, DECAY), second)

    def event(self, mesh: Mesh, date: int, values: list[Array]) -> list[Array]:
        slots = np.array(values)
        cross(mesh[0], slots, self._layout.frame[date], *self._layout.event(date))
        return self._pinned(mesh[0], date, [*slots]) if self._walled else [*slots]

    def obstacle(self, mesh: Mesh, period: int) -> Obstacle:
        layout, x = self._layout, mesh[0]
        claim = layout.claims_in(period)[0]
        if claim.gain is None:
            return Obstacle(x[None], ABSENT)
        if layout.moving:
            return Obstacle(x[None], gain_motion(layout.frame[period], *claim.gain.lines[0]))
        return Obstacle(claim.gain.between(*claim.walls).closed(x)[None])

    def layers_in(self, period: int) -> tuple[Layer, ...]:
        return self._layout.layers_in(period)

    def overshoot(self, period: int) -> Array:
        return self._layout.claims_in(period)[0].overshoot().table()

    def _diffusion(self, x: Array, period: int, time: float) -> Array:
        dynamics = self._layout.dynamics
        risky = self._risky(x, period, time)
        if dynamics.steady:
            return dynamics.variance(x, time) / 2 * risky**2
        variance = dynamics.variance(self._layout.spots_at(x, period, time), time)
        return np.where(risky > 0, variance, 0.0) / 2 * risky * risky

    def _risky(self, x: Array, period: int, time: float) -> Array:
        """The part of x that diffuses."""
        if not self._layout.escrow_on_axis:
            return x
        frames = self._layout.frames
        return np.maximum(x - frames.moving[period, ESCROW] * frames.growth(time), 0.0)

    def _pinned(self, x: Array, period: int, values: list[Array]) -> list[Array]:
        """With what is paid on and beyond the walls of a period."""
        for slot, layer in enumerate(self.layers_in(period)):
            if layer.walled and (claim := self._layout.claims_in(period)[slot]).beyond:
                pin(x, values[slot], claim.on_reaching_a_wall().table(), layer.low, layer.high)
        return values
