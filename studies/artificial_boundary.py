"""Han and Wu's tables 1 and 2: American calls on a short domain, with and without the exact artificial boundary."""

import math
from functools import partial

import numpy as np

import adaptive as ad
from adaptive.engine.problem import Settings
from adaptive.problems.posing import pose
from studies.independent import integral_equation
from studies.tools.fixed_meshes import marched, quotes
from studies.tools.report import Report, main, panels, timed

RATE, VOL, STRIKE, TOP, CELL, STEPS = 0.03, 0.4, 100.0, 0.8, 0.005, 200
# Expiry and yield; then for each cut a, the spots with the paper's values without the condition (FDE) and with it
# (ABF).
EXAMPLES = {
    "table-1": (0.5, 0.03, {
        -0.2: {90: (4.3058, 6.3643), 100: (10.1228, 11.1267), 110: (16.7980, 17.2772), 120: (24.3458, 24.5710)},
        -0.6: {60: (0.2492, 0.3011), 80: (3.0398, 3.0416), 100: (11.1067, 11.1068), 120: (24.5655, 24.5655)},
        -1.0: {40: (0.0025, 0.0028), 80: (3.0415, 3.0415), 100: (11.1068, 11.1068), 120: (24.5655, 24.5655)},
    }),
    "table-2": (3.0, 0.07, {
        -0.4: {80: (6.378, 11.354), 100: (17.639, 20.853), 120: (30.744, 32.824)},
        -0.8: {60: (3.845, 4.720), 80: (10.942, 11.329), 100: (20.610, 20.801), 120: (32.686, 32.784)},
        -1.2: {40: (0.977, 1.126), 60: (4.684, 4.717), 80: (11.314, 11.323), 100: (20.786, 20.790)},
    }),
}  # fmt: skip


def on_short_domain(call: ad.Vanilla, model: ad.BlackScholes, spots: list[int], cut: float, rule: str) -> list[float]:
    """`rule` is "exact", "linear", or "zero", which is what the paper compares with."""
    problem = pose(call, model, np.array(spots, float), Settings(moving=False, transparent=rule == "exact"))
    x = np.exp(CELL * np.arange(round(cut / CELL), round(TOP / CELL) + 1))
    if rule == "zero":
        knock_out = ad.Barrier(call, lower=call.strike * float(x[0]) * (1 + 1e-12))
        problem = pose(knock_out, model, np.array(spots, float), Settings(moving=False))
    return quotes(marched(problem, (x,), STEPS))[0].tolist()


def run(report: Report) -> None:
    figure, row = panels(2, sharey=True)
    speeds = []
    for axes, (part, (expiry, dividend_yield, cuts)) in zip(
        row, report.each(EXAMPLES.items(), "examples"), strict=True
    ):
        call, model, rows = (
            ad.Vanilla("call", STRIKE, expiry, "american"),
            ad.BlackScholes(RATE, VOL, dividend_yield),
            [],
        )
        for cut, paper in cuts.items():
            ours = {rule: on_short_domain(call, model, list(paper), cut, rule) for rule in ("zero", "linear", "exact")}
            for n, (spot, (without, exact)) in enumerate(paper.items()):
                converged = integral_equation.american("call", spot, STRIKE, expiry, RATE, dividend_yield, VOL)[0]
                theirs = {"a": f"{cut:g}", "spot": spot, "paper, zero": without, "paper, exact": exact}
                rows.append(
                    theirs | {f"ours, {rule}": values[n] for rule, values in ours.items()} | {"converged": converged}
                )
        table = report.table(
            part, f"Expiry {expiry:g} and yield {dividend_yield:g}, on a domain cut at {STRIKE:g} exp(a).", rows, ".4f"
        )
        for rule in ("zero", "linear", "exact"):
            errors = (table[f"ours, {rule}"] - table["converged"]).abs().groupby(table["a"]).max()
            axes.semilogy([STRIKE * math.exp(float(cut)) for cut in errors.index], errors, "o-", label=rule)
        axes.set(title=f"Expiry {expiry:g}", xlabel="lowest spot", ylabel="largest error")
        times = {
            rule: 1e3 * timed(partial(ad.price, call, model, 100.0, 1e-4, far_field=rule), math.inf)[1]
            for rule in ("linear", "exact")
        }
        speeds.append({"expiry": expiry} | times)
    row[0].legend()
    report.figure("errors", "The exact condition leaves only the mesh's own error.", figure)
    report.table("speed", "Milliseconds for `price` to 1e-6 of the strike, by `far_field`:", speeds, ".3g")


if __name__ == "__main__":
    main("artificial_boundary", run, __doc__)
