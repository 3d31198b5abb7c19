"""What each tuned number buys: the work, errors and refusals on random cases when it is halved or doubled.

This is the fit behind `adaptive.engine.tuning`. A number is well chosen if neither change saves work without loss.
"""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

from adaptive.engine import tuning
from adaptive.engine.checking.nested import check
from adaptive.engine.planning import stock
from adaptive.engine.problem import Settings
from adaptive.engine.stepping.method import Method
from adaptive.problems import posing
from adaptive.problems.market.domain import reach_for
from adaptive.solvers import costs
from adaptive.solvers.base import Stalled
from adaptive.solvers.work import OutOfWork, Work
from estimators.interpreter import interpret
from studies.cases import Case, case, desk, textbook
from studies.tools.report import Report, main, panels

KINDS = (
    *[textbook.american] * 3,
    textbook.european,
    textbook.dividends_and_curves,
    textbook.one_cash_dividend,
    textbook.any_barrier,
    textbook.asian,
    textbook.lookback,
    textbook.heston_american,
    desk.fitted_heston,
    desk.fitted_heston_barrier,
)
CASES, QUICK_CASES = 30 * len(KINDS), len(KINDS)
LIMIT = 0.5  # nominal seconds; a case that needs more counts as refused, at twice this
MANY_SPOTS = np.exp(np.linspace(-0.5, 0.5, 21))  # times the spot, in one case in five
NUMBERS = [name for name in vars(tuning) if name.isupper()]
FACTORS = {name: (0.9, 1.1) if name.endswith("POWER") else (0.5, 2.0) for name in NUMBERS}


@cache
def drawn(index: int, seed: int) -> Case:
    return case(index, seed, KINDS[index % len(KINDS)])


def measure(index: int, seed: int) -> tuple[float, float]:
    """The nominal seconds of one case, and the relative error of its gamma."""
    one = drawn(index, seed)
    spots, work = one.spot * (np.ones(1) if index % 5 else MANY_SPOTS), Work(LIMIT)
    if not (living := posing.alive(one.contract, spots)).any():
        return costs.CALL, np.nan
    pose = partial(posing.pose, one.contract, one.model, spots[living])
    try:
        checked = check(pose, Settings(reach_for(one.tolerance)), one.tolerance * one.scale, Method(), work)
    except (OutOfWork, Stalled):
        return 2 * LIMIT, np.nan
    gammas, errors = checked.verdict.quotes[2], checked.verdict.errors[2]
    relative = float(errors.max() / (np.abs(gammas).max() + 1e-300))
    return 2 * LIMIT if checked.shortfall else work.spent, min(relative, 1.0)


def trial(change: tuple[str, float], count: int, seed: int) -> Any:
    """Each case's measures with one number scaled."""
    name, factor = change
    usual = getattr(tuning, name)
    scaled = {axes: factor * value for axes, value in usual.items()} if isinstance(usual, dict) else factor * usual
    setattr(tuning, name, scaled)
    for rule in ("fineness", "cell_sizes", "step_roots"):  # compiled, they would keep the usual numbers
        if hasattr(kernel := getattr(stock, rule), "py_func"):
            setattr(stock, rule, partial(interpret, kernel.py_func))
    try:
        return np.array([measure(index, seed) for index in range(count)]).T
    finally:
        setattr(tuning, name, usual)


def run(report: Report) -> None:
    names, count = (NUMBERS[:1], QUICK_CASES) if report.quick else (NUMBERS, CASES)
    changes = [(names[0], 1.0), *((name, factor) for name in names for factor in FACTORS[name])]
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        trials = pool.map(partial(trial, count=count, seed=report.seed), changes)
        (usual_work, usual_gamma), *others = report.each(trials, "changes", len(changes))
    rows = [
        {"number": name, "times": factor}
        | {"typical work": np.exp(np.log(work / usual_work).mean()), "total work": work.sum() / usual_work.sum()}
        | {"gamma's error": np.exp(np.nanmean(np.log((gamma + 1e-9) / (usual_gamma + 1e-9))))}
        | {"more refused": int((work > LIMIT).sum() - (usual_work > LIMIT).sum())}
        for (name, factor), (work, gamma) in zip(changes[1:], others, strict=True)
    ]
    caption = f"Each against the numbers as they are, over {count} cases. Typical means the geometric mean."
    table: pd.DataFrame = report.table("changes", caption, rows, ".2f")
    figure, (axes,) = panels(1, 7)
    for raised, group in table.groupby(table["times"] > 1):
        axes.plot(
            group["typical work"], group["number"], ">" if raised else "<", label="raised" if raised else "lowered"
        )
    axes.axvline(1, color="black", linewidth=0.8)
    axes.tick_params(axis="y", labelsize=7)
    axes.set(xlabel="typical work, relative to the numbers as they are")
    axes.legend()
    report.figure("work", "A number at its best has both marks on or right of the line.", figure)


if __name__ == "__main__":
    main("tuning", run, __doc__)
