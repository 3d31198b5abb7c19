"""Step control: accept or reject each step by its estimated truncation error, and size the next from it."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from adaptive.engine.stepping.extensions import Outcome, largest_error
from adaptive.engine.stepping.march import March
from adaptive.engine.stepping.method import SAFETY
from adaptive.solvers.base import Stalled
from adaptive.solvers.steps import EVENT, LANDING
from estimators import Array

SHRINK = 0.1  # the most that one rejection shortens a step by
INSTANT = 1e-10  # of a period: a step this short measures u_τ
STEP_ROUNDING = 1e-14  # in u, over one step
INNER = 0.01  # the share of a step's error left to its solver


class Step(NamedTuple):
    """One accepted step. Estimates are truncation errors per year, in units of the strike."""

    time: float  # where it ends, in years from now; the march runs backward from expiry
    size: float
    estimate: float  # the one that the step was accepted on
    band_estimate: float  # the largest in the band around the free boundary, if the variant leaves that out
    local_steps: int
    local_estimate: float


class Limits(NamedTuple):
    """Step sizes, as fractions of a period."""

    first: float  # tried after each event
    longest: float = 1.0
    forced: float = 0.0  # steps are no shorter, whatever their estimate; for a march that is only a guide


# The size of nodal errors after a step of a march, as one number.
Norm = Callable[[March, Array], float]


def largest(march: March, errors: Array) -> float:
    """The maximum norm, relative where u exceeds 1, as a call's does far above the strike."""
    return float((errors / np.maximum(1.0, np.abs(march.values[-1]))).max())


def _accepted(march: March, error: float, outcome: Outcome) -> Step:
    band = 0.0 if outcome.left_out is None else float(np.abs(outcome.errors[outcome.left_out]).max(initial=0.0))
    return Step(march.time, march.last_step, error, band, outcome.local_steps, outcome.local_error)


def follow(march: March, all_ages: list[Array]) -> list[Step]:
    """Take steps that are already chosen, on one axis, to learn their estimates."""
    history = []
    for index, ages in enumerate(all_ages):
        march.enter(index)
        march.measure_slope(INSTANT * ages[-1], 0.0)
        for age in ages.tolist():
            outcomes = march.step(age, 0.0)
            history.append(_accepted(march, largest(march, largest_error(outcomes)), outcomes[0]))
    return history


def adapt(march: March, eps: float, norm: Norm, limits: Limits) -> tuple[list[Array], list[Step]]:
    """March to the last date with each step's estimate within eps. Returns each period's ages, and the steps."""
    all_ages = []
    history = []
    size = 0.0
    for index, period in enumerate(march.problem.calendar.periods):
        march.enter(index)
        # In a step shorter than this, rounding would swamp the estimate.
        instant = min(max(STEP_ROUNDING / eps, INSTANT * period.length), limits.longest * period.length)
        ages = []
        forced = max(limits.forced * period.length, instant)
        longest = limits.longest * period.length
        if limits.forced and period.brief:
            forced = longest  # its steps will be equal, so a guide has no shape to learn
        if period.start == EVENT:
            size = limits.first * period.length
            march.measure_slope(instant, INNER * eps)
        while (remaining := period.length - march.age) > 0:
            # Equal steps to the date, rather than a sliver at the end.
            to_go = math.ceil(remaining / min(max(size, forced), longest) - 1e-9)
            size = remaining / to_go
            order = 1 if period.start == EVENT and not march.age else 2
            saved = march.save()
            try:
                outcomes = march.step(march.age + size if to_go > 1 else period.length, INNER * eps * size)
                error = norm(march, largest_error(outcomes))
            except Stalled:
                error = math.inf
            factor = SAFETY * (eps / error) ** (1 / order) if error > 0 else math.inf
            if error <= eps or (size <= 1.001 * forced and error < math.inf):
                ages.append(march.age)
                history.append(_accepted(march, error, outcomes[0]))
                march.work.local_steps += outcomes[0].local_steps
                size *= min(factor, march.method.growth)
                continue
            # A NaN estimate lands here too.
            march.restore(saved)
            march.work.rejected += 1
            size *= factor if SHRINK < factor < 1 else SHRINK
            forced = min(forced, size) if not error < math.inf else forced
            if size < instant and not error < math.inf:
                raise Stalled(f"no step was short enough at time {march.time:.6g}")
            if march.age or period.start == LANDING:
                # The stored u_τ is a difference quotient, whose own error a shorter step would not reduce.
                march.measure_slope(instant, INNER * eps)
        all_ages.append(np.array(ages))
    return all_ages, history
