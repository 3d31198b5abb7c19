"""The part of `adaptivity` on a desk's inputs: `price` against fixed meshes and equal steps of the same size."""

import math
from functools import partial
from typing import Any

import numpy as np

import adaptive as ad
from adaptive.engine.problem import Problem
from adaptive.mesh.axes import Axis
from adaptive.problems.market.vol_function import VolFunction
from adaptive.problems.posing import pose, prepared
from estimators import Array
from studies.cases.desk import Steps
from studies.independent import closed_form, heston
from studies.independent.local_vol import Ssvi
from studies.tools.fixed_meshes import SINH_WIDTHS, marched, quotes
from studies.tools.report import Report, timed

SPOT, RATE, DAY = 100.0, 0.03, 1 / 365
TIGHTER = 8  # times the tolerance, for a case with no independent value


def stepped(strike: float, expiry: float, days: list[int], vols: list[float]) -> tuple[Any, Any, float]:
    vol = Steps([day * DAY for day in days], vols, False)
    exact = closed_form.european("call", SPOT, strike, expiry, RATE, 0.0, vol.mean(expiry))
    return ad.Vanilla("call", strike, expiry), ad.LocalVol(RATE, vol), exact


def cases() -> dict[str, tuple[Any, Any, float | None]]:
    weekends, smile = [day for day in range(1, 182) if day % 7 in (3, 5)], Ssvi(SPOT, RATE, 0.2, -0.6, 0.7, 0.5)
    fitted, wild = (0.04, 1.5, 0.05, 0.8, -0.7), (0.04, 1.3, 0.05, 1.5, -0.85)
    return {
        "volatility steps on day 320": stepped(100, 1.0, [320], [0.2, 0.3]),
        "a day of earnings": stepped(110, 60 * DAY, [5, 6], [0.2, 1.6, 0.2]),
        "quiet weekends": stepped(100, 0.5, weekends, [0.06 if n % 2 else 0.23 for n in range(len(weekends) + 1)]),
        "Dupire's volatility": (ad.Vanilla("put", 95, 1), ad.LocalVol(RATE, smile), smile.european("put", 95, 1, RATE)),
        "Heston, four-year call": (
            ad.Vanilla("call", 160, 4),
            ad.Heston(RATE, *wild),
            heston.european("call", SPOT, 160, 4, RATE, 0.0, heston.Heston(*wild)),
        ),
        "Heston, up-and-out call": (
            ad.Barrier(ad.Vanilla("call", 100, 0.5), upper=124),
            ad.Heston(RATE, *fitted),
            None,
        ),
        "Heston, one-touch": (ad.Digital("call", 115, 1, "american", 100), ad.Heston(RATE, *fitted), None),
    }


def sinh_nodes(axis: Axis, spreads: float, count: int, second: bool) -> Array:
    """Nearly even in ln S around the strike, or in the variance near 0, with a node on each end."""
    low, high = (0.0, axis.high**2) if second else (axis.low, axis.high)
    width = spreads * (axis.near[1] ** 2 / 10 if second else axis.spread)
    nodes = width * np.sinh(np.linspace(math.asinh(low / width), math.asinh(high / width), count))
    if not second:
        nodes = np.exp(nodes)
        for wall in axis.required:  # which rounding would leave just beside its node
            nodes[np.abs(nodes - wall).argmin()] = wall
    return nodes


def on_fixed_mesh(problem: Problem, width: float, nodes: tuple[int, ...], steps: int) -> float:
    mesh = tuple(sinh_nodes(axis, width, nodes[i], i > 0) for i, axis in enumerate(problem.equation.axes))
    return float(quotes(marched(problem, mesh, steps, power=1.0, tolerance=1e-4 / steps**2))[0, 0])


def on_desk_inputs(report: Report) -> None:
    tol, rows = (1e-4 if report.quick else 1e-5) * SPOT, []
    for name, (contract, model, exact) in report.each(list(cases().items()), "a desk's inputs"):
        if exact is None:
            exact = ad.price(contract, model, SPOT, tol / TIGHTER, work_limit=2000).price
        result, seconds = timed(partial(ad.price, contract, model, SPOT, tol))
        assert result.plan is not None and result.solution is not None
        blind = prepared(model, contract, np.array([SPOT]))
        if isinstance(blind, ad.LocalVol) and isinstance(blind.vol, VolFunction):
            blind.vol.times = []  # so that the steps are equal through the whole life
        problem, size = pose(contract, blind, np.array([SPOT]), result.plan.settings), result.stats
        fixed = min(abs(on_fixed_mesh(problem, width, size.nodes, size.steps) - exact) for width in SINH_WIDTHS)
        errors = {"best fixed": fixed, "our mesh": result.solution.at(SPOT) - exact, "price": result.price - exact}
        rows.append(
            {"case": name, "nodes": " × ".join(map(str, size.nodes)), "steps": size.steps}
            | {column: abs(error) / SPOT for column, error in errors.items()}
            | {"ms": round(1e3 * seconds)}
        )
    caption = (
        f"Errors relative to the spot, with `price` asked for {tol / SPOT:g}. Our stepper is also run with as many "
        f"nodes and steps as its finest level: on the best of {len(SINH_WIDTHS)} sinh meshes with equal steps, and on "
        f"its own mesh and steps without extrapolation. Barriers are measured against a price {TIGHTER} times tighter."
    )
    report.table("desk", caption, rows, ".1e")
