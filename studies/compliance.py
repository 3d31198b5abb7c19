"""Does `price` keep its promise? Seeded random cases over every contract, model and tolerance, hard corners
included.
"""

import math
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import adaptive as ad
from adaptive.books.running.columns import is_lognormal
from adaptive.engine.checking.nested import check
from adaptive.engine.problem import Settings
from adaptive.engine.stepping.method import Method
from adaptive.problems import posing
from adaptive.problems.market.domain import reach_for
from adaptive.solvers.base import Stalled
from adaptive.solvers.work import OutOfWork, Work
from studies.cases import Case, case
from studies.cases.sensitivities import LAST_SHARE, SHIFTS, examine_boundary, examine_greeks, examine_reused_plan
from studies.tools.report import Report, main, panels

CASES, GREEK_CASES, BOUNDARY_CASES, PLAN_CASES = 7000, 900, 200, 200
QUICKER = 50  # times fewer cases in a quick run
TIGHTER, WIDER = 100, 1.2
REFERENCE_WORK = 2.0  # nominal seconds
LEAST_TIGHTER = 10  # a reference that ran out of work still counts if its error is this far below the tolerance
OUTCOMES = ["true", "reported", "refused"]
INDEPENDENT, TIGHT, UNCHECKED = "independent value", "tighter solve", "no reference"


def tighter_solve(one: Case, work: float) -> tuple[float, float]:
    spots, tolerance = np.array([one.spot]), one.tolerance / TIGHTER
    if not posing.alive(one.contract, spots)[0]:
        return float(posing.settlement(one.contract, spots)[0, 0]), 0.0
    pose = partial(posing.pose, one.contract, posing.prepared(one.model, one.contract, spots), spots)
    try:
        checked = check(pose, Settings(WIDER * reach_for(tolerance)), tolerance * one.scale, Method(), Work(work))
    except (OutOfWork, Stalled):
        return math.nan, math.inf
    return float(checked.verdict.quotes[0, 0]), float(checked.verdict.errors[0, 0])


def reference(one: Case, work: float) -> tuple[str, float, float]:
    enough = one.tolerance * one.scale / LEAST_TIGHTER
    try:
        if one.independent is not None and (found := one.independent())[1] <= enough:
            return INDEPENDENT, *found
    except (ValueError, ArithmeticError):
        pass  # the independent method does not reach this corner
    value, accuracy = tighter_solve(one, work)
    return (TIGHT, value, accuracy) if accuracy <= enough else (UNCHECKED, math.nan, math.nan)


def examine(index: int, seed: int = 0, work: float = REFERENCE_WORK) -> dict[str, Any]:
    """One case's row. Errors are relative to its strike."""
    one = case(index, seed)
    row = {"case": index, "kind": one.kind, "tolerance": one.tolerance, "refused": False, "against": UNCHECKED}
    try:
        return row | compare(one, work)
    except ad.ToleranceNotMet:
        return row | {"refused": True}
    except Exception as crash:
        return row | {"crash": repr(crash)}


def compare(one: Case, work: float) -> dict[str, Any]:
    result = ad.price(one.contract, one.model, one.spot, one.tolerance * one.scale)
    against, value, accuracy = reference(one, work)
    found = {"against": against, "seconds": result.stats.seconds}
    errors = {"true": abs(result.price - value), "reported": result.error, "accuracy": accuracy}
    if isinstance(one.contract, ad.Vanilla) and one.contract.is_plain and is_lognormal(one.model):
        try:
            book = ad.price_many([one.contract], one.model, one.spot, one.tolerance * one.scale)
            errors |= {"true in a book": abs(book.price[0] - value), "reported in a book": book.error[0]}
        except ad.ToleranceNotMet:
            found["refused in a book"] = True
    return found | {name: error / one.scale for name, error in errors.items()}


def summary(rows: pd.DataFrame) -> dict[str, Any]:
    checked = rows[rows["against"] != UNCHECKED]
    beyond = checked["true"] - checked["accuracy"]
    resolved = checked[checked["true"] > 3 * checked["accuracy"]]
    return {
        "cases": len(rows),
        "refused": int(rows["refused"].sum()),
        "crashed": int(rows["crash"].count()) if "crash" in rows else 0,
        "checked": len(checked),
        "outside tolerance": int((beyond > checked["tolerance"]).sum()),
        "covered": float((beyond <= checked["reported"]).mean()),
        "median reported / true": float((resolved["reported"] / resolved["true"]).median()),
        "worst true / tolerance": float((beyond / checked["tolerance"]).max()),
    }


def run(report: Report) -> None:
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:

        def each(task: Any, count: int, label: str) -> list[Any]:
            count //= QUICKER if report.quick else 1
            return list(report.each(pool.map(partial(task, seed=report.seed), range(count), chunksize=5), label, count))

        prices = each(partial(examine, work=1.0 if report.quick else REFERENCE_WORK), CASES, "prices")
        greeks = each(examine_greeks, GREEK_CASES, "Greeks")
        boundaries = each(examine_boundary, BOUNDARY_CASES, "boundaries")
        plans = each(examine_reused_plan, PLAN_CASES, "reused plans")
    report.text(f"The seed is {report.seed}.")
    report_prices(report, report.data("cases", prices))
    report_greeks(report, report.data("greek-cases", [row for rows in greeks for row in rows]))
    report_boundaries(report, report.data("boundary-cases", boundaries))
    noise = pd.DataFrame(plans).groupby("exercise")["noise"].agg(["count", "median", "max"]).reset_index()
    report.table("plans", f"Noise on a reused Heston plan, as one input rises by {SHIFTS[-1]}:", noise, ".1e")


def report_greeks(report: Report, rows: pd.DataFrame) -> None:
    def coverage(group: pd.DataFrame) -> dict[str, Any]:
        resolved = group[group["true"] > 3 * group["accuracy"]]
        return {
            "values": len(group),
            "covered": float((group["true"] - group["accuracy"] <= group["reported"]).mean()),
            "median reported / true": float((resolved["reported"] / resolved["true"]).median()),
        }

    groups = [(key, group) for column in ("kind", "greek") for key, group in rows.groupby(column)]
    table = [{"of": key} | coverage(group) for key, group in [*groups, ("all", rows)]]
    report.table("greeks", "Greeks, against differences of independent prices:", table, ".3g", covered=".2%")


def report_boundaries(report: Report, rows: pd.DataFrame) -> None:
    caption = f"Exercise boundaries, against the integral equation. The worst leaves out the last {LAST_SHARE:.0%}."
    totals = {"cases": len(rows), "worst relative error": rows["worst"].max(), "covered": rows["covered"].mean()}
    report.table("boundaries", caption, [totals], ".1e", covered=".2%")


def report_prices(report: Report, rows: pd.DataFrame) -> None:
    report.text(
        f"Each price is compared with an independent value if there is one, and otherwise with a solve {TIGHTER} times "
        f"tighter on a wider domain. A tighter solve that runs out of work counts if it got {LEAST_TIGHTER} times "
        "tighter. "
        "The true error is taken net of the reference's own accuracy."
    )
    for part, column in (("by-reference", "against"), ("by-tolerance", "tolerance"), ("by-kind", "kind")):
        table = [{column: key} | summary(group) for key, group in rows.groupby(column)]
        report.table(part, f"Cases {part.replace('-', ' ')}:", table, ".3g", covered=".2%")
    if "crash" in rows:
        report.table("crashes", "These cases crashed:", rows[["case", "kind", "crash"]].dropna())
    loose = rows[rows["tolerance"] >= 1e-5]
    in_books = rows.reindex(columns=["against", "tolerance", "accuracy", *(f"{name} in a book" for name in OUTCOMES)])
    in_books = in_books.rename(columns=lambda name: name.removesuffix(" in a book")).dropna(subset=OUTCOMES, how="all")
    groups = {"every tolerance": rows, "1e-5 or looser": loose, "vanillas, through batches": in_books}
    totals = [{"cases of": name} | summary(group) for name, group in groups.items()]
    report.table("totals", "In all:", totals, ".3g", covered=".2%")

    figure, (scatter, spread) = panels(2)
    for against, group in rows[rows["true"] > 3 * rows["accuracy"]].groupby("against"):
        true, reported = (group[name] / group["tolerance"] for name in ("true", "reported"))
        scatter.loglog(reported, true, ".", markersize=2, alpha=0.6, label=against)
        spread.hist(np.log10((reported / true).clip(1e-2, 1e4)), np.linspace(-1, 4, 51), histtype="step", label=against)
    scatter.loglog([1e-5, 1], [1e-5, 1], "k-", [1e-5, 2], [1, 1], "r-", linewidth=0.8)
    scatter.set(xlabel="reported error / tolerance", ylabel="true error / tolerance", xlim=(1e-4, 2), ylim=(1e-5, 3))
    spread.axvline(0, color="black", linewidth=0.8)
    spread.set(xlabel="log₁₀ (reported / true error)", ylabel="cases")
    spread.legend()
    report.figure("coverage", "The promise is the red line; `error` covers the truth below the black one.", figure)


if __name__ == "__main__":
    main("compliance", run, __doc__)
