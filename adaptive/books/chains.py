"""Pricing or inverting every row of a chain, as `read_chain` returns it. A bad row gets a reason and stops no other."""

from collections.abc import Callable
from concurrent.futures import Executor
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from adaptive.books.executors import Progress
from adaptive.books.implied import invert_rows
from adaptive.books.many import price_rows, tolerances
from adaptive.errors import OK, InvalidInput
from adaptive.inputs.checks import amount
from adaptive.inputs.contracts import Vanilla
from adaptive.inputs.models import Model
from adaptive.problems.posing import check_spots

RESULTS = ["implied_vol", "price", "error", "delta", "gamma", "theta", "vol_error"]


class Task(NamedTuple):
    model: Callable[[float, float, float], Model]  # from a row's rate, dividend_yield and vol
    needs: tuple[str, ...]  # the columns that a row must have a value in
    invert: bool
    tol: float | None


def work_through(chain: pd.DataFrame, task: Task, executor: Executor, progress: Progress) -> pd.DataFrame:
    """The chain with RESULTS added, and `status` last."""
    status = chain["status"].to_numpy(dtype=object, copy=True)
    for column in task.needs:
        status[(status == OK) & chain[column].isna().to_numpy()] = f"{column} is missing"
    rows, contracts, models, model = [], [], [], cache(task.model)
    vols = chain["vol"] if "vol" in task.needs else pd.Series(0.0, chain.index)
    columns = (
        chain[name].tolist() for name in ("right", "strike", "expiry", "exercise", "spot", "rate", "dividend_yield")
    )
    for row, (right, strike, expiry, exercise, spot, *market) in enumerate(zip(*columns, vols.tolist(), strict=True)):
        if status[row] == OK:
            try:
                contract, its_model = Vanilla(right, strike, expiry, exercise), model(*market)
                check_spots(contract, (amount("spot", spot),))
            except InvalidInput as error:
                status[row] = str(error)
                continue
            rows.append(row)
            contracts.append(contract)
            models.append(its_model)
    progress(len(chain) - len(rows))

    spots, results = chain["spot"].to_numpy()[rows], np.full((len(RESULTS), len(chain)), np.nan)
    if task.invert:
        found, _ = invert_rows(contracts, models, spots, chain["quote"].to_numpy()[rows], task.tol, executor, progress)  # type: ignore[arg-type]
        results[:, rows], status[rows] = (
            (found.vol, found.price, found.error, found.delta, found.gamma, found.theta, found.vol_error),
            found.status,
        )
    else:
        priced = price_rows(contracts, models, spots, tolerances(contracts, spots, task.tol), executor, progress)
        results[1:-1, rows] = (priced.quotes[0], priced.errors[0], *priced.quotes[1:])
        for index, reason in priced.reasons.items():
            results[:, rows[index]], status[rows[index]] = np.nan, reason
    return chain.drop(columns="status").assign(**dict(zip(RESULTS, results, strict=True)), status=status)
