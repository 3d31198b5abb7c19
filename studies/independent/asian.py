"""The continuous arithmetic Asian call on a share with no yield, by Crank-Nicolson on Večeř's equation.

With p(t) the shares held by the portfolio that replicates the average, its value per share z obeys
u_t + ½ σ² (z - p)² u_zz = 0, and the call is worth the spot times u.
"""

from math import exp

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg import solve_banded

LOWEST = -4.0  # of z, which suits a spread of ln S up to about 0.4


def call(spot: float, strike: float, expiry: float, rate: float, vol: float, cells: int = 400) -> tuple[float, float]:
    """From `cells` for each unit of z and from twice as many, and as its accuracy the correction between them."""

    def shares(left: float) -> float:
        return (1 - exp(-rate * left)) / (rate * expiry)

    values = []
    for n in (cells, 2 * cells):
        z = np.arange(round(LOWEST * n), n + 1) / n
        u, lefts = np.maximum(z, 0.0), expiry * np.linspace(0, 1, n // 2 + 1) ** 2
        for before, after in zip(lefts, lefts[1:], strict=False):
            weight = (after - before) * (vol * (z - shares((before + after) / 2)) * n) ** 2 / 4
            weight[[0, -1]] = 0.0
            u = 2 * solve_banded((1, 1), (-np.roll(weight, 1), 1 + 2 * weight, -np.roll(weight, -1)), u) - u
        values.append(spot * float(CubicSpline(z, u)(shares(expiry) - exp(-rate * expiry) * strike / spot)))
    return values[1] + (values[1] - values[0]) / 3, abs(values[1] - values[0]) / 3
