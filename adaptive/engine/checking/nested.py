"""The nested check, and the loop that turns it into a price within a tolerance.

A plan is replayed at rising levels. The last three give an extrapolated price and its error; a replay on a longer
domain gives the error of cutting it short. While the error is too large, the loop climbs a level if that is cheap, and
otherwise plans again from what it has learnt.
"""

from collections.abc import Callable
from copy import copy
from typing import NamedTuple

import numpy as np

from adaptive.engine import tuning
from adaptive.engine.checking import forecast
from adaptive.engine.checking.hierarchy import Hierarchy, replayed
from adaptive.engine.checking.review import replan, replan_cost
from adaptive.engine.checking.verdict import Verdict
from adaptive.engine.planning.plan import FIRST_LEVELS, Plan
from adaptive.engine.planning.stock import from_stock
from adaptive.engine.planning.two_passes import to_price_error
from adaptive.engine.problem import Problem, Settings
from adaptive.engine.stepping.control import Step
from adaptive.engine.stepping.method import DEFAULT, Method
from adaptive.solvers.base import Stalled
from adaptive.solvers.work import OutOfWork, Work
from estimators import Array
from estimators.nested import ROUNDING

AIM = 0.95  # of the tolerance, so that a reused plan has room
# A surface fitted to the last days of a life can be thirty times higher in its wings, and need every widening. After
# the first few, each must have halved the error, since coarser cells out there add an error of their own.
WIDER, PATIENT_WIDENINGS, MOST_WIDENINGS = 1.5, 3, 6
REUSED_EDGE = 1.3  # a reused plan's ends may be most of its error, and the coarse cells that measure them fall short
MOST_PLANS = 3


class Checked(NamedTuple):
    verdict: Verdict
    hierarchy: Hierarchy
    history: list[Step]
    shortfall: OutOfWork | Stalled | None = None  # why the tolerance was not met, if it was not
    reachable: float = 0.0  # and roughly the least that could be


@np.errstate(all="ignore")
def check_again(problem: Problem, plan: Plan, method: Method, work: Work) -> Checked:
    """The errors that a finished plan leaves on a similar problem."""
    hierarchy = replayed(problem, plan.resolving(problem), method, work)
    return Checked(hierarchy.verdict(REUSED_EDGE * hierarchy.edge_errors()), hierarchy, [])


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
    hierarchy, edge, history = _first_hierarchy(pose, settings, tol, method, work)
    best = latest = Checked(hierarchy.with_first_levels().verdict(edge), hierarchy, history)
    plans = MOST_PLANS if spare else 1  # with probes to spare, the hard ones are cheaper in solves of their own
    while np.count_nonzero(missing := ~(latest.verdict.errors[0] <= AIM * tol)) > spare:
        missing[np.argsort(-latest.verdict.errors[0] / tol)[:spare]] = False  # the worst are not worth refining for
        try:
            needed = forecast.need(latest.verdict, AIM * tol, missing)
            if plans < MOST_PLANS and _should_replan(hierarchy, needed, latest.verdict):
                finer = min(max(needed.likely, tuning.LEAST_FINER), tuning.MOST_FINER)
                plan = replan(hierarchy, latest.verdict.errors[0] > tuning.AT_RISK * tol, finer)
                plans += 1
                hierarchy = Hierarchy(hierarchy.problem, plan, method, work, FIRST_LEVELS[0]).with_first_levels()
            else:
                hierarchy = copy(hierarchy)  # so that the best stays whole if the work runs out
                hierarchy.climb(forecast.next_level(hierarchy, needed))
            latest = Checked(hierarchy.verdict(edge), hierarchy, history)
        except (OutOfWork, Stalled) as reason:
            shortfall = None if (best.verdict.errors[0] <= tol).all() else reason.with_traceback(None)
            return best._replace(shortfall=shortfall, reachable=forecast.reachable(best.hierarchy, best.verdict))
        better = (latest.verdict.errors[0] / tol).max() < (best.verdict.errors[0] / tol).max()
        if better or hierarchy.plan is best.hierarchy.plan:
            best = latest
    return latest


@np.errstate(all="ignore")
def resolve_greeks(checked: Checked, tol: Array | float) -> Checked:
    """Climb on, while that is cheap, if a probe is beside the free boundary. Its Greeks are harder than its price."""
    hierarchy, verdict = checked.hierarchy, checked.verdict
    allowance = min(tuning.GREEKS_WORK, hierarchy.work.left / 2) if len(hierarchy.problem.equation.axes) == 1 else 0.0
    while verdict.unresolved and (allowance := allowance - forecast.cost(hierarchy, forecast.LEVEL_RATIO[0])) > 0:
        trial = copy(hierarchy)
        try:
            trial.climb(round(forecast.LEVEL_RATIO[0] * hierarchy.levels[-1]))
            hierarchy = trial
            verdict = trial.verdict(verdict.edge)
        except (OutOfWork, Stalled):
            break
        if (verdict.errors[0] <= AIM * tol).all():
            checked = checked._replace(verdict=verdict, hierarchy=hierarchy)
    return checked


def _first_hierarchy(
    pose: Callable[[Settings], Problem], settings: Settings, tol: Array | float, method: Method, work: Work
) -> tuple[Hierarchy, Array, list[Step]]:
    """The lowest level of a first plan, on a domain that is wide enough; the errors from its ends; the trial steps."""
    least = tol if isinstance(tol, float) else float(tol.min())
    history: list[Step]
    before = np.inf
    for widenings in range(MOST_WIDENINGS + 1):
        problem = pose(settings)
        allowed = tuning.EDGE_SHARE * least + ROUNDING * problem.readout.unit
        edge = problem.hints.edge_bound
        if edge is None or edge[0, 0] <= allowed or widenings == MOST_WIDENINGS:
            plan = from_stock(problem, least / problem.readout.unit) if method == DEFAULT else None
            history = []
            march = None
            if plan is None:
                plan, history, march, _ = to_price_error(problem, least / problem.readout.unit, method, work)
            hierarchy = Hierarchy(problem, plan, method, work, FIRST_LEVELS[0], march)
            if edge is not None:
                break
            edge = hierarchy.edge_errors()
            futile = widenings >= PATIENT_WIDENINGS and edge[0].max() > before / 2
            if futile or (edge[0] <= allowed * tol / least).all():
                break
            before = edge[0].max()
        settings = settings._replace(reach=WIDER * settings.reach)
    assert edge is not None
    return hierarchy, edge, history


def _should_replan(hierarchy: Hierarchy, needed: forecast.Need, verdict: Verdict) -> bool:
    # Without the expected order, a plan's error may fall only as fast as its level rises.
    climbing = forecast.cost(hierarchy, needed.likely if verdict.confirmed else needed.likely**2)
    dear = tuning.DEAR * replan_cost(hierarchy) < min(climbing, hierarchy.work.left)
    return dear and forecast.cost(hierarchy, needed.at_best) < tuning.HOPELESS * hierarchy.work.limit
