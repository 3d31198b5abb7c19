"""Realistic books for the benchmark: listed options on one share, with a volatility each, beside QuantLib."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import adaptive as ad
from studies.tools.report import Report, timed

SPOT, RATE, YIELD, TOLERANCE = 100.0, 0.05, 0.015, 1e-5
DAYS = (3, 10, 17, 24, 31, 45, 59, 87, 115, 143, 178, 234, 269, 360, 542, 718)
CASH = [ad.CashDividend(day / 360, 0.55) for day in range(35, 720, 90)]
FITTED = ad.Heston(RATE, 0.05, 2.0, 0.07, 0.9, -0.7, dividends=CASH)
GRIDS = [(steps, 2 * steps) for steps in (50, 100, 200, 400, 800)]
MET = 0.95  # the share of the sample on which a peer's setting must meet the tolerance

# From a row, a function that prices it. Objects are built off the clock.
Peer = Callable[[Any], Callable[[], float]]


class Book(NamedTuple):
    name: str
    rows: int
    sample: int
    options: dict[str, Any]  # of price_chain
    peers: list[tuple[str, Peer]]  # by rising cost


def listed(random: np.random.Generator, count: int) -> pd.DataFrame:
    expiry, vol = random.choice(DAYS, count) / 360, random.uniform(0.15, 0.55, count)
    strike = (SPOT * np.exp(random.uniform(-2, 2, count) * vol * np.sqrt(expiry))).round(1)
    terms = {"right": random.choice(["put", "call"], count), "strike": strike, "expiry": expiry, "vol": vol}
    return pd.DataFrame(terms).assign(exercise="american", spot=SPOT, rate=RATE)


def _books() -> list[Book]:
    from studies.tools.quantlib_engines import finite_differences, fixed_point, valuation

    def peer(engine: Callable[[Any], Any]) -> Peer:
        return lambda row: valuation(ad.Vanilla(row.right, row.strike, row.expiry, "american"), engine(row))

    def integral(scheme: str, row: Any) -> Any:
        return fixed_point(ad.BlackScholes(RATE, row.vol, YIELD), SPOT, scheme)

    def on_grid(grid: tuple[int, ...], row: Any) -> Any:
        paid = [dividend for dividend in CASH if dividend.time < row.expiry]
        model = FITTED if len(grid) > 2 else ad.BlackScholes(RATE, row.vol)
        return finite_differences(replace(model, dividends=paid), SPOT, grid)

    schemes = [(f"QdFp, {name}", peer(partial(integral, f"{name}Scheme"))) for name in ("fast", "accurate")]
    grids = [(f"FD, {grid[0]} × {grid[1]}", peer(partial(on_grid, grid))) for grid in GRIDS]
    default = [("FD, default grid", peer(partial(on_grid, (100, 100, 50))))]
    return [
        Book("Americans, a volatility each", 20_000, 400, {"dividend_yield": YIELD}, schemes),
        Book("The same with cash dividends", 7000, 100, {"dividends": CASH}, grids),
        Book("Heston with cash dividends", 2000, 20, {"model": FITTED}, default),
    ]


def run(report: Report) -> None:
    rows = []
    for book in report.each(_books()[: 2 if report.quick else None], "books"):
        chain = listed(np.random.default_rng(report.seed), book.rows // (50 if report.quick else 1))
        sample = chain[: book.sample // (10 if report.quick else 1)]
        truth = ad.price_chain(sample, tol=TOLERANCE / 10 * sample["strike"], **book.options)["price"]
        priced, seconds = timed(partial(ad.price_chain, chain, **book.options), 1.0)
        for setting, peer in book.peers:  # noqa: B007 - the first that is good enough, or else the last, is reported
            values, theirs = np.array([timed(peer(row), 0.0) for row in sample.itertuples()]).T
            if (met := float((np.abs(values - truth) <= TOLERANCE * sample["strike"]).mean())) >= MET:
                break
        found = {"book": book.name, "options": len(chain), "our µs": 1e6 * seconds / len(chain), "peer": setting}
        found |= {"their µs": 1e6 * theirs.mean(), "ratio": theirs.mean() * len(chain) / seconds, "they meet": met}
        found["our worst error"] = ((priced["price"][: len(sample)] - truth).abs() / sample["strike"]).max(skipna=False)
        if "model" not in book.options:
            quotes = chain.drop(columns="vol").assign(quote=priced["price"])
            found["our µs to invert"] = (
                1e6 * timed(partial(ad.invert_chain, quotes, **book.options), 1.0)[1] / len(chain)
            )
        rows.append(found)
    caption = (
        f"`price_chain` to {TOLERANCE:g} of each strike, per option, on all cores. The peer prices a sample on one, at "
        f"its cheapest setting that meets that tolerance on {MET:.0%} of it. The truth is our own, ten times tighter."
    )
    report.table("books", caption, rows, ".4g", **{"our worst error": ".0e", "they meet": ".0%"})
