"""Puts under Heston by finite differences on fixed sinh meshes, extrapolated from three of them.

With the strike as the unit and t the time to expiry, u_t = (A_sv + A_s + A_v) u + λ, where λ ≥ 0 holds an American put
on its payoff. Steps are modified Craig-Sneyd ADI with λ lagged, and grow as n², since the solution moves as √t.
"""

from math import asinh
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.interpolate import RectBivariateSpline
from scipy.linalg import solve_banded

from .heston import Heston

# These suit a spread of ln S up to about 0.3; the error estimate does not see the ends.
TOP_SPOT, TOP_VARIANCE = 4.0, 3.0
SPOT_WIDTH, VARIANCE_WIDTH = 0.1, 0.1  # cells are nearly even this close to the strike, and to zero variance
CELLS_TO_STRIKE, VARIANCE_CELLS = 10, 6  # at level 1
STEPS = 120  # at level 1; many, since lagging λ leaves an error of lower order, which is not extrapolated away
IMPLICIT = 1 / 3  # the least weight that is stable with a mixed term


class Extrapolated(NamedTuple):
    """Prices, with a row for each variance and a column for each spot, and an estimate of their largest error."""

    values: NDArray
    error: float


def put(
    spots: NDArray,
    variances: NDArray,
    strike: float,
    expiry: float,
    rate: float,
    model: Heston,
    american: bool,
    level: int,
) -> Extrapolated:
    """Richardson's value from `level` times 2 and 4. Its error is the change from that of `level` times 1 and 2.

    `variances` stand in for the model's v0. They and `spots` must rise.
    """
    x, found = spots / strike, []
    for factor in (1, 2, 4):
        s, v = _mesh(level * factor)
        u = _solve(s, v, STEPS * level * factor, expiry, rate, model, american)
        found.append(RectBivariateSpline(v, s, u)(variances, x))
    # Splines ring beside the free boundary, so a point whose whole cell is exercised takes the payoff.
    held = RectBivariateSpline(v, s, 1.0 * (u != 1 - s), kx=1, ky=1)(variances, x) > 0
    coarse, middle, fine = strike * np.where(held, found, 1 - x)
    rough, values = middle + (middle - coarse) / 3, fine + (fine - middle) / 3
    return Extrapolated(values, float(np.abs(values - rough).max()))


def _mesh(level: int) -> tuple[NDArray, NDArray]:
    """Spots from zero, with a node on the strike, and variances from zero."""
    pitch = asinh(1 / SPOT_WIDTH) / CELLS_TO_STRIKE
    above = round(asinh((TOP_SPOT - 1) / SPOT_WIDTH) / pitch)
    s = 1 + SPOT_WIDTH * np.sinh(pitch / level * np.arange(-CELLS_TO_STRIKE * level, above * level + 1))
    v = VARIANCE_WIDTH * np.sinh(np.linspace(0, asinh(TOP_VARIANCE / VARIANCE_WIDTH), VARIANCE_CELLS * level + 1))
    return s, v


def _derivatives(x: NDArray) -> tuple[Any, Any]:
    """Matrices of the first and second derivative. At the ends the first is one-sided and the second is zero."""
    below, above = np.diff(x)[:-1], np.diff(x)[1:]
    first, second = np.zeros((2, len(x), len(x)))
    i = np.arange(1, len(x) - 1)
    second[i, i - 1], second[i, i + 1] = 2 / (below * (below + above)), 2 / (above * (below + above))
    first[i, i - 1], first[i, i + 1] = -above / 2 * second[i, i - 1], below / 2 * second[i, i + 1]
    first[0, 1], first[-1, -2] = 1 / below[0], -1 / above[-1]
    return tuple(sparse.csr_array(matrix - np.diag(matrix.sum(axis=1))) for matrix in (first, second))


def _bands(matrix: Any) -> NDArray:
    """A tridiagonal matrix as `solve_banded` takes it."""
    return np.array([np.r_[0, matrix.diagonal(1)], matrix.diagonal(), np.r_[matrix.diagonal(-1), 0]])


def _solve(s: NDArray, v: NDArray, steps: int, expiry: float, rate: float, model: Heston, american: bool) -> NDArray:
    """Today's u, with a row for each variance."""
    (d_s, d_ss), (d_v, d_vv), diag = _derivatives(s), _derivatives(v), sparse.diags_array
    lines = sparse.eye_array(len(v))
    a_s = sparse.kron(diag(v / 2), diag(s * s) @ d_ss) + sparse.kron(lines, rate * (diag(s) @ d_s - diag(s**0)))
    a_v = diag(model.xi**2 * v / 2) @ d_vv + diag(model.kappa * (model.theta - v)) @ d_v
    a_sv = sparse.kron(diag(model.rho * model.xi * v) @ d_v, diag(s) @ d_s, format="csr")
    whole = (a_sv + a_s + sparse.kron(a_v, sparse.eye_array(len(s)))).tocsr()
    along, across, identity = _bands(a_s), _bands(a_v), np.array([[0.0], [1.0], [0.0]])

    def implicit(change: NDArray, step: float) -> NDArray:
        """(1 - θ k A_v)⁻¹ (1 - θ k A_s)⁻¹ change."""
        change = solve_banded((1, 1), identity - IMPLICIT * step * along, change)
        return solve_banded((1, 1), identity - IMPLICIT * step * across, change.reshape(len(v), -1)).ravel()

    payoff = np.tile(np.maximum(1 - s, 0), len(v))
    u, multiplier = payoff.copy(), np.zeros(len(payoff))
    for step in np.diff(expiry * np.linspace(0, 1, steps + 1) ** 2):
        explicit = step * (whole @ u + multiplier)
        guess = implicit(explicit, step)
        u += implicit(explicit + step * (IMPLICIT * (a_sv @ guess) + (0.5 - IMPLICIT) * (whole @ guess)), step)
        if american:
            free = u - step * multiplier
            u, multiplier = np.maximum(free, payoff), np.maximum(payoff - free, 0) / step
    return u.reshape(len(v), -1)
