"""Iterations and time for the four linear solvers, as the mesh for the Heston put grows."""

from functools import partial
from typing import get_args

import numpy as np

import adaptive as ad
from adaptive.engine.planning.two_passes import to_price_error
from adaptive.engine.problem import Settings
from adaptive.engine.stepping.method import Method
from adaptive.problems.posing import pose
from adaptive.solvers.work import Work
from studies.tools.fixed_meshes import marched, quotes
from studies.tools.published import HESTON_MODEL, HESTON_PUT
from studies.tools.report import Report, main, panels, timed

STEPS, TOLERANCE = 30, 1e-8


def run(report: Report) -> None:
    problem = pose(HESTON_PUT, HESTON_MODEL, np.array([10.0]), Settings(moving=False))
    plan = to_price_error(problem, 1e-5, Method(), Work(60.0)).plan
    rows = []
    for level in report.each((2, 3) if report.quick else (2, 4, 8, 16), "meshes"):
        mesh = plan.mesh(level)
        for name in get_args(ad.LinearSolver):
            method = Method(name, splitting=True)
            marched(problem, plan.mesh(2), 2, 2.0, method, TOLERANCE)  # loads what it needs
            march, seconds = timed(partial(marched, problem, mesh, STEPS, 2.0, method, TOLERANCE))
            work = {"iterations per step": march.work.linear_iterations / STEPS, "seconds": seconds}
            rows.append({"nodes": len(mesh[0]) * len(mesh[1]), "solver": name} | work | {"price": quotes(march)[0, 0]})
    caption = f"{STEPS} steps with operator splitting, so one linear system a step, each solved to {TOLERANCE:g}."
    figure, (iterations, times) = panels(2)
    for name, group in report.table("solvers", caption, rows, ".3g", price=".7f").groupby("solver"):
        iterations.semilogx(group["nodes"], group["iterations per step"], "o-", label=name)
        times.loglog(group["nodes"], group["seconds"], "o-")
    iterations.set(xlabel="nodes", ylabel="iterations per step")
    times.set(xlabel="nodes", ylabel="seconds")
    iterations.legend()
    report.figure("growth", "An iteration is a sweep, a GMRES step, or a direct solve.", figure)


if __name__ == "__main__":
    main("linear_solvers", run, __doc__)
