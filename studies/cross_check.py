"""The PDE against Monte Carlo for each kind of contract under each model, and against trees for early exercise."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

import adaptive as ad
from studies.cases.draw import Skew
from studies.independent import conventions, heston, payoffs, trees
from studies.independent.monte_carlo import estimate
from studies.independent.paths import simulate
from studies.tools.report import Report, main, panels

SPOT, STRIKE, EXPIRY, RATE, YIELD, VOL = 100.0, 100.0, 1.0, 0.05, 0.02, 0.25
MARKET = (EXPIRY, RATE, YIELD)
QUARTERS, CASH = (0.25, 0.5, 0.75, 1.0), ((0.4, 3.0),)
HESTON, SKEW = (0.05, 2.0, 0.06, 0.4, -0.6), Skew(VOL, STRIKE, 0.3)
FLAT = ad.BlackScholes(RATE, VOL, YIELD)
PUT, CALL = (conventions.vanilla(right, STRIKE) for right in ("put", "call"))


def on_the_spot() -> dict[str, tuple[Any, Any]]:
    call, put, tent = (
        ad.Vanilla("call", STRIKE, EXPIRY),
        ad.Vanilla("put", STRIKE, EXPIRY),
        ((70, 0), (80, 0), (100, 20), (120, 0), (130, 0)),
    )
    out, knocked_in = {"lower": 85.0, "rebate": 2.0}, {"lower": 80.0, "upper": 130.0, "knock": "in"}
    barriers: list[Any] = [out, knocked_in]
    return {
        "vanilla": (put, payoffs.terminal(PUT)),
        "digital": (
            ad.Digital("call", STRIKE, EXPIRY, pays=10.0),
            payoffs.terminal(lambda s: np.where(s > STRIKE, 10.0, 0.0)),
        ),
        "piecewise linear": (
            ad.PiecewiseLinear(tent, EXPIRY),
            payoffs.terminal(lambda s: np.maximum(20 - abs(s - 100), 0)),
        ),
        "knock-out": (
            ad.Barrier(call, **barriers[0]),
            payoffs.with_barrier(payoffs.terminal(CALL), conventions.Barrier(**barriers[0])),
        ),
        "double knock-in on dates": (
            ad.Barrier(put, **barriers[1], monitoring=QUARTERS),
            payoffs.with_barrier(payoffs.terminal(PUT), conventions.Barrier(**barriers[1]), QUARTERS),
        ),
    }


def on_the_path() -> dict[str, tuple[Any, Any]]:
    under_way = ad.Asian("put", STRIKE, EXPIRY, fixings=QUARTERS, average=95.0, past_fixings=2)
    return {
        "Asian": (ad.Asian("call", STRIKE, EXPIRY), payoffs.asian("call", STRIKE)),
        "floating Asian": (
            ad.Asian("put", None, EXPIRY, average=105.0, elapsed=1.0),
            payoffs.asian("put", None, None, 105.0, 0.5),
        ),
        "Asian on fixings": (under_way, payoffs.asian("put", STRIKE, QUARTERS, 95.0, 1 / 3)),
        "lookback": (ad.Lookback("call", STRIKE, EXPIRY, extreme=110.0), payoffs.lookback("call", STRIKE, None, 110.0)),
        "fixed lookback on fixings": (
            ad.Lookback("put", STRIKE, EXPIRY, extreme=97.0, fixings=QUARTERS),
            payoffs.lookback("put", STRIKE, QUARTERS, 97.0),
        ),
        "floating lookback on fixings": (
            ad.Lookback("put", None, EXPIRY, extreme=104.0, fixings=QUARTERS),
            payoffs.lookback("put", None, QUARTERS, 104.0),
        ),
    }


def pairings() -> Iterator[tuple[str, Any, Any, Any, dict[str, tuple[Any, Any]]]]:
    paid = [ad.CashDividend(*dividend) for dividend in CASH]
    yield "Black-Scholes", FLAT, VOL, (), on_the_path()
    yield "Black-Scholes, dividend", ad.BlackScholes(RATE, VOL, YIELD, paid), VOL, CASH, on_the_spot()
    yield "local vol, dividend", ad.LocalVol(RATE, SKEW, YIELD, paid), SKEW, CASH, on_the_spot()
    yield "Heston, dividend", ad.Heston(RATE, *HESTON, YIELD, paid), heston.Heston(*HESTON), CASH, on_the_spot()


def early_exercise() -> dict[str, tuple[Any, Callable[[int], float]]]:
    put = ad.Vanilla("put", STRIKE, EXPIRY, "american")

    def barrier(**terms: Any) -> tuple[Any, Callable[[int], float]]:
        return ad.Barrier(put, **terms), lambda n: trees.trinomial_barrier(
            PUT, SPOT, *MARKET, VOL, conventions.Barrier(**terms), 4 * n
        )

    def asian(right: ad.Right, strike: float | None) -> tuple[Any, Callable[[int], float]]:
        return ad.Asian(right, strike, EXPIRY, "american"), lambda n: trees.asian(right, SPOT, strike, *MARKET, VOL, n)

    return {
        "knock-out": barrier(upper=115.0, rebate=1.0),
        "knock-in": barrier(lower=85.0, knock="in"),
        "Asian": asian("call", STRIKE),
        "floating Asian": asian("put", None),
        "floating lookback": (
            ad.Lookback("put", None, EXPIRY, "american"),
            lambda n: trees.floating_lookback("put", SPOT, *MARKET, VOL, 4 * n),
        ),
    }


def run(report: Report) -> None:
    rows = []
    for name, model, dynamics, cash, contracts in report.each(list(pairings()), "Monte Carlo"):
        batches = list(
            simulate(
                SPOT, *MARKET, dynamics, steps=100, cash_dividends=cash, pairs=5000, batches=2 if report.quick else 12
            )
        )
        for kind, (contract, payoff) in contracts.items():
            result, (mean, standard_error) = ad.price(contract, model, SPOT, 2e-3), estimate(payoff, batches)
            found = {
                "PDE": result.price,
                "Monte Carlo": mean,
                "standard error": standard_error,
                "z": (result.price - mean) / standard_error,
            }
            rows.append({"model": name, "contract": kind} | found)
    table = report.table(
        "monte-carlo",
        "European contracts, against paths of 100 steps with antithetic and control variates.",
        rows,
        ".4f",
        z=".1f",
    )
    figure, (axes,) = panels(1, 7)
    axes.barh(table["contract"] + ": " + table["model"], table["z"])
    axes.tick_params(axis="y", labelsize=7)
    axes.set(xlabel="(PDE - Monte Carlo) / standard error", xlim=(-4, 4))
    report.figure("z-scores", "Contracts under one model share their paths, so their errors are correlated.", figure)

    steps, early = 100 if report.quick else 400, []
    for kind, (contract, tree) in report.each(early_exercise().items(), "trees"):
        coarse, fine, result = (
            tree(steps),
            tree(2 * steps),
            ad.price(contract, FLAT, SPOT, 1e-2 if report.quick else 2e-3),
        )
        early.append(
            {
                "contract": kind,
                "PDE": result.price,
                "error": result.error,
                "tree": 2 * fine - coarse,
                "tree's last change": abs(fine - coarse),
            }
        )
    report.table("trees", "American contracts, against extrapolated trees.", early, ".4f")


if __name__ == "__main__":
    main("cross_check", run, __doc__)
