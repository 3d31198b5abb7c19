"""True error against time, for us and for QuantLib, on American options and on books. Needs the `benchmark` extra."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np

import adaptive as ad
from studies.independent import integral_equation
from studies.parts import books
from studies.tools.report import Report, main, panels, timed

STRIKE = 100.0
Case = tuple[ad.Vanilla, Any, float]
ONE_AXIS = [(n, n) for n in (50, 100, 200, 400, 800, 1600)]
# For each family: our tolerances, relative to the strike, and QuantLib's grids.
FAMILIES: dict[str, tuple[tuple[float, ...], list[Any]]] = {
    "Black-Scholes": ((1e-4, 1e-5, 1e-6, 1e-7), ONE_AXIS),
    "cash dividends": ((1e-4, 1e-5, 1e-6, 1e-7), ONE_AXIS),
    "Heston": ((1e-4, 1e-5, 1e-6), [(25, 50, 12), (50, 100, 25), (100, 100, 50), (100, 200, 50), (200, 400, 100)]),
}


def draw(family: str, random: np.random.Generator) -> Case:
    days, (rate, vol, distance) = (
        int(random.integers(30, 540)),
        random.uniform((0.02, 0.15, -0.5), (0.08, 0.5, 1.0)).tolist(),
    )
    dividends = [ad.CashDividend(day / 360, 1.0) for day in range(20, days, 90)] * (family == "cash dividends")
    kappa, xi, rho = random.uniform((1.0, 0.3, -0.8), (4.0, 0.9, 0.0)).tolist()
    model = (
        ad.Heston(rate, vol**2, kappa, 0.06, xi, rho)
        if family == "Heston"
        else ad.BlackScholes(rate, vol, 0.0, dividends)
    )
    return (
        ad.Vanilla("put", STRIKE, days / 360, "american"),
        model,
        STRIKE * math.exp(distance * vol * math.sqrt(days / 360)),
    )


def truth(family: str, case: Case) -> float:
    contract, model, spot = case
    if family == "Black-Scholes":
        return integral_equation.american("put", spot, STRIKE, contract.expiry, model.rate, 0.0, model.vol)[0]
    tightest = FAMILIES[family][0][-1] * STRIKE
    try:
        return float(ad.price(*case, tightest / 10, work_limit=8).price)
    except ad.ToleranceNotMet as miss:
        if miss.result.error > tightest:
            raise
        return float(miss.result.price)


def ours(tolerance: float, case: Case) -> float:
    return float(ad.price(*case, tolerance * STRIKE).price)


def theirs(engine: Callable[[Any, float], Any], case: Case) -> float:
    from studies.tools.quantlib_engines import valuation

    return valuation(case[0], engine(*case[1:]))()


def single_options(report: Report) -> None:
    from studies.tools.quantlib_engines import finite_differences, fixed_point

    rows = []
    for family, (tolerances, grids) in report.each(FAMILIES.items(), "single options"):
        random = np.random.default_rng(report.seed)
        cases = [draw(family, random) for _ in range(2 if report.quick else 8)]
        exact = np.array([truth(family, case) for case in cases])
        pricers = [("adaptive", f"tol {tolerance:g}", partial(ours, tolerance)) for tolerance in tolerances]
        for grid in grids[: 2 if report.quick else None]:
            pricers.append(
                ("QuantLib FD", " × ".join(map(str, grid)), partial(theirs, partial(finite_differences, grid=grid)))
            )
        for scheme in ("fastScheme", "accurateScheme", "highPrecisionScheme") * (family == "Black-Scholes"):
            pricers.append(("QuantLib QdFp", scheme, partial(theirs, partial(fixed_point, scheme=scheme))))
        for name, setting, pricer in pricers:
            pricer(cases[0])  # loads what it needs
            values, seconds = np.array([timed(partial(pricer, case), 0.03) for case in cases]).T
            rows.append(
                {
                    "family": family,
                    "pricer": name,
                    "setting": setting,
                    "error": np.abs(values - exact).max() / STRIKE,
                    "ms": 1e3 * seconds.mean(),
                }
            )
    caption = (
        "The worst error, relative to the strike, and the mean time over random puts. The truth is the integral "
        "equation under plain Black-Scholes. Otherwise it is our own price, ten times tighter than the tightest shown "
        "or as near that as a work limit of 8 allows, so our tightest rows are the least certain."
    )
    table, (figure, row) = report.table("single", caption, rows, ".3g", error=".1e"), panels(3, 3.8, sharey=True)
    for axes, (family, group) in zip(row, table.groupby("family", sort=False), strict=True):
        for name, line in group.groupby("pricer", sort=False):
            axes.loglog(line["ms"], line["error"], "o-", label=name)
        axes.set(title=family, xlabel="milliseconds")
    row[0].set(ylabel="worst true error / strike")
    row[0].legend()
    report.figure("errors", "Lower and further left is better.", figure)


def with_jumps(report: Report) -> None:
    from studies.tools.quantlib_engines import finite_differences

    random, jumps = np.random.default_rng(report.seed), ad.LognormalJumps(0.5, -0.15, 0.2)
    rows = []
    for name, family, peer in (
        ("Merton", "Black-Scholes", "ours without jumps"),
        ("Bates", "Heston", "QuantLib FD, default grid"),
    )[: 1 if report.quick else None]:
        plain = [draw(family, random) for _ in range(2 if report.quick else 8)]
        cases = [(contract, replace(model, jumps=jumps), spot) for contract, model, spot in plain]
        exact, mine = np.array([truth("Heston", case) for case in cases]), partial(ours, 1e-5)
        others = [partial(mine, case) for case in plain]
        if family == "Heston":
            others = [partial(theirs, partial(finite_differences, grid=(100, 100, 50)), case) for case in cases]
        values, seconds = np.array([timed(partial(mine, case), 0.03) for case in cases]).T
        their_values, their_seconds = np.array([timed(other, 0.03) for other in others]).T
        row = {"model": name, "error": np.abs(values - exact).max() / STRIKE, "ms": 1e3 * seconds.mean(), "peer": peer}
        row |= {"their ms": 1e3 * their_seconds.mean(), "our time / theirs": seconds.sum() / their_seconds.sum()}
        rows.append(row | ({"their error": np.abs(their_values - exact).max() / STRIKE} if family == "Heston" else {}))
    report.table("jumps", "The same puts with lognormal jumps, to 1e-5 of the strike.", rows, ".3g")


def run(report: Report) -> None:
    if find_spec("QuantLib") is None:
        report.text("Not run: install `adaptive-options[benchmark]` for QuantLib.")
        return
    single_options(report)
    with_jumps(report)
    books.run(report)


if __name__ == "__main__":
    main("benchmark", run, __doc__)
