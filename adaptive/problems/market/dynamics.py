"""What each model contributes to a problem in the spot: its diffusion, its second axis, and how far paths go."""

import math
from collections.abc import Sequence

import numpy as np

from adaptive.engine.problem import Axis, End, Mesh, SecondFactor, Settings
from adaptive.inputs.market import accrued, forward
from adaptive.inputs.models import BlackScholes, Heston, LocalVol, Model
from adaptive.mesh.charts import Root
from adaptive.problems.market.local_vol import VolFunction
from estimators import Array


class Dynamics:
    """`spread` is the standard deviation of ln S at expiry, and `tails` its counterparts far down and far up."""

    spread: float
    tails: tuple[float, float]
    steady = True  # the diffusion is constant between dates
    lognormal = False
    breaks: Sequence[float] = ()  # times at which the diffusion jumps or kinks, if not steady
    singular_start = False  # it is unbounded near time 0
    singular_walls = False  # u is not smooth where a wall meets an end of the second axis
    state = 0.0  # today's value on the second axis

    def variance(self, time: float) -> float:
        """σ² in the period around `time`, if steady. A second factor's scale multiplies it."""
        return 1.0

    def local_variance(self, spots: Array, time: float) -> Array:
        """σ² at the nodes, which stand for `spots`, if not steady."""
        raise NotImplementedError

    def second_axis(self, settings: Settings) -> tuple[Axis, ...]:
        return ()

    def second_factor(self, mesh: Mesh) -> SecondFactor | None:
        return None


class Lognormal(Dynamics):
    lognormal = True

    def __init__(self, model: BlackScholes, expiry: float) -> None:
        self._vol = model.vol
        self.spread = math.sqrt(accrued(model.vol, expiry, 2))
        self.tails = (self.spread, self.spread)

    def variance(self, time: float) -> float:
        return max(forward(self._vol, time, 2), 0.0)


class Local(Dynamics):
    steady = False

    def __init__(self, model: LocalVol, expiry: float, spots: Array, strike: float) -> None:
        self._vol = vol = model.vol if isinstance(model.vol, VolFunction) else VolFunction(model, expiry, spots, strike)
        self.breaks, self.singular_start = vol.times, vol.singular
        self.spread = float(vol.spreads(spots, self.breaks).max())
        steps = min(self.spread, 1.0) * np.arange(4.0)
        down, up = (vol.spreads(far, self.breaks) for far in (spots.min() / np.exp(steps), spots.max() * np.exp(steps)))
        self.tails = (float(down.max()), float(up.max()))

    def local_variance(self, spots: Array, time: float) -> Array:
        return self._vol.at_nodes(spots, time)


class Stochastic(Dynamics):
    """Heston. The variance axis is graded in √v, whose fluctuations are nearly Gaussian."""

    def __init__(self, model: Heston, expiry: float) -> None:
        self._model, self.state = model, model.v0
        memory = -math.expm1(-model.kappa * expiry) / model.kappa if model.kappa * expiry > 1e-12 else expiry
        self._mean = max(model.theta + (model.v0 - model.theta) * memory / expiry, 0.0)
        self._final = max(model.theta + (model.v0 - model.theta) * (1 - model.kappa * memory), 0.0)
        self._noise = model.xi * math.sqrt(memory) / 2  # the standard deviation of √v at expiry
        self.spread = math.sqrt(self._mean * expiry)
        self.singular_walls = True
        # Paths that go far do so with a raised variance, more so on the side that the correlation favours.
        self.tails = tuple(
            self.spread + 0.6 * self._noise * math.sqrt(expiry) * (1 + side * model.rho) for side in (-1, 1)
        )  # type: ignore[assignment]

    def second_axis(self, settings: Settings) -> tuple[Axis, ...]:
        start, end = sorted((math.sqrt(self.state), math.sqrt(self._final)))
        spread = max(self._noise, 0.05 * end, 1e-4)
        # Above the long-run variance the drift points inward, so the top needs no boundary data.
        top = max(end + 1.15 * settings.reach * spread, math.sqrt(self._model.theta) if self._model.kappa else 0.0)
        top = max(top, 2 * end, 1.0) if settings.everywhere else top
        return (Axis(Root(), 0.0, top, (End.CLOSED, End.OPEN), (start, end), spread, fewest=4),)

    def second_factor(self, mesh: Mesh) -> SecondFactor:
        (x, v), model = mesh, self._model
        return SecondFactor(
            v, self._mean, model.xi**2 / 2 * v, model.kappa * (model.theta - v), x, model.rho * model.xi * v
        )


def dynamics(model: Model, expiry: float, spots: Array, strike: float) -> Dynamics:
    if isinstance(model, BlackScholes):
        return Lognormal(model, expiry)
    return Local(model, expiry, spots, strike) if isinstance(model, LocalVol) else Stochastic(model, expiry)
