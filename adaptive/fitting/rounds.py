"""Fitting American quotes at the cost of European ones, by defect correction.

A family is fitted through a quick formula for each quote's European twin. The solver then prices the options
themselves under that model. The difference between the two volatilities, the offset, holds whatever the formula
lacks: early exercise, cash dividends and its own error. The next round fits the quotes less their offsets.
"""

from abc import ABC, abstractmethod
from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np
import pandas as pd

from adaptive.books.routing import price_columns
from adaptive.books.running.columns import Indices
from adaptive.books.running.executors import Progress, Run
from adaptive.errors import ToleranceNotMet
from adaptive.fitting.targets import Targets
from adaptive.inputs.models import Model
from estimators import Array

MOST_ROUNDS = 8  # each cuts the change about tenfold, so three are usual
# A price is wanted to this share of its half-spread, or of the model's typical miss if that is more.
WIDTH_SHARE, MISFIT_SHARE = 0.3, 0.05
TIGHTEST_PRICE = 2e-6  # of the strike; a tighter price under Heston takes seconds
FORGIVEN = 6.0  # tolerances, or about a half-spread: a price that misses by less is used, with its own error
CLEAR_OF_ERROR = 5.0  # an offset fades out where the time value is less than this many of its errors


class Family(ABC):
    """Models of one kind, with the one that fits best so far."""

    settled: float  # the change from one round to the next that ends them, in units of the prices' accuracy
    poor: float  # a fit is poor if a quarter of the quotes miss by their spread, and this share of their volatility

    def __init__(self, targets: Targets) -> None:
        self.targets = targets

    @abstractmethod
    def fit(self, vols: Array) -> tuple[Model, Array]:
        """The model whose twins' volatilities are nearest to `vols`, and those."""

    @abstractmethod
    def priced(self, model: Model, twin_vols: Array, tols: Array, executor: Executor) -> tuple[Array, Array]:
        """The options' own prices and their errors, under a model that `fit` returned."""

    def solved(self, model: Model, executor: Executor, chosen: Indices, tols: Array) -> tuple[Array, Array]:
        """The same for some of them, by the solver."""
        rows = self.targets.quotes.rows[chosen]
        rows["tol"] = tols
        priced = price_columns(rows, model, Run((), executor))
        if failed := [row for row in priced.reasons if not priced.errors[0, row] < FORGIVEN * tols[row]]:
            row = min(failed)
            raise ToleranceNotMet(
                f"{len(failed)} quotes cannot be priced under the fitted model; leave them out, or try another family. "
                f"At strike {rows['strike'][row]:g} and expiry {rows['expiry'][row]:.4g}, {priced.reasons[row]}"
            )
        return priced.quotes[0], priced.errors[0]

    def parameters(self, model: Model, misses: Array) -> pd.DataFrame:
        """The `value`, standard `error` and `note` of each, if the family has any worth reading."""
        return pd.DataFrame(columns=["value", "error", "note"])


class Fitted(NamedTuple):
    model: Model
    prices: Array
    errors: Array
    vols: Array  # of the prices, nearly


def in_rounds(family: Family, executor: Executor, progress: Progress) -> Fitted:
    targets = family.targets
    model, twins = family.fit(targets.vols)
    accuracy = np.maximum(WIDTH_SHARE * targets.widths, MISFIT_SHARE * np.median(np.abs(twins - targets.vols)))
    tols = np.maximum(accuracy * targets.vegas, TIGHTEST_PRICE * targets.quotes.rows["strike"])
    for _ in range(MOST_ROUNDS):
        progress(1)
        prices, errors = family.priced(model, twins, tols, executor)
        values = np.maximum(prices - targets.floors, 0.0) + np.finfo(float).tiny
        offsets = (targets.vols_at(prices) - twins) * (values / np.hypot(values, CLEAR_OF_ERROR * errors)) ** 2
        next_model, next_twins = family.fit(targets.vols - offsets)
        change = np.sqrt(np.mean(((next_twins - twins) * targets.vegas / tols) ** 2))
        if change < family.settled:
            return Fitted(model, prices, errors, twins + offsets)
        model, twins = next_model, next_twins
    raise ToleranceNotMet(
        f"the fit did not settle in {MOST_ROUNDS} rounds, as the premiums for early exercise keep moving it",
        remedy="check the rate and the dividends, or leave out the options that are deep in the money",
    )
