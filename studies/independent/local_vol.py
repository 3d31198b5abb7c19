"""Europeans under local volatility: a surface whose prices are known, and Crank-Nicolson for any other."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from math import ceil, log, sqrt
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg import solve_banded

from . import closed_form
from .conventions import SIGN, Array


@dataclass(frozen=True)
class Ssvi:
    """Gatheral and Jacquier's surface of implied variance, with a flat `vol` at the money and a power-law skew.

    Called with spots and a time, it gives Dupire's local volatility, which is unbounded as the time falls to 0.
    """

    spot: float
    drift: float
    vol: float
    rho: float
    eta: float
    gamma: float

    def variance(self, moneyness: Any, time: Any) -> Any:
        """Total implied variance at ln(strike / forward). Either may be complex."""
        at_the_money = self.vol**2 * time
        skewed = self.eta * at_the_money**-self.gamma * moneyness
        return at_the_money / 2 * (1 + self.rho * skewed + np.sqrt(1 + skewed * (2 * self.rho + skewed)))

    def european(self, right: str, strike: float, expiry: float, rate: float) -> float:
        implied = sqrt(self.variance(log(strike / self.spot) - self.drift * expiry, expiry) / expiry)
        return closed_form.european(right, self.spot, strike, expiry, rate, rate - self.drift, implied)

    def __call__(self, spots: Array, time: float) -> Array:
        k, tiny = np.log(spots / self.spot) - self.drift * time, 1e-30
        shifted = self.variance(k + 1j * tiny, time)  # a complex step differentiates without cancelling
        w, slope, growth = shifted.real, shifted.imag / tiny, self.variance(k, time + 1j * tiny).imag / tiny
        skew = self.eta * (self.vol**2 * time) ** -self.gamma
        bend = self.vol**2 * time * skew**2 * (1 - self.rho**2) / 2 / (1 + skew * k * (2 * self.rho + skew * k)) ** 1.5
        density = (1 - k * slope / w / 2) ** 2 - slope**2 * (4 + w) / (16 * w) + bend / 2
        return np.sqrt(growth / density)


def crank_nicolson(
    right: str, spot: float, strike: float, expiry: float, rate: float, vol: Any, cell: float, dates: Sequence[float]
) -> tuple[float, float]:
    """The price from even cells of `cell` and of half that, and as its accuracy the distance between the two.

    The strike and any kink of `vol` in the spot must be multiples of `cell`, and any break in time among `dates`.
    """
    values = []
    for h in (cell, cell / 2):
        s = h * np.arange(round(5 * strike / cell) * round(cell / h) + 1)
        u = np.maximum(SIGN[right] * (s - strike), 0.0)
        for start, end in pairwise(sorted({0.0, expiry, *(expiry - date for date in dates if 0 < date < expiry)})):
            # In the root of the time to expiry, so that the first steps are short enough for the kink.
            steps = ceil(2 * (sqrt(end) - sqrt(start)) * strike / cell) * round(cell / h)
            for before, after in pairwise(np.linspace(sqrt(start), sqrt(end), steps + 1) ** 2):
                diffusion, drift = (vol(s, expiry - (before + after) / 2) * s / h) ** 2 / 2, rate * s / h / 2
                diffusion[-1] = 0.0
                lower, upper = diffusion - drift, diffusion + drift
                lower[-1], upper[-1] = -2 * drift[-1], 0.0
                bands = np.array((np.roll(upper, 1), -lower - upper - rate, np.roll(lower, -1))) * (before - after) / 2
                bands[1] += 1.0
                u = 2 * solve_banded((1, 1), bands, u) - u
        values.append(float(CubicSpline(s, u)(spot)))
    return values[1] + (values[1] - values[0]) / 3, abs(values[1] - values[0]) / 3
