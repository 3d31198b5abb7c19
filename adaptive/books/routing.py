"""Each row of a book takes the cheapest way that keeps its promise.

    a closed form -> a batch on stock plans -> interpolation across strikes -> shared or single adaptive solves

Each way leaves an infinite error in the rows that it cannot vouch for, and those go on to the next.
"""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from adaptive.books.adapting.solving import adaptively
from adaptive.books.adapting.strikes import across_strikes
from adaptive.books.lognormal.batches import in_batches
from adaptive.books.lognormal.black import FORMULA_GREEKS, by_formula
from adaptive.books.lognormal.timeline import has_clear_expiry, timeline
from adaptive.books.running.columns import (
    MARKET_TERMS,
    Priced,
    Rows,
    contracts_of,
    is_lognormal,
    models_of,
    rows_of,
    split_market,
)
from adaptive.books.running.executors import Run, in_pieces
from adaptive.inputs.contracts import Contract, Vanilla
from adaptive.inputs.models import BlackScholes, Model
from adaptive.pricing.bumps import NUDGE
from estimators import Array

FORMULA_ROUNDING = 1e-14  # of the strike and the spot, in a price; a Greek has a thousand times that of itself
MOST_AT_ONCE = 100_000  # rows, to bound the memory of what is kept for each


def price_contracts(
    contracts: Sequence[Contract], models: Sequence[Model], spots: Array, tols: Array, run: Run
) -> Priced:
    """Each valid contract under its own model. One that misses its tolerance gets a reason, and stops no other."""
    priced = Priced.blank(len(contracts), run.greeks)
    plain = defaultdict(list)
    splits = {key: split_market(model) for key, model in {id(model): model for model in models}.items()}
    for row, (contract, model) in enumerate(zip(contracts, models, strict=True)):
        if isinstance(contract, Vanilla) and contract.is_plain and (split := splits[id(model)]):
            plain[split[0]].append(row)
    for shared, members in plain.items():
        vanillas: list[Any] = [contracts[row] for row in members]
        rows = rows_of(vanillas, spots[members], tols[members])
        rows[list(MARKET_TERMS)] = [splits[id(models[row])][1] for row in members]  # type: ignore[index]
        priced.take(np.array(members), _without_objects(rows, BlackScholes(**dict(shared)), run))
    return _one_by_one(
        priced, lambda left: ([contracts[row] for row in left], [models[row] for row in left]), spots, tols, run
    )


def price_columns(rows: Rows, model: Model, run: Run) -> Priced:
    """The same for vanillas under one model, to which under Black-Scholes each row adds its own terms."""
    priced = _without_objects(rows, model, run) if is_lognormal(model) else Priced.blank(len(rows), run.greeks)
    return _one_by_one(
        priced, lambda left: (contracts_of(rows[left]), models_of(rows[left], model)), rows["spot"], rows["tol"], run
    )


def _one_by_one(priced: Priced, objects: Any, spots: Array, tols: Array, run: Run) -> Priced:
    """`priced`, with its gaps filled. `objects` gives the contracts and models of some rows."""
    for way in (across_strikes, adaptively):
        waiting = np.flatnonzero(np.isinf(priced.errors[0]))
        for start in range(0, len(waiting), MOST_AT_ONCE):
            left = waiting[start : start + MOST_AT_ONCE]
            contracts, models = objects(left.tolist())
            priced.take(left, way(contracts, models, spots[left], tols[left], run))
    return priced


def _without_objects(rows: Rows, model: BlackScholes, run: Run) -> Priced:
    priced = Priced.blank(len(rows), run.greeks)
    market = timeline(model)
    for part, answer in in_pieces(partial(_closed_form, market, run.greeks), rows, run.executor):
        priced.quotes[:, part], priced.errors[:, part] = answer
    waiting = np.isinf(priced.errors[0])
    run.progress(len(rows) - int(waiting.sum()))
    left = np.flatnonzero(waiting & has_clear_expiry(market, rows["expiry"]))
    if len(left):
        priced.take(left, in_batches(rows.take(left), market, run))
    return priced


@np.errstate(all="ignore")
def _closed_form(market: Array, greeks: tuple[str, ...], rows: Rows) -> tuple[Array, Array]:
    found, exact = by_formula(rows, market)
    quotes = found.T[[0, 1, 2, 3, *(FORMULA_GREEKS.index("vega" if name == NUDGE else name) for name in greeks)]]
    errors = 1e3 * FORMULA_ROUNDING * np.abs(quotes)
    errors[0] = FORMULA_ROUNDING * (rows["strike"] + rows["spot"] + quotes[0])
    exact &= (errors[0] <= rows["tol"]) & has_clear_expiry(market, rows["expiry"]) & np.isfinite(quotes.sum(axis=0))
    errors[:, ~exact] = np.inf
    quotes[0] = np.maximum(quotes[0], 0.0)
    return quotes, errors
