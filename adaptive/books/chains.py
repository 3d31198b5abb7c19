"""`price_chain` and `invert_chain`: every row of a DataFrame. A bad row gets a reason, and stops no other."""

from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from adaptive.books.frames import Sheet
from adaptive.books.inverting import ANSWERS, Book, invert
from adaptive.books.many import model_for_each
from adaptive.books.routing import price_columns, price_contracts
from adaptive.books.running.columns import contracts_of
from adaptive.books.running.executors import Run, executor_or_threads
from adaptive.books.running.progress import shown
from adaptive.errors import InvalidInput
from adaptive.inputs.checks import items
from adaptive.inputs.dates import Clock, Date, DayCount, undated
from adaptive.inputs.market import Curve, Dividend
from adaptive.inputs.models import Model
from adaptive.pricing.options import ALWAYS, Greek, extra_greeks
from adaptive.pricing.single import DEFAULT_TOLERANCE

Term = float | Curve | None


def price_chain(
    chain: pd.DataFrame,
    model: Model | Sequence[Model] | None = None,
    *,
    dividends: Sequence[Dividend] = (),
    tol: ArrayLike | None = None,
    greeks: Greek | Iterable[Greek] = (),
    executor: Executor | None = None,
    rate: Term = None,
    dividend_yield: Term = None,
    vol: Term = None,
    future: bool = False,
    escrowed: bool = False,
    today: Date | None = None,
    day_count: DayCount = "act/365",
) -> pd.DataFrame:
    """`chain` with `price`, `error`, `delta`, `gamma`, `theta`, each of `greeks` with its error, and `status`.

    It needs the columns `right`, `strike`, `expiry`, `exercise` and `spot`. `model` is one for all, or one for each.
    Without it, rows are priced under Black-Scholes with `dividends`, each at its own `vol`, `rate` and `dividend_yield`
    (0 if there is no such column). An argument of the same name, a number or a Curve, is used instead of the column.
    `future` and `escrowed` are as on a model. With `today`, expiries and other times may be dates.

    `tol` is by default 1e-5 of each strike. A row whose `status` is not "ok" has the reason there, and NaN results.
    """
    terms = {"rate": rate, "dividend_yield": dividend_yield, "vol": vol}
    wanted = extra_greeks(greeks)
    sheet = Sheet(chain, Clock.of(today, day_count))
    rest = {"dividends": items("dividends", dividends, "a list of dividends"), "future": future, "escrowed": escrowed}
    if model is None:
        model = sheet.market(terms, **rest)
    elif given := [name for name, term in (terms | rest).items() if (term is not None if name in terms else term)]:
        raise InvalidInput(f"{given[0]} cannot go with a model, which has its own", "put it in the model", given[0])
    model = undated(model, sheet.clock)
    models = [] if isinstance(model, Model) else model_for_each(model, len(chain), sheet.clock)
    rows = sheet.valid_rows(model if isinstance(model, Model) else models)
    rows["tol"] = DEFAULT_TOLERANCE * rows["strike"] if tol is None else sheet.tolerances(tol)
    with executor_or_threads(executor) as pool, shown("Pricing", len(rows)) as progress:
        if isinstance(model, Model):
            priced = price_columns(rows, model, Run(wanted, pool, progress))
        else:
            own = [models[row] for row in sheet.valid.tolist()]
            priced = price_contracts(contracts_of(rows), own, rows["spot"], rows["tol"], Run(wanted, pool, progress))
    results = {"price": priced.quotes[0], "error": priced.errors[0]} | dict(
        zip(ALWAYS, priced.quotes[1:], strict=False)
    )
    for index, name in enumerate(wanted, 4):
        results |= {name: priced.quotes[index], f"{name}_error": priced.errors[index]}
    return sheet.with_results(results, priced.reasons)


def invert_chain(
    chain: pd.DataFrame,
    rate: Term = None,
    dividend_yield: Term = None,
    *,
    dividends: Sequence[Dividend] = (),
    tol: ArrayLike | None = None,
    executor: Executor | None = None,
    future: bool = False,
    escrowed: bool = False,
    today: Date | None = None,
    day_count: DayCount = "act/365",
) -> pd.DataFrame:
    """`chain` with the `implied_vol` of each `quote` and its `vol_error`; the price and Greeks there, with `vega`; the
    volatilities `bid_vol` and `ask_vol`, NaN where a side has none; and `status`.

    Columns and arguments are as in `price_chain`, and `tol` as in `implied_vol`. Without a `quote` column, the middle
    of `bid` and `ask` is inverted.
    """
    sheet = Sheet(chain, Clock.of(today, day_count))
    terms = {"rate": rate, "dividend_yield": dividend_yield, "vol": 0.0}
    market = sheet.market(terms, dividends=dividends, future=future, escrowed=escrowed)
    quotes = sheet.quotes()
    sides = {name: sheet.numbers(name, np.nan) for name in ("bid", "ask")}
    rows = sheet.valid_rows(market)
    tols = None if tol is None else sheet.tolerances(tol)
    sided = {name: np.flatnonzero(side[sheet.valid] > 0) for name, side in sides.items()}
    total = len(rows) + sum(map(len, sided.values()))
    with executor_or_threads(executor) as pool, shown("Inverting", total) as progress:
        found = invert(Book(rows, market, pool), quotes[sheet.valid], tols, progress)
        results = dict(zip(ANSWERS, found.numbers, strict=True))
        beside = {}
        for name, some in sided.items():
            beside[f"{name}_vol"] = vols = np.full(len(rows), np.nan)
            if len(some):
                side = sides[name][sheet.valid][some]
                middle, price, vega = (results[column][some] for column in ("implied_vol", "price", "vega"))
                guesses = np.clip(middle + (side - price) / np.maximum(vega, 1e-300), middle / 2, 2 * middle)
                its_tols: Any = None if tols is None else tols[some]
                vols[some] = invert(Book(rows[some], market, pool), side, its_tols, progress, guesses).numbers[0]
    return sheet.with_results(results, found.reasons, beside)
