"""Seeded, antithetic paths of a share under Black-Scholes, local volatility or Heston."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from math import exp, sqrt

import numpy as np
from numpy.typing import NDArray
from scipy.special import exprel, log_ndtr

from .conventions import Array
from .heston import Heston

LocalVol = Callable[[Array, float], Array]
Dividends = Sequence[tuple[float, float]]

TINY = 1e-200  # stands for zero where a logarithm or a quotient follows
SWITCH = 1.5  # Andersen's threshold between the quadratic and the exponential law


@dataclass(frozen=True)
class Paths:
    """One batch, indexed by time and then path. The second half of the paths mirrors the first.

    A dividend's date appears twice, before the drop and after it.
    """

    times: Array
    spots: Array
    variances: Array  # Heston's state, and zero under the other models
    step_variances: Array  # of the log-spot over each step, for Brownian bridges
    martingale: Array  # the growth by expiry without drift or dividends, whose mean is 1
    rate: float
    seed: int  # for payoffs that draw numbers of their own

    @property
    def discounts(self) -> Array:
        return np.exp(-self.rate * self.times)

    def rows(self, dates: Sequence[float]) -> NDArray[np.intp]:
        """The row of each date, after any dividend on it."""
        rows = np.searchsorted(self.times, np.asarray(dates) + 1e-12) - 1
        if not np.allclose(self.times[rows], dates, rtol=0, atol=1e-12):
            raise ValueError("every fixing or monitoring date must be among the simulated dates")
        return rows


def simulate(
    spot: float,
    expiry: float,
    rate: float,
    dividend_yield: float,
    model: float | LocalVol | Heston,
    *,
    steps: int = 1,
    dates: Sequence[float] = (),
    cash_dividends: Dividends = (),
    proportional_dividends: Dividends = (),
    pairs: int = 10_000,
    batches: int = 10,
    seed: int = 0,
) -> Iterator[Paths]:
    """Yield batches, one at a time to bound memory, on `steps` equal steps with `dates` and dividend dates added.

    `model` is a volatility (exact), a function vol(spots, time) (Euler in logs, with a bias of first order), or
    Heston. Dividends are (time, amount) and (time, fraction); on a shared date the fraction goes first.
    """
    drops = [(time, fraction, 0.0) for time, fraction in proportional_dividends if 0 < time <= expiry]
    drops += [(time, 0.0, amount) for time, amount in cash_dividends if 0 < time <= expiry]
    stops = np.unique([*np.linspace(0, expiry, steps + 1), *dates, *(time for time, _, _ in drops)])
    if stops[0] < 0 or stops[-1] > expiry + 1e-12:
        raise ValueError("dates must lie between now and expiry")
    events = sorted([(time, 0.0, 0.0) for time in stops] + drops, key=lambda event: event[0])
    times = np.array([time for time, _, _ in events])
    random = np.random.default_rng(seed)

    def normals() -> Array:
        half = random.standard_normal(pairs)
        return np.concatenate((half, -half))

    for _ in range(batches):
        spots, variances, step_variances = (np.zeros((len(times), 2 * pairs)) for _ in range(3))
        spots[0], martingale = spot, np.ones(2 * pairs)
        if isinstance(model, Heston):
            variances[0] = model.v0
        for row, (time, fraction, amount) in enumerate(events[1:]):
            dt = time - times[row]
            if isinstance(model, Heston):
                variances[row + 1], step_variances[row], shock = _heston_step(model, variances[row], dt, normals)
            else:
                vol = model(spots[row], time - dt / 2) if callable(model) else model
                step_variances[row] = vol**2 * dt
                shock = vol * sqrt(dt) * normals() - step_variances[row] / 2
            growth = np.exp(shock)
            martingale *= growth
            grown = spots[row] * growth * exp((rate - dividend_yield) * dt)
            spots[row + 1] = np.maximum(grown * (1 - fraction) - amount, TINY)
        yield Paths(times, spots, variances, step_variances[:-1], martingale, rate, int(random.integers(2**63)))


def _heston_step(model: Heston, variance: Array, dt: float, normals: Callable[[], Array]) -> tuple[Array, Array, Array]:
    """Andersen's (2008) QE step with martingale correction: the next variance, its integral, and the log-return."""
    kappa, theta, xi, rho = model.kappa, model.theta, model.xi, model.rho
    decay, span = exp(-kappa * dt), dt * exprel(-kappa * dt)
    mean = np.maximum(variance * decay + theta * kappa * span, TINY)
    if xi * dt < 1e-12:  # the variance does not diffuse, and the formulas below would be 0/0
        integral = (variance + mean) * dt / 2
        return mean, integral, np.sqrt(integral) * normals() - integral / 2
    psi = np.maximum(xi**2 * span * (variance * decay + theta * kappa * span / 2) / mean / mean, 1e-30)
    slope = rho / xi * (1 + kappa * dt / 2) - rho**2 * dt / 4  # of the log-return's exponent in the next variance
    z, quadratic = normals(), psi <= SWITCH
    following, log_moment = np.empty_like(mean), np.empty_like(mean)

    inverse = 2 / psi[quadratic]
    b2 = inverse - 1 + np.sqrt(inverse * (inverse - 1))
    a = mean[quadratic] / (1 + b2)
    following[quadratic] = a * (np.sqrt(b2) + z[quadratic]) ** 2
    positive = 2 / (psi[~quadratic] + 1)
    scale = mean[~quadratic] / positive
    following[~quadratic] = scale * np.maximum(np.log(positive) - log_ndtr(-z[~quadratic]), 0)

    if np.any(2 * slope * a >= 1) or np.any(slope * scale >= 1):
        raise ValueError("the martingale correction does not exist for so long a step: take more steps")
    log_moment[quadratic] = slope * a * b2 / (1 - 2 * slope * a) - np.log1p(-2 * slope * a) / 2
    log_moment[~quadratic] = np.log1p(positive * slope * scale / (1 - slope * scale))
    integral = (variance + following) * dt / 2
    own = (1 - rho**2) * integral
    return following, integral, slope * following - log_moment + np.sqrt(own) * normals() - own / 2
