"""Vanillas as columns, so that a book needs no object for each row."""

from collections.abc import Iterable
from copy import copy
from typing import Any, NamedTuple, TypeGuard

import numpy as np
from numpy.typing import NDArray

from adaptive.inputs.checks import store
from adaptive.inputs.contracts import Vanilla
from adaptive.inputs.market import Curve
from adaptive.inputs.models import BlackScholes, Model, shifted
from adaptive.pricing.solution import Stats
from estimators import Array

# `sign` is 1 for a call and -1 for a put. `rate`, `dividend_yield` and `vol` are added to those of the book's model.
ROW = np.dtype(
    [(name, float) for name in ("sign", "strike", "expiry", "spot", "rate", "dividend_yield", "vol", "tol", "quote")]
    + [("american", bool)],
    align=True,
)
Rows = NDArray[Any]
Indices = NDArray[np.intp]
MARKET_TERMS = ("rate", "dividend_yield", "vol")


class Priced(NamedTuple):
    """Rows of price, delta, gamma, theta and any further Greeks; their errors; and why any option has missed."""

    quotes: Array
    errors: Array
    reasons: dict[int, str]
    stats: list[Stats]

    @classmethod
    def blank(cls, count: int, greeks: tuple[str, ...]) -> "Priced":
        shape = (4 + len(greeks), count)
        return cls(np.full(shape, np.nan), np.full(shape, np.inf), {}, [])

    def take(self, rows: Indices, part: "Priced") -> None:
        """Put in the answers for some `rows`."""
        self.quotes[:, rows], self.errors[:, rows] = part.quotes, part.errors
        self.reasons.update({int(rows[index]): reason for index, reason in part.reasons.items()})
        self.stats.extend(part.stats)


def rows_of(contracts: Iterable[Vanilla], spots: Array, tols: Array) -> Rows:
    """Any right to exercise early counts as American."""
    terms = [
        (1 if each.right == "call" else -1, each.strike, each.expiry, 0, 0, 0, 0, 0, 0, each.exercise != "european")
        for each in contracts
    ]
    rows = np.array(terms, ROW)
    rows["spot"], rows["tol"] = spots, tols
    return rows


def contracts_of(rows: Rows) -> list[Vanilla]:
    terms = rows[["sign", "strike", "expiry", "american"]].tolist()
    return [
        Vanilla("call" if sign > 0 else "put", strike, expiry, "american" if american else "european")
        for sign, strike, expiry, american in terms
    ]


def models_of(rows: Rows, model: Model) -> list[Model]:
    """Each row's whole model. Equal ones are one object, so that their rows can share solves."""
    if not any(rows[name].any() for name in MARKET_TERMS):
        return [model] * len(rows)
    markets = rows[list(MARKET_TERMS)].tolist()
    made = {}
    for market in set(markets):
        made[market] = own = copy(model)
        terms = zip(MARKET_TERMS, market, strict=True)
        store(own, **{name: shifted(getattr(model, name), shift) for name, shift in terms})
    return [made[market] for market in markets]


def is_lognormal(model: Model) -> TypeGuard[BlackScholes]:
    """Whether a `timeline` describes it."""
    return type(model) is BlackScholes and not model.has_jumps


def split_market(model: Model) -> tuple[tuple[Any, ...], tuple[float, ...]] | None:
    """The fields of a BlackScholes with its flat MARKET_TERMS set to 0, and those. Equal fields can share a batch."""
    if not is_lognormal(model):
        return None
    flat = {name: term for name in MARKET_TERMS if not isinstance(term := getattr(model, name), Curve)}
    return tuple((vars(model) | dict.fromkeys(flat, 0.0)).items()), tuple(
        [flat.get(name, 0.0) for name in MARKET_TERMS]
    )
