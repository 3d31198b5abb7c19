"""`price_many`: a chain or a book, in as few solves as are valid."""

import time
from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from adaptive.books.executors import Progress, executor_or_threads, ignore, run_all
from adaptive.books.sharing import Job, apart, share
from adaptive.engine.checking.nested import check
from adaptive.engine.problem import Problem, Settings
from adaptive.errors import InvalidInput, ToleranceNotMet
from adaptive.inputs.checks import LARGEST, SMALLEST, items, numbers, refuse
from adaptive.inputs.contracts import Contract, Vanilla
from adaptive.inputs.models import Model
from adaptive.pricing.options import DEFAULT, WORK_LIMIT
from adaptive.pricing.result import Result
from adaptive.pricing.single import DEFAULT_TOLERANCE, assemble, reach_for
from adaptive.pricing.solution import Stats
from adaptive.problems import posing
from adaptive.problems.spot.problem import SpotProblem
from adaptive.solvers.base import Stalled
from adaptive.solvers.work import OutOfTime, OutOfWork, Work
from estimators import Array

MAX_CONTRACTS = 10_000_000


class Priced(NamedTuple):
    """Rows of price, delta, gamma and theta, their errors, and why any option missed its tolerance."""

    quotes: Array
    errors: Array
    reasons: dict[int, str]
    stats: Stats


def price_many(
    contracts: Iterable[Contract],
    model: Model,
    spot: ArrayLike,
    tol: ArrayLike | None = None,
    *,
    executor: Executor | None = None,
) -> Result[Array]:
    """Every contract's price to within `tol`, with its own error and Greeks, as arrays in input order.

    `spot` and `tol` are numbers, or one for each contract; `tol` is by default 1e-5 of each strike. Independent solves
    run on `executor`, or on a thread pool. A process pool cannot take a lambda as a `vol`. If any contract misses,
    ToleranceNotMet carries the results of all.
    """
    listed = items("contracts", contracts, "a list of contracts", MAX_CONTRACTS)
    spots = one_each("spot", spot, len(listed), SMALLEST, LARGEST)
    for row, (contract, at) in enumerate(zip(listed, spots.tolist(), strict=True)):
        try:
            posing.check_pairing(contract, model)
            posing.check_spots(contract, (at,))
        except InvalidInput as error:
            raise InvalidInput(f"contracts[{row}]: {error}") from None
    tols = tolerances(listed, spots, tol)
    with executor_or_threads(executor) as pool:
        priced = price_rows(listed, [model] * len(listed), spots, tols, pool)
    result = assemble(spots, priced.quotes, priced.errors, (), priced.stats)
    if priced.reasons:
        row = min(priced.reasons)
        raise ToleranceNotMet(
            f"{len(priced.reasons)} of {len(listed)} contracts missed; contracts[{row}]: {priced.reasons[row]}", result
        )
    return result


def one_each(field: str, value: Any, count: int, low: float, high: float) -> Array:
    values = numbers(field, value, low, high)
    if values.shape not in ((), (count,)):
        raise refuse(field, value, f"one number, or one for each of the {count} contracts")
    return np.broadcast_to(values, count).copy()


def tolerances(contracts: Sequence[Contract], spots: Array, tol: Any) -> Array:
    if tol is not None:
        return one_each("tol", tol, len(contracts), 1e-300, np.inf)
    return DEFAULT_TOLERANCE * np.array(
        [posing.scale(contract, spot) for contract, spot in zip(contracts, spots.tolist(), strict=True)]
    )


def price_rows(
    contracts: Sequence[Contract],
    models: Sequence[Model],
    spots: Array,
    tols: Array,
    executor: Executor,
    progress: Progress = ignore,
) -> Priced:
    """Each valid contract under its own model. One that misses its tolerance gets a reason, and stops no other."""
    started = time.perf_counter()
    quotes, errors = np.empty((2, 4, len(contracts)))
    reasons: dict[int, str] = {}
    jobs, all_stats = share(contracts, models, spots, tols), []
    while jobs:
        retries: list[Job] = []
        for job, answer in zip(jobs, run_all(_solve, jobs, executor, partial(_report, progress)), strict=True):
            # Price and theta scale with the strike, delta not at all, and gamma inversely.
            scaling = job.units ** np.array((1, 0, -1, 1))[:, None]
            quotes[:, job.rows], errors[:, job.rows] = scaling * answer.quotes, scaling * answer.errors
            all_stats.append(answer.stats)
            if len(job.rows) > 1:
                retries += apart(job, list(answer.reasons))
            elif answer.reasons:
                row, reason = int(job.rows[0]), answer.reasons[0]
                reasons[row] = f"tol={tols[row]:g} is out of reach: {reason}; the best error is {errors[0, row]:.1e}"
        jobs, progress = retries, ignore
    finest = max(all_stats, key=lambda stats: np.prod(stats.nodes) * stats.steps, default=Stats())
    rejected, iterations = sum(each.rejected for each in all_stats), sum(each.linear_iterations for each in all_stats)
    return Priced(
        quotes,
        errors,
        reasons,
        Stats(finest.nodes, finest.steps, rejected, 0, iterations, time.perf_counter() - started),
    )


def _report(progress: Progress, job: Job) -> None:
    progress(len(job.rows))


def _solve(job: Job) -> Priced:
    job = job._replace(contract=posing.simplest(job.contract))
    living, work = posing.alive(job.contract, job.spots), Work(WORK_LIMIT)
    quotes = np.zeros((4, len(living))) if living.all() else posing.settlement(job.contract, job.spots)
    errors = np.zeros_like(quotes)
    if not living.any():
        return Priced(quotes, errors, {}, Stats())
    spots, tols = job.spots[living], job.tols[living]
    settings = Settings(reach_for(tols / posing.scale(job.contract, spots)))
    try:
        with work:
            job = job._replace(model=posing.prepared(job.model, job.contract, spots))
            checked = check(partial(_pose, job, spots), settings, tols, DEFAULT, work, job.spare)
    except (OutOfWork, OutOfTime, Stalled) as error:
        quotes[:, living], errors[:, living], reason, stats = np.nan, np.inf, str(error), Stats()
    else:
        quotes[:, living], errors[:, living] = checked.verdict.quotes, checked.verdict.errors
        reason, stats = (
            str(checked.shortfall or ""),
            Stats.of(checked.hierarchy.surfaces[0].mesh, checked.hierarchy.steps, work, 0.0),
        )
    missed = ~((errors[0] <= job.tols) & np.isfinite(quotes).all(axis=0))
    return Priced(
        quotes, errors, dict.fromkeys(np.flatnonzero(missed).tolist(), reason or "the solution is not finite"), stats
    )


def _pose(job: Job, spots: Array, settings: Settings) -> Problem:
    if job.lives is None:
        return posing.pose(job.contract, job.model, spots, settings)
    assert isinstance(job.contract, Vanilla)
    return SpotProblem(job.contract, job.model, spots, settings, job.contract.expiry - job.lives)
