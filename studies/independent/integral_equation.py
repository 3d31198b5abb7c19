"""American puts and calls under Black-Scholes from the integral equation for the exercise boundary.

Andersen, Lake and Offengenden (2016), "High-performance American option pricing", with their fixed point B.
"""

from functools import cache, lru_cache
from math import isfinite, log, pi

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from scipy.special import ndtr, roots_legendre

from .closed_form import european
from .conventions import SIGN, Array

ROUNDING = 1e-11  # of the strike: the least accuracy ever claimed


def american(
    right: str,
    spot: float,
    strike: float,
    expiry: float,
    rate: float,
    dividend_yield: float,
    vol: float,
    size: int = 32,
) -> tuple[float, float]:
    """The price with `size` Chebyshev intervals, and as its accuracy the distance from that with half as many."""
    if SIGN[right] > 0:  # McDonald and Schroder's symmetry
        spot, strike, rate, dividend_yield = strike, spot, dividend_yield, rate
    if dividend_yield < rate < 0:
        raise ValueError("these negative rates give two exercise boundaries: use a tree")
    if vol <= 0 or expiry <= 0:
        raise ValueError("volatility and expiry must be positive")
    if rate <= 0 and rate <= dividend_yield:
        return european("put", spot, strike, expiry, rate, dividend_yield, vol), ROUNDING * strike
    coarse, fine = (_UnitPut(expiry, rate, dividend_yield, vol, n).price(spot / strike) for n in (size // 2, size))
    if not isfinite(fine - coarse):
        raise ArithmeticError("the fixed point for the exercise boundary diverged")
    return strike * fine, strike * (abs(fine - coarse) + ROUNDING)


def exercise_boundary(
    right: str, strike: float, expiry: float, rate: float, dividend_yield: float, vol: float, times: Array
) -> tuple[Array, Array]:
    """The boundary at each of `times`, and as its accuracy the distance from that with half as many intervals."""
    rate, dividend_yield = (dividend_yield, rate) if SIGN[right] > 0 else (rate, dividend_yield)
    if rate <= 0:
        raise ValueError("these rates give no single exercise boundary")
    puts = (_UnitPut(expiry, rate, dividend_yield, vol, size) for size in (16, 32))
    coarse, fine = (strike * np.exp(-SIGN[right] * put.log_boundary(np.sqrt(1 - times / expiry))) for put in puts)
    return fine, np.abs(fine - coarse)


@lru_cache(maxsize=16)
class _UnitPut:
    """The put with strike 1. The unknown is the depth log(limit / boundary) at each node, zero at expiry."""

    def __init__(self, expiry: float, rate: float, dividend_yield: float, vol: float, size: int) -> None:
        self.market, self.size = (expiry, rate, dividend_yield, vol), size
        self.log_limit = log_limit = log(rate / dividend_yield) if dividend_yield > rate else 0.0
        nodes = np.cos(pi * np.arange(size + 1) / size)
        self.to_coefficients = np.linalg.inv(chebvander(nodes, size))[:, :-1]
        roots = (1 + nodes[:-1, None]) / 2  # sqrt(time left / expiry), in which the squared depth is nearly smooth
        sines, weights = _quadrature(2 * size)
        left, to_points = expiry * roots**2, self.interpolation(roots * sines)
        depth = np.zeros(size)
        for _ in range(4 * size):  # tied to the size, so that the accuracy also shows a slow iteration
            later_depth = np.sqrt(np.maximum(to_points @ depth**2, 0))
            bond, share = self.legs(log_limit - depth, left[:, 0], 1)
            bonds, shares = self.legs(later_depth - depth[:, None], left * (1 - sines**2), 1)
            boundary = (bond + rate * (left * bonds) @ weights) / (share + dividend_yield * (left * shares) @ weights)
            depth = np.maximum(log_limit - np.log(boundary), 0)
        self.depth = depth

    def interpolation(self, roots: Array) -> Array:
        return chebvander(2 * roots - 1, self.size) @ self.to_coefficients

    def legs(self, log_ratio: Array, wait: Array, sign: int) -> tuple[Array, Array]:
        """Discounted N(sign d2) and N(sign d1)."""
        _, rate, dividend_yield, vol = self.market
        deviation = vol * np.sqrt(wait)
        d1 = (log_ratio + (rate - dividend_yield) * wait) / deviation + deviation / 2
        return np.exp(-rate * wait) * ndtr(sign * (d1 - deviation)), np.exp(-dividend_yield * wait) * ndtr(sign * d1)

    def log_boundary(self, roots: Array) -> Array:
        return self.log_limit - np.sqrt(np.maximum(self.interpolation(roots) @ self.depth**2, 0))

    def price(self, spot: float) -> float:
        expiry, rate, dividend_yield, _ = self.market
        if log(spot) <= self.log_limit - self.depth[0]:
            return 1 - spot
        sines, weights = _quadrature(16 * self.size)  # at low volatility this integrand has a sharp front
        bonds, shares = self.legs(log(spot) - self.log_boundary(sines), expiry * (1 - sines**2), -1)
        premium = expiry * float((rate * bonds - dividend_yield * spot * shares) @ weights)
        return european("put", spot, 1.0, *self.market) + premium


@cache
def _quadrature(count: int) -> tuple[Array, Array]:
    """Sines and weights for an integral over t = sin^2 in (0, 1), which removes the square roots at both ends."""
    points, weights = roots_legendre(count)
    angles = pi / 4 * (points + 1)
    return np.sin(angles), pi / 4 * weights * np.sin(2 * angles)
