"""Local-volatility dynamics."""

from dataclasses import replace

import numpy as np

from adaptive.inputs.models import LocalVol, Model, ShiftedVol
from adaptive.problems.market.dynamics import Dynamics, dynamics_of
from adaptive.problems.market.vol_function import VolFunction
from estimators import Array

MILD = 5.0  # the most that σ far out exceeds that at the spot by, as a factor, on an index's steep skew


@dynamics_of(LocalVol)
class Local(Dynamics):
    def __init__(self, model: LocalVol, expiry: float, spots: Array, strike: float) -> None:
        self._vol = vol = _scanned(model, expiry, spots, strike)
        self.breaks, self.singular_start = vol.times, vol.singular
        self.stepped, self._places = vol.stepped, np.append(spots, strike)
        self.cliffs = [spot / strike for spot in vol.cliffs]
        self.narrows = [(spot / strike, width) for spot, width in vol.narrows]
        self.spread = float(vol.spreads(spots, self.breaks).max())
        steps = min(self.spread, 1.0) * np.arange(4.0)
        down, up = (vol.spreads(far, self.breaks) for far in (spots.min() / np.exp(steps), spots.max() * np.exp(steps)))
        self.tails = (float(down.max()), float(up.max()))
        self.mild = self.stepped and not (self.cliffs or self.narrows) and max(self.tails) <= MILD * self.spread

    def variance(self, spots: Array, time: float) -> Array:
        return self._vol.at_nodes(spots, time)

    def period_variances(self, times: list[float]) -> list[float]:
        return [float(self._vol.variance(self._places, time).mean()) for time in times]

    @classmethod
    def prepared(cls, model: Model, expiry: float, spots: Array, strike: float) -> Model:
        assert isinstance(model, LocalVol)
        return replace(model, vol=_scanned(model, expiry, spots, strike))


def _scanned(model: LocalVol, expiry: float, spots: Array, strike: float) -> VolFunction:
    if isinstance(model.vol, ShiftedVol):  # a shift moves no break
        return _scanned(replace(model, vol=model.vol.vol), expiry, spots, strike).shifted(model.vol.shift)
    return model.vol if isinstance(model.vol, VolFunction) else VolFunction(model, expiry, spots, strike)
