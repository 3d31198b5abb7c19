"""European options under Heston by Lewis's (2001) Fourier integral.

The contour is bent into a hyperbola, along which oscillation turns into decay and the trapezoid rule converges
geometrically (Boyarchenko and Levendorskii 2019). The characteristic function is in the form of Andersen and Lake
(2018), which neither crosses a branch cut nor cancels as xi vanishes.
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import exp, log, pi, sqrt

import numpy as np
from numpy.typing import NDArray
from scipy.special import expm1, exprel, log1p

from . import closed_form
from .conventions import SIGN

Complex = NDArray[np.complex128]

TOLERANCE = 1e-11  # between successive halvings, of the strike or of the cash amount
NEGLIGIBLE = 1e-16  # the contour ends where the integrand falls below this
# Which way the integrand decays depends on moneyness and correlation together, so each tilt is tried in turn.
# All stay well inside pi/4, beyond which the Gaussian part grows.
TILTS = (pi / 10, -pi / 10, 0.0, pi / 80, -pi / 80)
HALVINGS = 9


@dataclass(frozen=True)
class Heston:
    """dv = kappa (theta - v) dt + xi sqrt(v) dW from v0, where W has correlation rho with the share."""

    v0: float
    kappa: float
    theta: float
    xi: float
    rho: float

    def mean_variance(self, expiry: float) -> float:
        return self.theta + (self.v0 - self.theta) * float(exprel(-self.kappa * expiry))

    def is_deterministic(self, expiry: float) -> bool:
        return self.xi**2 * self.mean_variance(expiry) * expiry == 0

    def log_characteristic(self, u: Complex, expiry: float) -> Complex:
        """log E[(S / F)^(1/2 + iu)] for the share S at expiry and its forward F."""
        xi, rho = self.xi, self.rho
        reversion, square = self.kappa - rho * xi / 2, u**2 + 0.25
        root = np.sqrt(reversion**2 + xi**2 / 4 - 2j * reversion * rho * xi * u + xi**2 * (1 - rho**2) * u**2)
        limit = -square / (reversion - 1j * rho * xi * u + root)
        ramp = -expm1(-root * expiry) / (2 * root)
        excess = xi**2 * limit * ramp
        from_theta = self.kappa * self.theta * (limit * expiry - 2 * log1p(excess) / xi**2)
        return from_theta - self.v0 * square * ramp / (1 + excess)


def european(
    right: str, spot: float, strike: float, expiry: float, rate: float, dividend_yield: float, model: Heston
) -> float:
    """A European put or call. Raises ArithmeticError if the integral does not converge."""
    if model.is_deterministic(expiry):
        vol = sqrt(model.mean_variance(expiry))
        return closed_form.european(right, spot, strike, expiry, rate, dividend_yield, vol)
    forward = spot * exp((rate - dividend_yield) * expiry)
    mean_of_lesser = strike * _invert(lambda u: u**2 + 0.25, log(forward / strike), expiry, model)
    return exp(-rate * expiry) * ((forward if SIGN[right] > 0 else strike) - mean_of_lesser)


def cash_digital(
    right: str, spot: float, strike: float, expiry: float, rate: float, dividend_yield: float, model: Heston
) -> float:
    """Pays 1 at expiry if in the money. Raises ArithmeticError if the integral does not converge."""
    if model.is_deterministic(expiry):
        vol = sqrt(model.mean_variance(expiry))
        return closed_form.cash_digital(right, spot, strike, expiry, rate, dividend_yield, vol)
    above = _invert(lambda u: 0.5 + 1j * u, log(spot / strike) + (rate - dividend_yield) * expiry, expiry, model)
    return exp(-rate * expiry) * (above if SIGN[right] > 0 else 1 - above)


def _invert(denominator: Callable[[Complex], Complex], moneyness: float, expiry: float, model: Heston) -> float:
    """The integral of Re E[(S / K)^(1/2 + iu)] / (pi denominator(u)) over u > 0, where moneyness is log(F / K)."""

    def integrand(y: NDArray, tilt: float) -> Complex:
        u = (np.sinh(y + 1j * tilt) - np.sinh(1j * tilt)) / 2
        with np.errstate(all="ignore"):  # the wrong tilt overflows, and is then passed over
            moment = np.exp((0.5 + 1j * u) * moneyness + model.log_characteristic(u, expiry))
            return moment / denominator(u) * np.cosh(y + 1j * tilt) / (2 * pi)

    for tilt in TILTS:
        step = 0.25
        values = integrand(np.arange(0, 80, step), tilt)
        count = int(np.argmax(np.abs(values) < NEGLIGIBLE * min(1.0, abs(values[0]))))
        if count == 0 or not np.abs(values[:count]).max() * NEGLIGIBLE < TOLERANCE:
            continue  # it never decays, or grows until rounding swamps the sum
        total, agreements = step * (values[:count].sum() - values[0] / 2).real, 0
        for _ in range(HALVINGS):
            change = (step * integrand(step * (np.arange(count) + 0.5), tilt).sum().real - total) / 2
            total, step, count = total + change, step / 2, 2 * count
            agreements = agreements + 1 if abs(change) < TOLERANCE else 0
            if agreements == 2:  # one alone can be aliasing
                return float(total)
    raise ArithmeticError(f"the Fourier integral did not converge for {model}, expiry {expiry}, log(F/K) {moneyness}")
