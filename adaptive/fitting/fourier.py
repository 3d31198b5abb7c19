"""European options under Heston, with or without jumps, by Lewis's integral.

With x = ln(F/K), z = 1/2 + iu and M(z) = E[(S/F)^z],

    E[min(S, K)] / K = 1/π ∫ Re e^(zx) M(z) / (u² + 1/4) du,   over u > 0.

The rule is Filon's. On panels that widen geometrically, M / (u² + 1/4) is taken as a polynomial, and its product with
e^(iux) is integrated exactly. So the nodes need not follow the waves, and the weights depend on no parameter.
"""

import cmath

import numpy as np
from numpy.polynomial import legendre
from scipy.special import spherical_jn

from adaptive.books.running.columns import Indices
from adaptive.inputs.models import Heston
from estimators import Array
from estimators.jit import inner_kernel, sum_kernel

PANEL_NODES = 16
FIRST_PANEL = 0.5  # the distance of the poles from the contour
OCTAVES = 18  # out to u = 131,072, where M has died away even for an hour at 5% volatility
SPENT = 1e-17  # a panel whose integrand is below this ends the sum
SERIES_BELOW = 1e-3  # where four terms of a series are exact, and the closed form would cancel


class Fourier:
    """Options with these `moneyness`, F/K, and `expiries`. A `finer` rule has that many panels to an octave."""

    def __init__(self, moneyness: Array, expiries: Array, finer: int = 1) -> None:
        self._moneyness = moneyness
        self._times, self._time_of = np.unique(expiries, return_inverse=True)
        edges = np.append(0.0, FIRST_PANEL * 2 ** (np.arange(finer * (OCTAVES + finer - 1) + 1) / finer))
        middles, halves = (edges[1:] + edges[:-1]) / 2, np.diff(edges) / 2
        points, shares = legendre.leggauss(PANEL_NODES)
        self._nodes = (middles[:, None] + halves[:, None] * points).ravel()

        # From values at the points to Legendre coefficients, and on by ∫ P_n(s) e^(iws) ds = 2 i^n j_n(w).
        orders, x = np.arange(PANEL_NODES), np.log(moneyness)[:, None]
        projection = ((2 * orders + 1) * 1j**orders)[:, None] * legendre.legvander(points, PANEL_NODES - 1).T * shares
        waves = spherical_jn(orders, np.abs(x * halves)[..., None]) * np.where(x < 0, -1, 1)[..., None] ** orders
        factors = halves * np.exp((0.5 + 1j * middles) * x) / np.pi
        self._weights = (factors[..., None] * (waves @ projection)).reshape(len(x), -1)

    def time_values(self, model: Heston) -> Array:
        """Undiscounted, and per unit of strike."""
        z, from_jumps = 0.5 + 1j * self._nodes, np.zeros(len(self._nodes), complex)
        if jumps := model.jumps:
            from_jumps += jumps.intensity * (jumps.moment(z) - 1 - z * (jumps.moment(1.0) - 1))
        terms = (model.v0, model.kappa, model.theta, model.xi, model.rho)
        lesser = _integrate(self._nodes, self._weights, self._times, self._time_of, terms, from_jumps)
        return np.minimum(self._moneyness, 1.0) - lesser


@inner_kernel
def _log_moment(u: float, time: float, terms: tuple[float, ...]) -> complex:
    """ln M(1/2 + iu), arranged to stay on the logarithm's main branch and to hold as xi or kappa vanishes."""
    v0, kappa, theta, xi, rho = terms
    square, pull = u * u + 0.25, kappa - rho * xi * complex(0.5, u)
    root = cmath.sqrt(pull * pull + xi * xi * square)
    a = root * time
    span = time * (1 - a / 2 * (1 - a / 3 * (1 - a / 4))) if abs(a) < SERIES_BELOW else (1 - cmath.exp(-a)) / root
    b = (pull - root) * span / 2
    ratio = 1 - b * (1 / 2 - b * (1 / 3 - b / 4)) if abs(b) < SERIES_BELOW else cmath.log(1 + b) / b
    settled = kappa * theta * (time - span * ratio) / (pull + root) if kappa > 0 else 0j
    return -square * (settled + v0 * span / (2 + 2 * b))


@sum_kernel
def _integrate(
    nodes: Array, weights: Array, times: Array, time_of: Indices, terms: tuple[float, ...], from_jumps: Array
) -> Array:
    integrands, counts = np.empty((len(times), len(nodes)), np.complex128), np.full(len(times), len(nodes))
    for slot, time in enumerate(times):
        for node, u in enumerate(nodes):
            diffusion = _log_moment(u, time, terms)
            if node % PANEL_NODES == 0 and np.exp(diffusion.real) < SPENT * u:
                counts[slot] = node
                break
            integrands[slot, node] = cmath.exp(diffusion + time * from_jumps[node]) / (u * u + 0.25)
    totals = np.empty(len(time_of))
    for row, slot in enumerate(time_of):
        total = 0.0
        for node in range(counts[slot]):
            total += (weights[row, node] * integrands[slot, node]).real
        totals[row] = total
    return totals
