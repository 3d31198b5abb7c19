"""Vega and rho, by replaying a plan under a shifted model. The mesh is the same, so its error cancels."""

import math
from collections.abc import Callable
from copy import copy

import numpy as np

from adaptive.engine.ladder import Ladder, replayed
from adaptive.engine.problem import Problem
from adaptive.inputs.checks import store
from adaptive.inputs.market import Curve
from adaptive.inputs.models import Heston, LocalVol, Model
from adaptive.problems.local_vol import VolFunction
from estimators import Array

BUMP = 2e-3  # of the distance over which the price changes its shape
ROUNDING = 1e-13  # in a price, relative to the strike


def _shifted(term: float | Curve, shift: float) -> float | Curve:
    return Curve(term.times, [value + shift for value in term.values]) if isinstance(term, Curve) else term + shift


def bumped(model: Model, greek: str, shift: float) -> Model:
    """The model with a parallel shift in its rate or volatility. It may step just past the limits on input."""
    result = copy(model)
    if greek == "rho":
        store(result, rate=_shifted(model.rate, shift))
    elif isinstance(model, Heston):
        store(result, v0=(math.sqrt(model.v0) + shift) ** 2)
    elif isinstance(model, LocalVol):
        assert isinstance(model.vol, VolFunction)
        store(result, vol=model.vol.shifted(shift))
    else:
        store(result, vol=_shifted(model.vol, shift))
    return result


def sensitivity(greek: str, model: Model, pose: Callable[[Model], Problem], base: Ladder) -> tuple[Array, Array]:
    """The derivative at each probe, and its error. Bumps are upward only, since a volatility may be 0."""
    expiry, spread = base.problem.dates[0], base.problem.axes[0].spread
    shift = BUMP * (min(spread / expiry, 1 / expiry, 0.1) if greek == "rho" else spread / math.sqrt(expiry))
    plan = base.final_plan()
    once, twice = (
        replayed(pose(bumped(model, greek, n * shift)), plan, base.method, base.work, base.reader.offsets)
        for n in (1, 2)
    )
    prices = [ladder.quotes()[:1] for ladder in (base, once, twice)]
    value, _, _, error = base.extrapolated((4 * prices[1] - 3 * prices[0] - prices[2]) / (2 * shift))[:, 0]
    # The difference formula's own error is second order: about BUMP times that of the first-order formula.
    curvature = np.abs(prices[0] - 2 * prices[1] + prices[2])[0, -1, 0] / shift
    errors = error + 10 * BUMP * curvature + ROUNDING * base.problem.unit / shift
    return value, errors
