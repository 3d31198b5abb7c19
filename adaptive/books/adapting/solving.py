"""The adaptive way through a book: jobs that share a solve where they can, and apart where that falls short."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from adaptive.books.adapting.sharing import Job, apart, share
from adaptive.books.running.columns import Priced
from adaptive.books.running.executors import Run, ignore, run_all
from adaptive.engine.checking.nested import check
from adaptive.engine.problem import Problem, Settings
from adaptive.engine.stepping.method import DEFAULT
from adaptive.inputs.contracts import Contract, Vanilla
from adaptive.inputs.models import Model
from adaptive.pricing import bumps
from adaptive.pricing.options import WORK_LIMIT
from adaptive.pricing.solution import Stats
from adaptive.problems import posing
from adaptive.problems.market.domain import reach_for
from adaptive.problems.spot.problem import spot_problem
from adaptive.solvers.base import Stalled
from adaptive.solvers.work import OutOfTime, OutOfWork, Work
from estimators import Array

# The power of the strike with which each quantity scales, where that is not the first.
POWERS = {"delta": 0, "gamma": -1, "vanna": 0, "charm": 0}


def scaling(units: Array, greeks: tuple[str, ...]) -> Array:
    """What multiplies each row of the quotes when spots and strikes are multiplied by `units`."""
    return units ** np.array([POWERS.get(name, 1) for name in ("price", "delta", "gamma", "theta", *greeks)])[:, None]


def adaptively(contracts: Sequence[Contract], models: Sequence[Model], spots: Array, tols: Array, run: Run) -> Priced:
    """Each valid contract under its own model. One that misses its tolerance gets a reason, and stops no other."""
    priced = Priced.blank(len(contracts), run.greeks)
    jobs = share(contracts, models, spots, tols)
    while jobs:
        retries: list[Job] = []
        for job, answer in zip(jobs, solve_all(jobs, run), strict=True):
            priced.take(job.rows, answer._replace(reasons={}))
            if len(job.rows) > 1:
                retries += apart(job, list(answer.reasons))
            elif answer.reasons:
                row = int(job.rows[0])
                best = f"it stopped at an error of {answer.errors[0, 0]:.1e}"
                priced.reasons[row] = f"tol={tols[row]:g} is out of reach: {answer.reasons[0]}; {best}"
        jobs = retries
        run = run._replace(progress=ignore)
    return priced


def solve_all(jobs: list[Job], run: Run) -> list[Priced]:
    """Each job's answers, in its rows' own units."""
    return run_all(partial(_solve, run.greeks), jobs, run.executor, lambda job, _: run.progress(len(job.rows)))


def _solve(greeks: tuple[str, ...], job: Job) -> Priced:
    job = job._replace(contract=posing.simplest(job.contract))
    living = posing.alive(job.contract, job.spots)
    work = Work(WORK_LIMIT)
    quotes, errors = np.zeros((2, 4 + len(greeks), len(living)))
    reason = ""
    stats = []
    if not living.all():
        quotes[:4] = posing.settlement(job.contract, job.spots)
    if living.any():
        spots, tols = job.spots[living], job.tols[living]
        settings = Settings(reach_for(tols / posing.scale(job.contract, spots)))
        work.reserved = bumps.reserve(work.limit, greeks)
        try:
            with work:
                model = posing.prepared(job.model, job.contract, spots)
                checked = check(partial(_pose, job, model, spots), settings, tols, DEFAULT, work, job.spare)
                quotes[:, living], errors[:, living] = bumps.with_greeks(
                    greeks, checked, partial(_pose, job), job.contract, model, spots
                )
        except (OutOfWork, OutOfTime, Stalled) as error:
            quotes[:, living] = np.nan
            errors[:, living] = np.inf
            reason = str(error)
        else:
            hierarchy = checked.hierarchy
            reason = str(checked.shortfall or "")
            stats = [Stats.of(hierarchy.surfaces[0].mesh, hierarchy.steps, work, 0.0)]
    missed = np.flatnonzero(~((errors[0] <= job.tols) & np.isfinite(quotes).all(axis=0))).tolist()
    factors = scaling(job.units, greeks)
    return Priced(
        factors * quotes, factors * errors, dict.fromkeys(missed, reason or "the solution is not finite"), stats
    )


def _pose(job: Job, model: Model, spots: Array, settings: Settings) -> Problem:
    if job.lives is None:
        return posing.pose(job.contract, model, spots, settings)
    assert isinstance(job.contract, Vanilla)
    return spot_problem(job.contract, model, spots, settings, (job.contract.expiry - job.lives).tolist())
