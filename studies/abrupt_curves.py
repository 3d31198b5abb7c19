"""Books of Americans under curves whose forward variance, yield or rate leaps many times over between close knots."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import adaptive as ad
from adaptive.inputs.market import accrued
from studies.cases.draw import DAY, Draw
from studies.compliance import TIGHT, UNCHECKED, summary
from studies.tools.report import Report, main

MARKETS, ROWS = 1000, 100
QUICK_MARKETS = 6
TOLERANCES = (1e-4, 1e-5, 1e-5, 1e-6)
TIGHTER = 30
SPOT = 100.0


def _curve(times: Any, forwards: Any, power: int = 1) -> ad.Curve:
    return ad.Curve(times, (np.cumsum(forwards * np.diff(times, prepend=0)) / times) ** (1 / power))


def market(d: Draw) -> ad.BlackScholes:
    """Earnings and quiet spells, a carry implied from thin quotes, and turns of the year, alone or together."""
    knots = d.pick(2, 3, 5, 8, 12)
    lengths = DAY * np.exp(d.random.uniform(0, np.log(d.pick(10, 60, 300)), knots))
    times, brief = np.cumsum(lengths), np.minimum(5 * DAY / lengths, 1)
    leaping = d.pick((1, 0, 0), (0, 1, 0), (1, 1, 0), (1, 1, 1))
    variances = d.between(0.1, 0.5) ** 2 * np.exp(leaping[0] * d.random.uniform(-4, 2.5, knots))
    yields = d.pick(0.0, d.uniform(0, 0.08)) + leaping[1] * brief * d.random.uniform(-0.3, 1.5, knots)
    rates = d.uniform(0, 0.1) + leaping[2] * brief * d.random.uniform(-0.1, 0.4, knots)
    paid = [d.pick(d.uniform(0, times[-1]), d.pick(*times)) for _ in range(d.pick(0, 0, 1, 3))]
    dividends = [ad.CashDividend(time, SPOT * d.between(0.002, 0.04)) for time in paid]
    return ad.BlackScholes(_curve(times, rates), _curve(times, variances, 2), _curve(times, yields), dividends)


def book(d: Draw, model: Any) -> pd.DataFrame:
    """Expiries on and between the knots, and strikes within two and a half deviations of the spot."""
    knots = model.vol.times
    expiry = np.array([d.pick(d.pick(*knots[1:]), d.uniform(knots[0], 1.2 * knots[-1])) for _ in range(ROWS)])
    spread = np.sqrt([accrued(model.vol, time, 2) for time in expiry])
    strike = SPOT * np.exp(d.random.uniform(-2.5, 2.5, ROWS) * spread)
    right = d.random.choice(["put", "call"], ROWS)
    return pd.DataFrame({"right": right, "strike": strike, "expiry": expiry, "exercise": "american", "spot": SPOT})


def examine(index: int, seed: int) -> pd.DataFrame:
    """One market's rows. Errors are relative to the strike."""
    d = Draw(seed, index)
    model = market(d)
    chain, tolerance = book(d, model), d.pick(*TOLERANCES)
    with ThreadPoolExecutor(1) as one_core:
        priced, tight = (
            ad.price_chain(chain, model, tol=each * chain["strike"], executor=one_core)
            for each in (tolerance, tolerance / TIGHTER)
        )
    errors = {"true": (priced["price"] - tight["price"]).abs(), "reported": priced["error"], "accuracy": tight["error"]}
    refused = priced["status"] != "ok"
    against = np.where(refused | (tight["status"] != "ok"), UNCHECKED, TIGHT)
    found = {"market": index, "tolerance": tolerance, "refused": refused, "against": against}
    return pd.DataFrame(found | {name: error / chain["strike"] for name, error in errors.items()})


def run(report: Report) -> None:
    count = QUICK_MARKETS if report.quick else MARKETS
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        rows = pd.concat(report.each(pool.map(partial(examine, seed=report.seed), range(count)), "markets", count))
    report.data("rows", rows)
    report.text(f"The seed is {report.seed}. Each row is compared with a price {TIGHTER} times tighter.")
    groups = [*rows.groupby("tolerance"), ("all", rows)]
    table = [{"tolerance": key} | summary(group) for key, group in groups]
    report.table("totals", "By tolerance:", table, ".3g", covered=".3%")


if __name__ == "__main__":
    main("abrupt_curves", run, __doc__)
