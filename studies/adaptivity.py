"""What adapting buys: against fixed meshes and the textbook methods on American puts, and on a desk's inputs."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import adaptive as ad
from adaptive.engine.planning.two_passes import to_price_error
from adaptive.engine.problem import Problem, Settings
from adaptive.engine.stepping.method import Method
from adaptive.problems.posing import pose
from adaptive.solvers.work import Work
from estimators import Array
from studies.independent import conventions, integral_equation, textbook, trees
from studies.parts.desk_adaptivity import on_desk_inputs
from studies.tools.fixed_meshes import SINH_WIDTHS, marched, quotes
from studies.tools.report import Report, main, panels, timed

Put = tuple[float, float, float, float, float, float]  # spot, strike, expiry, rate, dividend_yield, vol


def posed(put: Put) -> Problem:
    spot, strike, expiry, rate, dividend_yield, vol = put
    return pose(
        ad.Vanilla("put", strike, expiry, "american"),
        ad.BlackScholes(rate, vol, dividend_yield),
        np.array([spot]),
        Settings(),
    )


def adaptive_mesh(problem: Problem, cells: int) -> Array:
    return to_price_error(problem, 1e-5, Method(), Work(60.0)).plan.gradings[0].with_cells(cells).nodes(1)


def sinh_mesh(spreads: float, problem: Problem, cells: int) -> Array:
    axis = problem.equation.axes[0]
    width = spreads * axis.spread
    return np.exp(
        width * np.sinh(_even_through_zero(math.asinh(axis.low / width), math.asinh(axis.high / width), cells))
    )


def uniform_mesh(problem: Problem, cells: int) -> Array:
    return np.exp(_even_through_zero(problem.equation.axes[0].low, problem.equation.axes[0].high, cells))


def _even_through_zero(low: float, high: float, cells: int) -> Array:
    """So that the strike is a node."""
    size = (high - low) / cells
    return size * (np.arange(cells + 1) + round(low / size))


def on_mesh(mesh: Callable[[Problem, int], Array], put: Put, cells: int) -> float:
    problem = posed(put)
    return float(quotes(marched(problem, (mesh(problem, cells),), cells))[0, 0])


def on_tree(put: Put, steps: int) -> float:
    return trees.binomial(conventions.vanilla("put", put[1]), put[0], put[2], put[3], put[4], put[5], steps)


# Each method's settings, of which the best at each size is shown.
METHODS: dict[str, list[Callable[[Put, int], float]]] = {
    "adaptive mesh": [partial(on_mesh, adaptive_mesh)],
    "best sinh mesh": [partial(on_mesh, partial(sinh_mesh, width)) for width in SINH_WIDTHS],
    "uniform mesh": [partial(on_mesh, uniform_mesh)],
    "explicit": [lambda put, size: textbook.explicit(*put, size)],
    "implicit, PSOR": [lambda put, size: textbook.implicit(*put, size)],
    "Crank-Nicolson, PSOR": [lambda put, size: textbook.crank_nicolson(*put, size)],
    "binomial tree": [on_tree],
    "Markov chain": [lambda put, size: textbook.markov_chain(*put, size)],
}


def to_tolerance(put: Put, tol: float) -> ad.Result:
    return ad.price(ad.Vanilla("put", put[1], put[2], "american"), ad.BlackScholes(put[3], put[5], put[4]), put[0], tol)


def run(report: Report) -> None:
    on_puts(report)
    on_desk_inputs(report)


def on_puts(report: Report) -> None:
    random, puts = np.random.default_rng(report.seed), []
    for _ in range(8 if report.quick else 40):
        expiry, rate, dividend_yield, vol, distance = random.uniform(
            (0.1, 0.01, 0, 0.15, -1), (2, 0.1, 0.05, 0.6, 1.5)
        ).tolist()
        puts.append((math.exp(distance * vol * math.sqrt(expiry)), 1.0, expiry, rate, dividend_yield, vol))
    exact = np.array([integral_equation.american("put", *put)[0] for put in puts])

    def row(name: str, nodes: float, runs: list[tuple[float, float]]) -> dict[str, Any]:
        values, seconds = np.array(runs).T
        return {
            "method": name,
            "nodes": nodes,
            "error": float(np.sqrt(np.mean((values - exact) ** 2))),
            "ms": 1e3 * seconds.mean(),
        }

    rows = []
    for name, settings in report.each(METHODS.items(), "methods"):
        settings[0](puts[0], 50)
        for size in (50, 100) if report.quick else (50, 100, 200, 400):
            tried = [row(name, size, [timed(partial(each, put, size), 0.003) for put in puts]) for each in settings]
            rows.append(min(tried, key=lambda found: found["error"]))
    for tol in (1e-4, 1e-5, 1e-6, 1e-7):
        to_tolerance(puts[0], tol)
        runs = [timed(partial(to_tolerance, put, tol), 0.003) for put in puts]
        rows.append(
            row(
                "price",
                round(np.mean([r.stats.nodes[0] for r, _ in runs])),
                [(r.price, seconds) for r, seconds in runs],
            )
        )
    caption = (
        f"Root-mean-square error, relative to the strike, over {len(puts)} random puts, against the integral "
        "equation. The "
        "three meshes share a domain, a stepper and as many steps as cells. `price` adds extrapolation and its "
        "error estimate."
    )
    figure, (by_nodes, by_time) = panels(2, sharey=True)
    for name, group in report.table("methods", caption, rows, ".3g", error=".1e").groupby("method", sort=False):
        style = "ko-" if name == "price" else "o-" if "mesh" in name else ".:"
        by_nodes.loglog(group["nodes"], group["error"], style)
        by_time.loglog(group["ms"], group["error"], style, label=name)
    by_nodes.set(xlabel="nodes (or a tree's steps)", ylabel="error / strike")
    by_nodes.set_xticks((50, 100, 200, 400), ("50", "100", "200", "400"))
    by_nodes.set_xticks((), minor=True)
    by_time.set(xlabel="milliseconds")
    figure.legend(fontsize="small", loc="outside right center")
    report.figure("errors", "Error against nodes and against time.", figure)


if __name__ == "__main__":
    main("adaptivity", run, __doc__)
