"""Lookbacks, in the ratio of the extreme to the spot."""

import math

import numpy as np

from adaptive.engine.problem import Settings
from adaptive.inputs.checks import snap
from adaptive.inputs.contracts import Lookback
from adaptive.inputs.models import Model
from adaptive.mesh.axes import Axis, End, Mesh
from adaptive.mesh.interpolation import resample
from adaptive.mesh.splicing import splice
from adaptive.problems.market.domain import Interval, boundary_layer, log_axis
from adaptive.problems.paths.market import hinge, lognormal_reach
from adaptive.problems.paths.ratio import Ratio
from adaptive.problems.piecewise import Piecewise
from estimators import Array


class LookbackRatio(Ratio):
    """A fixed strike K is an extreme already at K: the call pays max(extreme, K) - K."""

    labels = ("extreme / spot",)

    def __init__(self, contract: Lookback, model: Model, spots: Array, settings: Settings) -> None:
        self._maximum = (contract.right == "put") == (contract.strike is None)
        self._extreme = np.maximum if self._maximum else np.minimum
        extreme = spots if contract.extreme is None else np.full(len(spots), contract.extreme)
        x = (extreme if contract.strike is None else self._extreme(extreme, contract.strike)) / spots
        watched_now = contract.fixings is None or 0 in [snap(t, contract.expiry) for t in contract.fixings[:1]]
        # Where the spot has just set a new extreme, the two move together.
        self._free = (self._extreme(x, 1.0) == x) | (not watched_now)
        super().__init__(contract, model, spots, settings, np.where(self._free, x, 1.0))
        market, expiry, self._continuous = self.market, contract.expiry, contract.fixings is None
        self._cash = 0.0 if contract.strike is None else self.sign * contract.strike * market.discount
        self._payoff = hinge(1.0, self._maximum)
        if contract.strike is not None:
            line = (-self.sign, 0.0)
            sides = ((0.0, -self.sign), line) if self._maximum else (line, (0.0, -self.sign))
            self._payoff = Piecewise((1.0,), sides) if self._watched(expiry) else Piecewise((), (line,))
        if expiry in market.drops:
            kept = market.drops[expiry].kept
            self._payoff = self._payoff.rescaled(1 / kept, kept)
            if self.may_exercise_before(expiry):
                self._payoff = self._payoff.maximum(hinge(1.0, self._maximum))
        self.axes = (self._axis(self._continuous),)

    def terminal(self, mesh: Mesh) -> list[Array]:
        return [self._payoff.on_mesh(mesh[0])]

    def carried(self, x: Array, time: float, u: Array) -> Array:
        kept = self.market.drop(time).kept
        moved = u if kept == 1 else kept * resample(x, u, x[None] / kept)
        if not self._watched(time):
            return moved
        reset = kept * resample(x, u, np.ones((1, len(x))))
        return splice(x, (reset, moved) if self._maximum else (moved, reset), (kept,))

    def quote(self, readings: Array) -> Array:
        readings[1:3] *= self._free
        quotes = super().quote(readings)
        quotes[0] += self._cash
        quotes[3] += self.market.rates[-1] * self._cash
        return quotes

    def _watched(self, time: float) -> bool:
        return self._continuous or time in self.market.fixings

    def _axis(self, continuous: bool) -> Axis:
        x = self.probes.x
        start = Interval(float(self._extreme(x.min(), 1.0) if continuous else x.min()), float(x.max()))
        centre, (low, high) = lognormal_reach(start, self.swings, self.spread, self.settings)
        ends = (End.OPEN, End.OPEN)
        if low <= 1.0 if self._maximum else high >= 1.0:
            # Paths that reach a new extreme start again from 1.
            restarted = Interval(min(start.low, 1.0), max(start.high, 1.0))
            low, high = lognormal_reach(restarted, self.swings, self.spread, self.settings)[1]
            centre = Interval(*(float(self._extreme(end, 1.0)) for end in centre)) if continuous else centre
            if continuous:
                low, high, ends = (
                    (1.0, high, (End.REFLECTING, End.OPEN)) if self._maximum else (low, 1.0, (End.OPEN, End.REFLECTING))
                )
        briefest = math.sqrt(min(period.length for period in self.periods) / self.dates[0])
        drift = float(np.abs(self.market.drifts) @ self.market.lengths)
        width = min(boundary_layer(self.spread, drift), briefest * self.spread)
        return log_axis(centre, Interval(low, high), ends, self.spread, [(1.0, width)], required=[1.0])
