"""How much finer a hierarchy must get to meet a tolerance, and what that would cost."""

import math
from typing import NamedTuple

import numpy as np

from adaptive.engine.checking.hierarchy import Hierarchy
from adaptive.engine.checking.verdict import Verdict
from adaptive.engine.stepping.march import MAX_NODES
from adaptive.solvers.work import OutOfWork
from estimators import Array, Mask

LEVEL_RATIO = (1.5, 1.8)  # the least and most that one level is finer than the last
COST_POWER = {1: 2.0, 2: 3.2}  # of the level, by the number of axes; larger meshes also fall out of the cache
FURTHEST_FORECAST = 10.0  # times the level


class Need(NamedTuple):
    """How many times finer than its highest level a hierarchy must get."""

    likely: float
    at_best: float


def need(verdict: Verdict, tol: Array | float, missing: Mask) -> Need:
    """For the probes `missing` their tolerance. Raises OutOfWork if no level would do."""
    errors, fast, slow = verdict.errors[0], verdict.fast[0], verdict.slow[0]
    if not np.isfinite(errors).all():
        raise OutOfWork("the solution is not finite", adjustable=False)
    fast, slow, room = fast[missing], slow[missing], (tol - (errors - fast - slow))[missing]
    if not (room > 0).all():
        raise OutOfWork("rounding, or the end of the domain, already costs more than that", adjustable=False)
    at_best = max(float((fast / room).max()) ** (1 / 3), math.sqrt(float((slow / room).max())))
    return Need(math.sqrt(float(((fast + slow) / room).max())), at_best)


def cost(hierarchy: Hierarchy, finer: float) -> float:
    """Of one level, in nominal seconds."""
    return hierarchy.last_cost * max(finer, LEVEL_RATIO[0]) ** COST_POWER[len(hierarchy.problem.equation.axes)]


def next_level(hierarchy: Hierarchy, needed: Need) -> int:
    """The next level on the way to the one that is needed. Raises OutOfWork if that level is out of reach."""
    levels = max(math.ceil(math.log(needed.likely) / math.log(LEVEL_RATIO[1])), 1)
    ratio = min(max(needed.likely ** (1 / levels), LEVEL_RATIO[0]), LEVEL_RATIO[1])
    finer = max(needed.at_best, ratio)
    work = hierarchy.work
    if (
        hierarchy.surfaces[0].state[0].size * len(hierarchy.surfaces) * finer ** len(hierarchy.problem.equation.axes)
        > MAX_NODES
    ):
        raise OutOfWork("that needs more than 2 GB of memory", adjustable=False)
    work.afford(cost(hierarchy, finer))
    return math.ceil(hierarchy.levels[-1] * ratio)


def reachable(hierarchy: Hierarchy, verdict: Verdict) -> float:
    """The error that a tenth of the work limit should buy."""
    spare = max(hierarchy.work.limit / 10 / hierarchy.last_cost, 1.0)
    finer = min(spare ** (1 / COST_POWER[len(hierarchy.problem.equation.axes)]), FURTHEST_FORECAST)
    falling = (verdict.fast + verdict.slow)[0]
    return float((verdict.errors[0] - falling * (1 - 1 / finer**2)).max())
