"""`price` and `solve`: one contract under one model."""

import math
import time
from collections.abc import Iterable
from functools import partial
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from adaptive.engine.checking.nested import Checked, check, check_again, resolve_greeks
from adaptive.engine.planning.plan import Plan
from adaptive.engine.planning.two_passes import to_local_error
from adaptive.engine.problem import Problem, Settings
from adaptive.engine.stepping.control import Step, follow
from adaptive.engine.stepping.march import March
from adaptive.engine.stepping.method import DEFAULT, Method
from adaptive.errors import InvalidInput, ToleranceNotMet, argument
from adaptive.inputs.checks import LARGEST, SAME_DATE, SMALLEST, number, numbers, refuse
from adaptive.inputs.contracts import Contract
from adaptive.inputs.dates import Clock, Date, DayCount, undated
from adaptive.inputs.models import Model
from adaptive.pricing import boundary, bumps
from adaptive.pricing.options import (
    ALWAYS,
    ON_REQUEST,
    WORK_LIMIT,
    FarField,
    Greek,
    LinearSolver,
    LocalCap,
    Variant,
    allowance,
    choose_method,
    extra_greeks,
    is_transparent,
)
from adaptive.pricing.result import Result
from adaptive.pricing.solution import Solution, Stats
from adaptive.problems import posing
from adaptive.problems.market.domain import reach_for
from adaptive.solvers.base import Stalled
from adaptive.solvers.work import OutOfTime, OutOfWork, Work
from estimators import Array

DEFAULT_TOLERANCE = 1e-5  # of the strike


@overload
def price(
    contract: Contract,
    model: Model,
    spot: float,
    tol: float | None = None,
    *,
    greeks: Greek | Iterable[Greek] = (),
    variant: Variant | None = None,
    linear_solver: LinearSolver | None = None,
    plan: Plan | None = None,
    local_cap: LocalCap | None = None,
    far_field: FarField = "linear",
    work_limit: float = WORK_LIMIT,
    today: Date | None = None,
    day_count: DayCount = "act/365",
) -> Result[float]: ...
@overload
def price(
    contract: Contract,
    model: Model,
    spot: ArrayLike,
    tol: float | None = None,
    *,
    greeks: Greek | Iterable[Greek] = (),
    variant: Variant | None = None,
    linear_solver: LinearSolver | None = None,
    plan: Plan | None = None,
    local_cap: LocalCap | None = None,
    far_field: FarField = "linear",
    work_limit: float = WORK_LIMIT,
    today: Date | None = None,
    day_count: DayCount = "act/365",
) -> Result[Array]: ...
def price(
    contract: Contract,
    model: Model,
    spot: Any,
    tol: float | None = None,
    *,
    greeks: Greek | Iterable[Greek] = (),
    variant: Variant | None = None,
    linear_solver: LinearSolver | None = None,
    plan: Plan | None = None,
    local_cap: LocalCap | None = None,
    far_field: FarField = "linear",
    work_limit: float = WORK_LIMIT,
    today: Date | None = None,
    day_count: DayCount = "act/365",
) -> Result[Any]:
    """The price at `spot` (a number or an array) to within `tol`, with its error and Greeks.

    tol: the error allowed in the price, in its currency; by default 1e-5 of the strike.
    greeks: any of "vega", "rho", "vanna", "volga" and "charm". Delta, gamma and theta always come.
    variant, linear_solver, local_cap: select Persson and von Sydow's method, as in `solve`.
    plan: an earlier result's, to reprice on the same mesh and steps, so that prices are smooth in the inputs.
        Nothing is refined: the error is reported, and is held to `tol` only if that is given.
    far_field: "exact" for Han and Wu's artificial boundary, on a shorter domain.
    work_limit: in seconds. They are counted from nodes and steps, and processor time stays within twice as many.
    today, day_count: turn any dates in the contract and the model into years.

    Raises InvalidInput, or ToleranceNotMet with the best result found.
    """
    started = time.perf_counter()
    clock = Clock.of(today, day_count)
    contract, model = undated(contract, clock), undated(model, clock)
    posing.check_pairing(contract, model)
    given = numbers("spot", spot, SMALLEST, LARGEST)
    spots = given.ravel()
    posing.check_spots(contract, model, spots.tolist())
    wanted = extra_greeks(greeks)
    method = choose_method(model, variant, linear_solver, local_cap)
    work = allowance(work_limit)
    transparent = is_transparent(far_field, contract, model)
    if plan is not None and not isinstance(plan, Plan):
        raise refuse("plan", plan, "the plan of an earlier result")
    allowed = None if tol is None else number("tol", tol, 1e-300, math.inf)

    original = contract
    contract = posing.simplest(contract)
    alive = posing.alive(contract, spots)
    values, errors = np.zeros((2, 4 + len(wanted), len(spots)))
    living: Any = slice(None)
    if np.count_nonzero(alive) < len(spots):
        values[:4] = posing.settlement(contract, spots)
        living = alive
        if not living.any():
            return assemble(spot, given, values, errors, wanted, Stats(seconds=time.perf_counter() - started))
        spots = spots[living]
    scale = posing.scale(original, spots)
    limit = allowed or DEFAULT_TOLERANCE * scale
    work.reserved = bumps.reserve(work.limit, wanted)
    try:
        with work:
            posed = posing.prepared(model, contract, spots)
            if plan is None:
                settings = Settings(reach_for(limit / scale), transparent=transparent)
                checked = check(partial(posing.pose, contract, posed, spots), settings, limit, method, work)
                if checked.verdict.unresolved and not checked.shortfall:
                    checked = resolve_greeks(checked, limit)
            else:
                checked = _follow(plan, posing.pose(contract, posed, spots, plan.settings), allowed, method, work)
            pose = partial(posing.pose, contract)
            values[:, living], errors[:, living] = bumps.with_greeks(wanted, checked, pose, contract, posed, spots)
    except (OutOfWork, OutOfTime, Stalled) as reason:
        remedy = "raise " + argument("work_limit") + " or loosen " + argument("tol")
        raise ToleranceNotMet(f"no price was reached: {reason}", remedy=remedy) from None

    # Dates are rounded to SAME_DATE, so no price is claimed to be better than that share of the strike.
    errors[0, living] = np.maximum(errors[0, living], np.minimum(SAME_DATE * scale, limit))
    hierarchy = checked.hierarchy
    problem = checked.hierarchy.problem
    used = checked.hierarchy.final_plan()
    stats = Stats.of(hierarchy.surfaces[0].mesh, hierarchy.steps, work, time.perf_counter() - started)
    find_boundary = (
        partial(_own_boundary, contract, model, float(spots[0])) if posing.may_exercise_early(contract) else None
    )
    history = partial(_history, checked.history, problem, used)
    solution = Solution(contract, posed, problem, hierarchy.surfaces, history, stats, find_boundary)
    result = assemble(spot, given, values, errors, wanted, stats, used, solution)
    if checked.shortfall or np.count_nonzero(np.isfinite(values + errors)) < values.size:
        raise shortfall(limit, checked, result)
    return result


def solve(
    contract: Contract,
    model: Model,
    eps: float,
    *,
    variant: Variant | None = None,
    linear_solver: LinearSolver | None = None,
    local_cap: LocalCap | None = None,
    far_field: FarField = "linear",
    work_limit: float = WORK_LIMIT,
    today: Date | None = None,
    day_count: DayCount = "act/365",
) -> Solution:
    """Persson and von Sydow's two passes: a pilot grades the mesh, then each step is accepted or rejected.

    eps: the truncation error allowed at each node, per year and relative to the strike. It does not bound the price.
    variant: "C1a", "C1b" or "C2", or under Heston "S1a", "S1b" or "S2", for the paper's method whole.
    linear_solver: "lines", "gmres-ilu", "gmres-amg" or "direct"; by default "lines", or with a variant "gmres-ilu".
    local_cap: the most sub-steps in one step of variant 2: 10 by default, or "auto".
    """
    started = time.perf_counter()
    clock = Clock.of(today, day_count)
    contract, model = undated(contract, clock), undated(model, clock)
    posing.check_pairing(contract, model)
    contract = posing.simplest(contract)
    eps = number("eps", eps, 1e-8, 1.0)
    method = choose_method(model, variant, linear_solver, local_cap)
    work = allowance(work_limit)
    settings = Settings(everywhere=True, transparent=is_transparent(far_field, contract, model))
    if contract.expiry == 0:
        raise refuse("expiry", 0.0, "positive for there to be anything to solve (price accepts 0)")
    spots = np.array([posing.central_spot(contract, model)])
    posing.check_spots(contract, model, spots.tolist())
    try:
        with work:
            model = posing.prepared(model, contract, spots)
            problem = posing.pose(contract, model, spots, settings)
            passes = to_local_error(problem, eps, method, work)
    except (OutOfWork, OutOfTime, Stalled) as reason:
        raise ToleranceNotMet(f"eps={eps:g} was not met: {reason}", remedy="raise eps or work_limit") from None
    mesh, find_boundary = passes.march.mesh, None
    if posing.may_exercise_early(contract):
        find_boundary = partial(boundary.traced, problem, passes, method, eps)
    stats = Stats.of(mesh, len(passes.history), work, time.perf_counter() - started)
    return Solution(
        contract, model, problem, passes.march.surfaces(), partial(tuple, passes.history), stats, find_boundary
    )


def assemble(
    given: Any,
    spot: Array,
    values: Array,
    errors: Array,
    extra: tuple[str, ...],
    stats: Stats,
    plan: Plan | None = None,
    solution: Solution | None = None,
) -> Result[Any]:
    """A Result from rows of price, ALWAYS and `extra`, shaped like `spot`, which was `given` thus."""

    def shaped(rows: Array) -> list[Any]:
        return list(rows.reshape(len(rows), *spot.shape)) if spot.ndim else rows[:, 0].tolist()

    price, *greeks = shaped(values)
    error, *greek_errors = shaped(errors)
    names = ALWAYS + extra
    named = dict.fromkeys(ON_REQUEST) | dict(zip(names, greeks, strict=True))
    by_name = dict(zip(names, greek_errors, strict=True))
    return Result(
        spot if spot.ndim else float(spot),
        price,
        error,
        **named,
        greek_errors=by_name,
        stats=stats,
        plan=plan,
        solution=solution,
        _index=given.index if hasattr(given, "iloc") and spot.ndim == 1 else None,
    )


def shortfall(tol: Array | float, checked: Checked, result: Result[Any]) -> ToleranceNotMet:
    reached = float(checked.verdict.errors[0].max())
    if not (math.isfinite(reached) and checked.shortfall):
        return ToleranceNotMet("the solution is not finite", remedy="check the inputs for extreme values")
    # A forecast that the refused tolerance could be reached has just been proved wrong.
    reachable = checked.reachable if checked.reachable > np.min(tol) else reached
    remedy = "try " + argument("tol", 1.2 * reachable, spec=".1e") + " or looser"
    if isinstance(checked.shortfall, OutOfWork) and checked.shortfall.adjustable:
        remedy += ", or raise " + argument("work_limit")
    why = f" is out of reach: {checked.shortfall}. It stopped at an error of {reached:.1e}"
    return ToleranceNotMet(argument("tol", float(np.min(tol)), spec="g") + why, result, remedy)


def _history(tried: list[Step], problem: Problem, plan: Plan) -> list[Step]:
    """A stock plan's steps were never tried, so they are taken again here, with estimates."""
    if tried or problem.hints.variances is None:
        return tried
    march = March(problem, plan.mesh(plan.levels[0]), DEFAULT, Work(math.inf), None, math.inf)
    return follow(march, plan.ages(1, problem.calendar.periods))


def _follow(plan: Plan, problem: Problem, tol: float | None, method: Method, work: Work) -> Checked:
    if reason := plan.misfit(problem):
        raise InvalidInput(f"plan does not fit: {reason}", "price without it to get a new one", "plan", plan)
    checked = check_again(problem, plan, method, work)
    if tol is not None and not (checked.verdict.errors[0] <= tol).all():
        return checked._replace(shortfall=OutOfWork("a plan is not refined, so price without it", adjustable=False))
    return checked


def _own_boundary(contract: Contract, model: Model, spot: float) -> boundary.Boundary:
    spots = np.array([posing.typical_spot(contract) or spot])
    return boundary.solved_for(posing.pose(contract, model, spots, Settings(everywhere=True)))
