"""`price_many`: a list of contracts, in as little work as is valid."""

import time
from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from adaptive.books.routing import price_contracts
from adaptive.books.running.executors import Run, executor_or_threads
from adaptive.books.running.progress import shown
from adaptive.errors import InvalidInput, ToleranceNotMet
from adaptive.inputs.checks import LARGEST, SMALLEST, items, numbers, refuse
from adaptive.inputs.contracts import Contract
from adaptive.inputs.dates import Clock, Date, DayCount, undated
from adaptive.inputs.models import Model
from adaptive.pricing.options import Greek, extra_greeks
from adaptive.pricing.result import Result
from adaptive.pricing.single import DEFAULT_TOLERANCE, assemble
from adaptive.pricing.solution import Stats
from adaptive.problems import posing
from adaptive.problems.market.dynamics import kind_of
from estimators import Array

MAX_CONTRACTS = 10_000_000


def price_many(
    contracts: Iterable[Contract],
    model: Model | Iterable[Model],
    spot: ArrayLike,
    tol: ArrayLike | None = None,
    *,
    executor: Executor | None = None,
    greeks: Greek | Iterable[Greek] = (),
    today: Date | None = None,
    day_count: DayCount = "act/365",
) -> Result[Array]:
    """Every contract's price to within `tol`, with its own error and Greeks, as arrays in input order.

    `model`, `spot` and `tol` are one for all, or one for each contract; `tol` is by default 1e-5 of each strike.
    `greeks` and `today` are as in `price`. Independent solves run on `executor`, or on a thread pool. A process pool
    cannot take a lambda as a `vol`. If any contract misses, ToleranceNotMet carries the results of all.
    """
    started = time.perf_counter()
    clock = Clock.of(today, day_count)
    listed = list(items("contracts", contracts, "a list of contracts", MAX_CONTRACTS))
    models = model_for_each(model, len(listed), clock)
    wanted = extra_greeks(greeks)
    spots = one_each("spot", spot, len(listed), SMALLEST, LARGEST)
    for row, (its_model, at) in enumerate(zip(models, spots.tolist(), strict=True)):
        try:
            listed[row] = contract = undated(listed[row], clock)
            posing.check_pairing(contract, its_model)
            posing.check_spots(contract, its_model, (at,))
        except InvalidInput as error:
            raise error.within(f"contracts[{row}]: ") from None
    if tol is None:
        tols = DEFAULT_TOLERANCE * np.array(list(map(posing.scale, listed, spots.tolist())))
    else:
        tols = one_each("tol", tol, len(listed), 1e-300, np.inf)
    with executor_or_threads(executor) as pool, shown("Pricing", len(listed)) as progress:
        priced = price_contracts(listed, models, spots, tols, Run(wanted, pool, progress))
    stats = Stats.total(priced.stats, time.perf_counter() - started)
    result = assemble(spot, spots, priced.quotes, priced.errors, wanted, stats)
    if priced.reasons:
        row = min(priced.reasons)
        raise ToleranceNotMet(
            f"{len(priced.reasons)} of {len(listed)} contracts missed; contracts[{row}]: {priced.reasons[row]}", result
        )
    return result


def model_for_each(model: Any, count: int, clock: Clock) -> Sequence[Model]:
    if isinstance(model, str) or not isinstance(model, Iterable):
        kind_of(model)
        return [undated(cast(Model, model), clock)] * count
    models = items("model", model, "a model, or a list with one for each contract", MAX_CONTRACTS)
    if len(models) != count:
        raise InvalidInput(f"model lists {len(models)} models for {count} contracts", "give one, or one for each")
    distinct = {key: undated(each, clock) for key, each in {id(each): each for each in models}.items()}
    return [distinct[id(each)] for each in models]


def one_each(field: str, value: Any, count: int, low: float, high: float) -> Array:
    values = numbers(field, value, low, high)
    if values.shape not in ((), (count,)):
        raise refuse(field, value, f"one number, or one for each of the {count} contracts")
    return np.broadcast_to(values, count).copy()
