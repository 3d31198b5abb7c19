"""Options under jumps: Lewis (2001) by Fourier, Merton (1976) by series, and Kou and Wang (2003) for a first touch."""

from dataclasses import dataclass
from math import exp, log, pi, sqrt
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial
from scipy.special import comb
from scipy.stats import poisson

from . import closed_form
from .conventions import SIGN
from .heston import Heston

STEP = 0.1  # of the trapezoid rule; the nearest pole is ½ away, which leaves exp(-π / STEP)
MOST_POINTS = 2**21


@dataclass(frozen=True)
class Merton:
    intensity: float
    mean: float
    std: float

    def exponent(self, z: Any) -> Any:
        """log E exp(z Σ jumps) for each year, not compensated."""
        return self.intensity * (np.exp(self.mean * z + self.std**2 * z**2 / 2) - 1)


@dataclass(frozen=True)
class Kou:
    intensity: float
    p_up: float
    rate_up: float
    rate_down: float

    def exponent(self, z: Any) -> Any:
        return self.intensity * z * (self.p_up / (self.rate_up - z) - (1 - self.p_up) / (self.rate_down + z))


def european(
    right: str,
    spot: float,
    strike: float,
    expiry: float,
    rate: float,
    dividend_yield: float,
    diffusion: float | Heston,
    jumps: Merton | Kou,
    digital: bool = False,
) -> float:
    """A put or call, or a `digital` that pays 1. Raises ArithmeticError if too little diffuses for the integral."""

    def diffused(u: Any) -> Any:
        if isinstance(diffusion, Heston) and not diffusion.is_deterministic(expiry):
            return diffusion.log_characteristic(u + 0j, expiry)
        variance = diffusion.mean_variance(expiry) if isinstance(diffusion, Heston) else diffusion**2
        return -variance * expiry * (u**2 + 0.25) / 2

    count, forward = 256, spot * exp((rate - dividend_yield) * expiry)
    while diffused(STEP * count).real > -30:
        if (count := 2 * count) > MOST_POINTS:
            raise ArithmeticError("the Fourier integral does not decay")
    z = 0.5 + 1j * (u := STEP * (np.arange(count) + 0.5))
    moments = np.exp(z * log(forward / strike) + diffused(u) + expiry * (jumps.exponent(z) - z * jumps.exponent(1.0)))
    integral = STEP / pi * float((moments / (z if digital else u**2 + 0.25)).real.sum())
    if digital:
        return exp(-rate * expiry) * (integral if SIGN[right] > 0 else 1 - integral)
    return exp(-rate * expiry) * ((forward if SIGN[right] > 0 else strike) - strike * integral)


def merton_series(
    right: str, spot: float, strike: float, expiry: float, rate: float, dividend_yield: float, vol: float, jumps: Merton
) -> float:
    expected, total = jumps.intensity * expiry, 0.0
    for n in range(int(2 * expected + 12 * sqrt(expected) + 30)):
        moved = spot * exp(n * (jumps.mean + jumps.std**2 / 2) - expiry * jumps.exponent(1.0))
        wider = sqrt(vol**2 + n * jumps.std**2 / expiry)
        total += poisson.pmf(n, expected) * closed_form.european(
            right, moved, strike, expiry, rate, dividend_yield, wider
        )
    return float(total)


def one_touch(
    right: str, spot: float, level: float, expiry: float, rate: float, dividend_yield: float, vol: float, jumps: Kou
) -> float:
    """Pays 1 when the spot first reaches or jumps over `level`, which is above it for a call.

    The Laplace transform is inverted by Abate and Whitt's (1995) Euler summation, to about 1e-8.
    """
    sign, z = SIGN[right], Polynomial([0, 1])
    distance, drift = sign * log(level / spot), sign * (rate - dividend_yield - vol**2 / 2 - jumps.exponent(1.0))
    toward, away = (jumps.rate_up, jumps.rate_down)[::sign]
    chance = jumps.p_up if sign > 0 else 1 - jumps.p_up
    jumping = jumps.intensity * z * (chance * (away + z) - (1 - chance) * (toward - z))

    def transform(s: complex) -> complex:
        roots = ((drift * z + vol**2 * z**2 / 2 - s - rate) * (toward - z) * (away + z) + jumping).roots()
        first, second = sorted(roots, key=lambda root: root.real)[2:]
        terms = (toward - first) * second * np.exp(-distance * first) + (second - toward) * first * np.exp(
            -distance * second
        )
        return complex(terms / (toward * (second - first)) / s)

    damping, plain, averaged = 20.0, 40, 15
    series = [(-1) ** k * transform((damping / 2 + 1j * pi * k) / expiry).real for k in range(plain + averaged + 1)]
    sums = (np.cumsum(series) - series[0] / 2)[plain:]
    return exp(damping / 2) / expiry * float(comb(averaged, np.arange(averaged + 1)) @ sums) / 2**averaged
