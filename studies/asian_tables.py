"""Dubois and Lelièvre's figures 3 and 4, and Meyer's table 2 from the equation in spot and average."""

import numpy as np

import adaptive as ad
from adaptive.engine.checking.nested import Checked, check
from adaptive.engine.planning.two_passes import to_price_error
from adaptive.engine.problem import Problem, Settings
from adaptive.engine.stepping.method import Method
from adaptive.problems.paths.spot_and_average import SpotAndAverage
from adaptive.problems.posing import pose
from adaptive.solvers.work import Work
from studies.independent import asian
from studies.tools.fixed_meshes import marched, quotes
from studies.tools.report import Report, main, panels

# Figure 3: the paper's reference price and delta, and its errors in them by N.
PRICE, DELTA = 1.697058, 0.6334899
PAPER_ERRORS = {
    100: (0.019144, 0.0018231),
    200: (0.004697, 0.000312),
    400: (0.001168, 6.03e-5),
    800: (0.000291, 1.28e-5),
}
# Figure 4: the paper's price, and Thompson's lower and upper bounds, by volatility and strike.
PAPER_PRICES = {
    (0.05, 95): (11.09409, 11.094094, 11.094096),
    (0.05, 100): (6.7943, 6.794354, 6.794465),
    (0.05, 105): (2.7444, 2.744406, 2.744581),
    (0.3, 90): (16.512, 16.512024, 16.523720),
    (0.3, 100): (10.209, 10.208724, 10.214085),
    (0.3, 110): (5.7304, 5.728161, 5.735488),
}


def in_two_dimensions(contract: ad.Asian, market: ad.Model, spot: float, tol: float) -> Checked:
    """Any fixed-strike Asian by the equation that `price` keeps for early exercise."""

    def posed(settings: Settings) -> Problem:
        path = SpotAndAverage(contract, market, np.array([spot]), settings)
        return Problem(path, path.market.calendar, path, path.settings)

    return check(posed, Settings(), tol, Method(), Work(60.0))


def run(report: Report) -> None:
    problem = pose(ad.Asian("call", 100, 1.0), ad.BlackScholes(0.02, 0.05), np.array([100.0]), Settings())
    grading, rows = to_price_error(problem, 1e-6, Method(), Work(60.0)).plan.gradings[0].with_cells(25), []
    for size, (in_price, in_delta) in PAPER_ERRORS.items():
        price, delta = quotes(marched(problem, (grading.nodes(size // 25),), size))[:2, 0]
        rows.append(
            {
                "N": size,
                "paper, price": in_price,
                "ours, price": abs(price - PRICE),
                "paper, delta": in_delta,
                "ours, delta": abs(delta - DELTA),
            }
        )
    table = report.table(
        "figure-3", "Figure 3: errors at 5% volatility with N steps, and N cells (the paper: 1.5 N).", rows, ".1e"
    )
    figure, (axes,) = panels(1, 6)
    for column in table.columns[1:]:
        axes.loglog(table["N"], table[column], "o-" if "ours" in column else ".:", label=column)
    axes.set(xlabel="N", ylabel="error")
    axes.legend()
    report.figure("convergence", "Both are second order. The graded mesh gives the smaller constant.", figure)

    prices = []
    for (vol, strike), (paper, low, high) in report.each(PAPER_PRICES.items(), "prices"):
        result = ad.price(ad.Asian("call", strike, 1.0), ad.BlackScholes(0.15, vol), 100.0, 1e-6)
        prices.append(
            {
                "vol": f"{vol:g}",
                "strike": strike,
                "paper": f"{paper}",
                "ours": result.price,
                "error": result.error,
                "lower bound": low,
                "upper bound": high,
            }
        )
    report.table("figure-4", "Figure 4, with Thompson's bounds.", prices, ".6f", error=".0e")

    call, meyer = (
        ad.Asian("call", 100, 0.3),
        [{"source": "Meyer, extrapolated", "price": 5.7124, "error": np.nan, "delta": 0.5591, "gamma": 3.0574}],
    )
    for tol in (1e-2,) if report.quick else (1e-2, 1e-3, 1e-4):
        found = in_two_dimensions(call, ad.BlackScholes(0.1, 0.4), 100.0, tol)
        price, delta, gamma, _ = found.verdict.quotes[:, 0]
        meyer.append(
            {
                "source": f"ours, two axes, tol {tol:g}",
                "price": price,
                "error": found.verdict.errors[0, 0],
                "delta": delta,
                "gamma": 100 * gamma,
            }
        )
    one = ad.price(call, ad.BlackScholes(0.1, 0.4), 100.0, 1e-6)
    meyer.append(
        {
            "source": "ours, one axis",
            "price": one.price,
            "error": one.error,
            "delta": one.delta,
            "gamma": 100 * one.gamma,
        }
    )
    value, accuracy = asian.call(100.0, 100.0, 0.3, 0.1, 0.4)
    meyer.append({"source": "Večeř's equation, independently", "price": value, "error": accuracy})
    report.table(
        "table-2",
        "Meyer's table 2, with gamma for a strike of 1.",
        meyer,
        ".5f",
        error=".0e",
    )


if __name__ == "__main__":
    main("asian_tables", run, __doc__)
