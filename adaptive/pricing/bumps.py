"""Vega and rho, by replaying a plan under a shifted model. The mesh is the same, so its error cancels."""

import math
from collections.abc import Callable

import numpy as np

from adaptive.engine.checking.hierarchy import Hierarchy, replayed
from adaptive.engine.checking.nested import Checked
from adaptive.engine.checking.verdict import greeks_beside_boundary, surely_exercised
from adaptive.engine.problem import Problem
from adaptive.inputs.market import accrued
from adaptive.inputs.models import Model
from adaptive.mesh.interpolation import ON
from estimators import Array, Mask

BUMP = 2e-3  # of the distance over which the price changes its shape
# Beside the exercise boundary that distance is far shorter, so the bump is tried this many times smaller too.
SMALLER, MOST_BUMPS = 30.0, 3
CURVED = 0.01  # a price whose slope changes by this share over a bump calls for that
LEAST_RATE = 2e-3
PRICE_ROUNDING = 1e-13  # in a price, relative to the strike
GREEK_COST = 2.0  # of one Greek, as a multiple of the price's


@np.errstate(all="ignore")
def sensitivity(greek: str, model: Model, pose: Callable[[Model], Problem], checked: Checked) -> tuple[Array, Array]:
    """The derivative at each probe, and its error. What is paid on exercise depends on neither input."""
    base, exercised = checked.hierarchy, checked.verdict.exercised
    values, errors = np.zeros(len(base.problem.probes.x)), np.where(surely_exercised(base), 0.0, np.inf)
    wanted, crossed, shift, spent = errors > 0, errors > 0, _first_shift(greek, model, base.problem), base.work.spent
    for tries in range(1, MOST_BUMPS + 1):
        if not wanted.any():
            break
        value, error, crosses, curved = _difference(lambda size: pose(model.bumped(greek, size)), base, shift)
        better = wanted & (crossed | (error < errors))
        values[better], errors[better], crossed = value[better], error[better], crosses
        affordable = 2 * (base.work.spent - spent) / tries < base.work.left
        wanted, shift = better & (crosses | curved) & base.problem.layers[0].constrained & affordable, shift / SMALLER
    errors += (errors > 0) * checked.verdict.edge[0] * _steepness(greek, base.problem)
    if exercised is not None:
        # Only a probe that is in doubt has touched the obstacle, and then its error stands.
        errors[exercised & ~base.contact()[:, 0].any(axis=0)] = 0.0
        values[exercised] = 0.0
    return values, errors


def _first_shift(greek: str, model: Model, problem: Problem) -> float:
    expiry, spread = problem.dates[0], problem.axes[0].spread
    if greek == "vega":
        return BUMP * spread / math.sqrt(expiry)
    distance = min(spread / expiry, 1 / expiry, 0.1)
    # The exercise boundary can move in proportion to the rate. Sweeps are too noisy for so short a bump.
    if problem.layers[0].constrained and len(problem.axes) == 1:
        distance = min(distance, spread * max(abs(accrued(model.rate, expiry)) / expiry, LEAST_RATE))
    return BUMP * distance


def _steepness(greek: str, problem: Problem) -> float:
    """How fast the chance of reaching an end of the domain grows with the input, relatively."""
    expiry, spread, reach = problem.dates[0], problem.axes[0].spread, problem.settings.reach
    return reach / spread * (reach * math.sqrt(expiry) if greek == "vega" else expiry)


def _difference(pose: Callable[[float], Problem], base: Hierarchy, shift: float) -> tuple[Array, Array, Mask, Mask]:
    """The derivative and its error; where the shift crosses the boundary; and where it bends the price too much.

    It is upward only, since a volatility may be 0.
    """
    plan = base.final_plan()
    hierarchies = [
        base,
        *(replayed(pose(n * shift), plan, base.method, base.work, base.reader.offsets) for n in (1, 2)),
    ]
    now, once, twice = (hierarchy.quotes()[:1, -3:] for hierarchy in hierarchies)
    (value,), (error,) = greeks_beside_boundary(base, (4 * once - 3 * now - twice) / (2 * shift))
    # The first-order formula is off by `curvature`, and this one by a share of that, unless it crosses the boundary.
    curvature = np.abs(now - 2 * once + twice)[0, -1, 0] / shift
    crosses = np.logical_or.reduce([hierarchy.contact()[-1, 0] >= ON for hierarchy in hierarchies])
    share = np.where(crosses, 2.0, np.clip(curvature / (np.abs(value) + 1e-300), 10 * BUMP, 1.0))
    error = error + share * curvature + PRICE_ROUNDING * base.problem.unit / shift
    return value, error, crosses, curvature > CURVED * np.abs(value)
