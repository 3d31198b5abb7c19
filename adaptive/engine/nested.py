"""The nested check, which turns local error control into a bound on the price.

A plan is replayed at rising levels. The last three give an extrapolated price and its error; a replay on a longer
domain gives the error of cutting it short.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from adaptive.engine.control import Step
from adaptive.engine.ladder import Ladder, Verdict, replayed
from adaptive.engine.march import MAX_NODES
from adaptive.engine.method import Method
from adaptive.engine.passes import TRIAL_LEVEL, to_price_error
from adaptive.engine.plan import Plan
from adaptive.engine.problem import Problem, Settings
from adaptive.solvers.base import Stalled
from adaptive.solvers.work import OutOfWork, Work
from estimators import Array
from estimators.nested import ROUNDING

NEXT_LEVELS = (3, 5)  # after TRIAL_LEVEL; closer levels are cheaper, but hide the error several times as often
RUNG = (1.5, 1.8)  # the least and most that one level is finer than the last
AIM = 0.95  # of the tolerance, so that a reused plan has room
EDGE_SHARE = 0.15  # of the tolerance; above it the domain is widened
WIDER = 1.5
# An error SUSPECT times the tolerance is checked with inner tolerances STRICT times as large, which cost up to about
# STRICT_COST times as much, and are kept if they divide the error by HELPS.
SUSPECT, STRICT, STRICT_COST, HELPS = 10.0, 0.005, 20.0, 4.0
MOST_WIDENINGS = 3
FURTHEST_FORECAST = 10.0  # times the level
COST_POWER = {1: 2.0, 2: 3.4}  # of the level, by the number of axes; finer meshes also take more sweeps


class Checked(NamedTuple):
    """Price, delta, gamma and theta at each probe, with their errors."""

    quotes: Array
    errors: Array
    ladder: Ladder
    history: list[Step]
    shortfall: str = ""  # why the tolerance was not met, if it was not
    reachable: float = 0.0  # and roughly the least that could be


@np.errstate(all="ignore")
def check_again(problem: Problem, plan: Plan, method: Method, work: Work) -> Checked:
    """The errors that a finished plan leaves on a similar problem."""
    ladder = replayed(problem, plan, method, work)
    verdict = ladder.conclude(ladder.edge_errors())
    return Checked(verdict.quotes, verdict.errors, ladder, [])


@np.errstate(all="ignore")  # whatever overflows is caught as not finite
def check(
    pose: Callable[[Settings], Problem],
    settings: Settings,
    tol: Array | float,
    method: Method,
    work: Work,
    spare: int = 0,
) -> Checked:
    """Refine until the error is within `tol` at all but `spare` probes, or it is clear that it will not be."""
    least = tol if isinstance(tol, float) else float(tol.min())
    for widenings in range(MOST_WIDENINGS, -1, -1):
        problem = pose(settings)
        allowed, edge = EDGE_SHARE * least + ROUNDING * problem.unit, problem.edge_bound()
        if edge is None or edge[0, 0] <= allowed or not widenings:
            passes = to_price_error(problem, least / problem.unit, method, work)
            ladder = Ladder(problem, passes.plan, method, work, TRIAL_LEVEL, passes.march)
            if edge is not None or ((edge := ladder.edge_errors())[0] <= allowed * tol / least).all():
                break
        settings = settings._replace(reach=WIDER * settings.reach)
    assert edge is not None
    for level in NEXT_LEVELS:
        ladder.climb(level)
    verdict = ladder.conclude(edge)
    if len(problem.axes) > 1 and not spare and problem.carry is None and (verdict.errors[0] > SUSPECT * tol).any():
        ladder, verdict = _with_stricter_sweeps(ladder, verdict, edge)
    while True:
        if np.count_nonzero(verdict.errors[0] <= AIM * tol) >= len(problem.probes.x) - spare:
            return Checked(verdict.quotes, verdict.errors, ladder, passes.history)
        try:
            ladder.climb(_next_level(ladder, verdict, AIM * tol))
        except (OutOfWork, Stalled) as reason:
            shortfall = "" if (verdict.errors[0] <= tol).all() else str(reason)
            return Checked(
                verdict.quotes, verdict.errors, ladder, passes.history, shortfall, _reachable(ladder, verdict)
            )
        verdict = ladder.conclude(edge)


def _with_stricter_sweeps(ladder: Ladder, verdict: Verdict, edge: Array) -> tuple[Ladder, Verdict]:
    """The same levels solved far more exactly, if that helps.

    With long steps and strong correlation, sweeps crawl, so they stop well short. Refining would not cure that.
    """
    if ladder.work.spent + STRICT_COST * ladder.last_cost > ladder.work.limit / 2:
        return ladder, verdict
    try:
        strict = replayed(
            ladder.problem, replace(ladder.final_plan(), error=STRICT * ladder.plan.error), ladder.method, ladder.work
        )
    except (OutOfWork, Stalled):
        return ladder, verdict
    second = strict.conclude(edge)
    return (strict, second) if HELPS * second.errors[0].max() < verdict.errors[0].max() else (ladder, verdict)


def _next_level(ladder: Ladder, verdict: Verdict, tol: Array | float) -> int:
    """The next rung toward the level that the errors call for. Raises OutOfWork if that level is out of reach."""
    errors, fast, slow = verdict.errors[0], verdict.fast[0], verdict.slow[0]
    if not np.isfinite(errors).all():
        raise OutOfWork("the solution is not finite")
    missing = errors > tol
    fast, slow, room = fast[missing], slow[missing], (tol - (errors - fast - slow))[missing]
    if not (room > 0).all():
        raise OutOfWork("rounding, or the end of the domain, already costs more than that")
    likely = math.sqrt(float(((fast + slow) / room).max()))
    at_best = max(float((fast / room).max()) ** (1 / 3), math.sqrt(float((slow / room).max())))
    rungs = max(math.ceil(math.log(likely) / math.log(RUNG[1])), 1)
    rung = min(max(likely ** (1 / rungs), RUNG[0]), RUNG[1])
    finer, dimensions, work = max(at_best, rung), len(ladder.problem.axes), ladder.work
    if ladder.surfaces[0].state[0].size * len(ladder.surfaces) * finer**dimensions > MAX_NODES:
        raise OutOfWork("that needs more than 2 GB of memory")
    if (cost := work.spent + ladder.last_cost * finer ** COST_POWER[dimensions]) > work.limit:
        raise OutOfWork(f"that needs at least {cost:.2g} s of work, and the limit is {work.limit:g} s")
    return math.ceil(ladder.levels[-1] * rung)


def _reachable(ladder: Ladder, verdict: Verdict) -> float:
    """The error that a tenth of the work limit should buy."""
    spare = max(ladder.work.limit / 10 / ladder.last_cost, 1.0)
    finer = min(spare ** (1 / COST_POWER[len(ladder.problem.axes)]), FURTHEST_FORECAST)
    falling = (verdict.fast + verdict.slow)[0]
    return float((verdict.errors[0] - falling * (1 - 1 / finer**2)).max())
