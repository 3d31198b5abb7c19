"""European options under a local volatility, for all strikes at once, by Dupire's forward equation.

With k = K/F(t), the undiscounted time value w, per unit of the forward, obeys

    w_t = σ(k F(t), t)² k² (w_kk + δ(k - 1)) / 2,   w = 0 at t = 0 and at both ends.

Unlike the price, w is small in both wings, and keeps its digits there. This is only a fit's quick formula, on a fixed
mesh: the solver prices the model that comes of it.
"""

import numpy as np
from scipy.interpolate import make_interp_spline

from adaptive.solvers.steps import MEMORY, WEIGHT
from estimators import Array
from estimators.jit import long_kernel

# With these, a flat volatility comes back within 0.05 points out to three standard deviations.
MESH_GROWTH = 0.02  # of a cell, over its distance from the money
FIRST_STEPS, LATER_STEPS = 60, 14  # to the first expiry, and for each e-fold in time after it
FEWEST_LATER_STEPS = 8  # between two expiries, however close


def strike_mesh(narrowest: float, widest: float) -> Array:
    """Nodes in k, with one at 1. They are even within `narrowest` of it in ln k, and end at `widest`."""
    cells = int(np.arcsinh(widest / narrowest) / MESH_GROWTH) + 1
    return np.exp(narrowest * np.sinh(MESH_GROWTH * np.arange(-cells, cells + 1)))


def step_ends(start: float, end: float) -> Array:
    """Times from one expiry to the next. Steps begin short, where the volatility has just changed."""
    count = FIRST_STEPS if start == 0 else FEWEST_LATER_STEPS + int(LATER_STEPS * np.log(end / start))
    return start + (end - start) * np.linspace(0.0, 1.0, count + 1) ** 2


def read_off(mesh: Array, values: Array, ks: Array) -> Array:
    """Each column of `values` at `ks`. It is cubic on each side of the kink at 1."""
    middle, found = len(mesh) // 2, np.empty((len(ks), values.shape[1]))
    for side, own in ((slice(middle + 1), ks <= 1), (slice(middle, None), ks > 1)):
        found[own] = make_interp_spline(mesh[side], values[side], check_finite=False)(ks[own])
    return found


@long_kernel
def advance(mesh: Array, start: Array, steps: Array, forwards: Array, knots: Array, vols: Array) -> Array:
    """w after a table of `steps` from `start`, for each column of `vols` at the spots `knots`.

    `forwards` has one for each step.
    """
    nodes, lanes = len(mesh), vols.shape[1]
    now = np.outer(start, np.ones(lanes))
    before, links, work = now.copy(), np.zeros((nodes, lanes)), np.zeros((nodes, lanes))
    for step, forward in enumerate(forwards):
        gamma, lag = steps[step, WEIGHT], steps[step, MEMORY]
        knot = 0
        for i in range(1, nodes - 1):
            spot, below, above = mesh[i] * forward, mesh[i] - mesh[i - 1], mesh[i + 1] - mesh[i]
            while knot < len(knots) - 2 and knots[knot + 1] < spot:
                knot += 1
            share = min(max((spot - knots[knot]) / (knots[knot + 1] - knots[knot]), 0.0), 1.0)
            scale, kink = gamma * mesh[i] ** 2 / (below + above), 1.0 if i == nodes // 2 else 0.0
            down, up = 1 / below, 1 / above
            for lane in range(lanes):
                spread = scale * (vols[knot, lane] + share * (vols[knot + 1, lane] - vols[knot, lane])) ** 2
                known = now[i, lane] + lag * (now[i, lane] - before[i, lane]) + spread * kink
                pivot = 1 / (1 + spread * (up + down * (1 - links[i - 1, lane])))
                links[i, lane] = spread * up * pivot
                work[i, lane] = (known + spread * down * work[i - 1, lane]) * pivot
        before, now = now, before
        for i in range(nodes - 2, 0, -1):
            for lane in range(lanes):
                now[i, lane] = work[i, lane] + links[i, lane] * now[i + 1, lane]
    return now
