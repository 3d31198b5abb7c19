"""What each model contributes to a problem in the spot: its diffusion, its second axis, and how far paths go."""

import math

import numpy as np

from adaptive.engine.charts import Root
from adaptive.engine.problem import Axis, End, Mesh, SecondFactor, Settings
from adaptive.errors import InvalidInput
from adaptive.inputs.market import accrued, forward
from adaptive.inputs.models import BlackScholes, Heston, LocalVol, Model
from estimators import Array


class Dynamics:
    """`spread` is the standard deviation of ln S at expiry, and `tails` its counterparts far down and far up."""

    spread: float
    tails: tuple[float, float]
    steady = True  # the diffusion is constant between dates
    lognormal = False
    singular_walls = False  # u is not smooth where a wall meets an end of the second axis
    state = 0.0  # today's value on the second axis

    def variance(self, time: float) -> float:
        """σ² in the stretch around `time`, if steady. A second factor's scale multiplies it."""
        return 1.0

    def local_variance(self, spots: Array, time: float) -> Array:
        """σ² if not steady."""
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
    HIGHEST = 1e6  # a power-law volatility grows without bound toward zero, where it no longer matters

    def __init__(self, model: LocalVol, expiry: float, spots: Array) -> None:
        self._vol = model.vol
        times = expiry * (np.arange(8) + 0.5) / 8

        def spread(places: Array) -> float:
            return math.sqrt(
                expiry * np.mean([self._checked(places, time) ** 2 for time in times.tolist()], axis=0).max()
            )

        self.spread = spread(spots)
        steps = min(self.spread, 1.0) * np.arange(4.0)
        self.tails = (spread(spots.min() * np.exp(-steps)), spread(spots.max() * np.exp(steps)))

    def local_variance(self, spots: Array, time: float) -> Array:
        # At zero the diffusion vanishes whatever the volatility, so the function is never asked about it.
        return self._checked(np.maximum(spots, spots[1] / 2) if spots[0] == 0 else spots, max(float(time), 0.0)) ** 2

    def _checked(self, spots: Array, time: float) -> Array:
        try:
            vols = np.broadcast_to(np.asarray(self._vol(spots.copy(), time), dtype=float), spots.shape)
        except (TypeError, ValueError) as error:
            raise InvalidInput(
                f"vol must take (spot array, time) and return a volatility for each spot, but: {error}"
            ) from error
        bad = np.flatnonzero(~(np.isfinite(vols) & (vols >= 0)))
        if len(bad):
            raise InvalidInput(
                f"vol({spots[bad[0]]:.6g}, {time:.6g}) must be a finite number of at least 0, not {vols[bad[0]]}"
            )
        return np.minimum(vols, self.HIGHEST)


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


def dynamics(model: Model, expiry: float, spots: Array) -> Dynamics:
    if isinstance(model, BlackScholes):
        return Lognormal(model, expiry)
    return Local(model, expiry, spots) if isinstance(model, LocalVol) else Stochastic(model, expiry)
