"""The Monte Carlo estimator, and an exercise rule that turns an American option into a payoff for it."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from itertools import combinations_with_replacement
from math import prod, sqrt
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .conventions import Array, Barrier
from .paths import Paths
from .payoffs import Dates, Payoff, rebate, survival

DEGREE = 3  # of the regression's polynomials
FEWEST_PATHS = 100  # in the money at a date, below which a fit is noise and nobody exercises


class Estimate(NamedTuple):
    price: float
    standard_error: float


def estimate(payoff: Payoff, batches: Iterable[Paths], controls: Sequence[tuple[Payoff, float]] = ()) -> Estimate:
    """The mean over antithetic pairs, with control variates by regression (Glasserman 2004, sections 4.1 and 4.2).

    Each control is a payoff and its known price. The share's own martingale is always one.
    """

    def pair_means(paths: Paths) -> Array:
        rows = [payoff(paths), paths.martingale - 1, *(control(paths) - price for control, price in controls)]
        return np.reshape(rows, (len(rows), 2, -1)).mean(axis=1)

    values, *errors = np.hstack([pair_means(paths) for paths in batches])
    design = np.column_stack(errors)
    slopes = np.linalg.lstsq(design - design.mean(axis=0), values - values.mean(), rcond=None)[0]
    controlled = values - design @ slopes
    return Estimate(float(controlled.mean()), float(controlled.std(ddof=1 + len(errors))) / sqrt(len(values)))


def longstaff_schwartz(
    exercise_value: Callable[[Paths], Array], training: Paths, barrier: Barrier | None = None, monitoring: Dates = None
) -> Payoff:
    """The payoff of exercising, at the simulated times, by a rule fitted on `training` (Longstaff and Schwartz 2001).

    Its estimate on other paths is a lower bound. `exercise_value` gives undiscounted values by time and path;
    with a continuous knock-out it must depend on the current spot alone.
    """
    fits: dict[int, Array] = {}

    def cash_flows(paths: Paths, learn: bool = False) -> Array:
        rewards = paths.discounts[:, None] * exercise_value(paths)
        active, rebates = np.ones(rewards.shape, dtype=bool), 0.0 * rewards[-1]
        if barrier is not None:
            # The rule must know whether a hit happened, so draw one instead of weighting by its probability.
            alive = survival(paths, barrier, monitoring) > np.random.default_rng(paths.seed).random(len(rebates))
            active = alive if barrier.knock == "out" else ~alive
            rebates = rebate(paths, barrier, monitoring, alive.astype(float))
            if barrier.knock == "out" and monitoring is None:
                rebates = np.maximum(rebates, _exercise_at_hit(exercise_value, paths, barrier, alive))
        flows = np.where(active[-1], rewards[-1], rebates)
        for row in reversed(range(len(rewards) - 1)):
            chosen = np.flatnonzero(active[row] & (rewards[row] > 0))
            reward = rewards[row, chosen]
            basis = _monomials(
                paths.spots[row, chosen] / paths.spots[0, 0], reward / scale, paths.variances[row, chosen]
            )
            if learn and len(chosen) >= FEWEST_PATHS:
                fits[row] = np.linalg.lstsq(basis, flows[chosen], rcond=1e-10)[0]
            if row in fits:
                flows[chosen] = np.where(reward > basis @ fits[row], reward, flows[chosen])
        return flows

    scale = float(exercise_value(training).max()) or 1.0
    cash_flows(training, learn=True)
    return cash_flows


def _exercise_at_hit(exercise_value: Callable[[Paths], Array], paths: Paths, barrier: Barrier, alive: NDArray) -> Array:
    """What exercising an instant before the hit pays. A dividend's jump across the level gives no such chance."""
    low, high = barrier.levels[0], barrier.levels[-1]
    at_level = exercise_value(replace(paths, spots=np.where(paths.spots**2 < low * high, low, high)))
    hits = alive[:-1] & ~alive[1:] & (paths.step_variances > 0)
    return paths.discounts[1:] @ (hits * at_level[1:])


def _monomials(*states: Array) -> Array:
    one = np.ones_like(states[0])
    return np.array([prod(factors) for factors in combinations_with_replacement((one, *states), DEGREE)]).T
