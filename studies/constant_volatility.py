"""Seydel's American put, and figures 4 and 7 to 10 of Persson and von Sydow."""

from functools import partial

import numpy as np

import adaptive as ad
from adaptive.engine.problem import Settings
from adaptive.engine.stepping.method import Method
from adaptive.problems.posing import pose
from studies.tools.fixed_meshes import marched
from studies.tools.published import SEYDEL_MODEL, SEYDEL_PUT, SEYDEL_VALUE
from studies.tools.report import Report, main, panels, timed
from studies.tools.steps import draw_estimates, draw_steps

VARIANTS: tuple[ad.Variant, ...] = ("C1a", "C1b", "C2")
EPS = 1e-3
SCHEMES = {
    "splitting, equal steps (the paper)": (Method(splitting=True), 1.0),
    "exact constraint, equal steps": (Method(), 1.0),
    "exact constraint, graded steps": (Method(), 2.0),
}


def order_in_time(report: Report) -> None:
    x = np.linspace(0.2, 3.0, 1401)
    problem = pose(SEYDEL_PUT, SEYDEL_MODEL, np.array([50.0]), Settings(everywhere=True))
    converged = marched(problem, (x,), 4000).values[0][0]
    figure, (axes,) = panels(1, 7)
    rows, shown = [], (x > 0.73) & (x < 1.6)
    for name, (method, power) in SCHEMES.items():
        coarse, fine = (
            np.abs(marched(problem, (x,), n, power, method).values[0][0] - converged)[shown] for n in (100, 200)
        )
        axes.plot(x[shown], coarse / fine, linewidth=0.9, label=name)
        rows.append(
            {
                "scheme": name,
                "100 steps": coarse.max(),
                "200 steps": fine.max(),
                "order": np.log2(coarse.max() / fine.max()),
            }
        )
    axes.set(xlabel="spot / strike", ylabel="error at k over error at k / 2", ylim=(0, 6))
    axes.legend(fontsize="small")
    report.table("order", "The largest error in time, relative to the strike:", rows, ".2e", order=".2f")
    report.figure(
        "figure-4", "Figure 4: a ratio of 4 is second order, and 2 is first. Spikes are zeros of the error.", figure
    )


def error_against_time(report: Report) -> None:
    spots = np.linspace(30, 90, 121)
    converged = ad.price(SEYDEL_PUT, SEYDEL_MODEL, spots, 1e-5).price
    figure, (axes,) = panels(1, 6)
    rows = []
    for variant in report.each(VARIANTS, "variants"):
        for eps in (1e-2, 1e-3) if report.quick else (1e-2, 3e-3, 1e-3, 3e-4, 1e-4):
            solution, seconds = timed(partial(ad.solve, SEYDEL_PUT, SEYDEL_MODEL, eps, variant=variant))
            stats, error = solution.stats, np.abs(solution.at(spots) - converged).max() / SEYDEL_PUT.strike
            counts = {"nodes": stats.nodes[0], "steps": stats.steps, "local steps": stats.local_steps}
            rows.append(
                {"variant": variant, "eps": eps}
                | counts
                | {"at 50": solution.at(50), "error": error, "seconds": seconds}
            )
    caption = (
        f"Seydel's put is worth {SEYDEL_VALUE} at 50. The error is the largest from 30 to 90, relative to the strike."
    )
    for variant, group in report.table("errors", caption, rows, error=".1e", seconds=".2g").groupby("variant"):
        axes.loglog(group["seconds"], group["error"], "o-", label=variant)
    axes.set(xlabel="seconds", ylabel="largest error / strike")
    axes.legend()
    report.figure("figure-7", "Figure 7: error against time.", figure)


def run(report: Report) -> None:
    error_against_time(report)
    order_in_time(report)
    solutions: dict[str, ad.Solution] = {
        variant: ad.solve(SEYDEL_PUT, SEYDEL_MODEL, EPS, variant=variant) for variant in VARIANTS
    }
    report.figure("figure-8", f"Figure 8: the steps chosen at ε = {EPS}.", draw_steps(solutions, SEYDEL_PUT.expiry))
    report.figure("figure-9", "Figure 9: their estimates.", draw_estimates(solutions, SEYDEL_PUT.expiry, EPS))
    solution, (figure, row) = solutions["C1b"], panels(2)
    assert solution.boundary is not None
    nodes = solution.mesh[0]
    for axes, view in zip(row, ((0, 300), (30, 60)), strict=True):
        axes.vlines(nodes, 0, SEYDEL_PUT.expiry, linewidth=0.3)
        axes.hlines([step.time for step in solution.history], nodes[0], nodes[-1], linewidth=0.3)
        axes.plot(solution.boundary.upper, solution.boundary.times, "r", linewidth=1.5)
        axes.set(xlabel="spot", ylabel="time", xlim=view)
    report.figure("figure-10", "Figure 10: C1b's mesh in space and time, with the exercise boundary in red.", figure)


if __name__ == "__main__":
    main("constant_volatility", run, __doc__)
