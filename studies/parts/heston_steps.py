"""The part of `heston_tables` that measures why we take more steps than Persson and von Sydow."""

import math
from typing import Any

import numpy as np

from adaptive.engine.stepping.control import INNER, INSTANT, largest
from adaptive.engine.stepping.extensions import largest_error
from adaptive.engine.stepping.march import March
from adaptive.pricing.options import PAPER_GROWTH
from estimators import Array
from studies.parts import heston_printed as printed
from studies.parts.heston_domain import STRIKE, OnPaperDomain, PayoffAtZeroVariance, Run, controlled, prepared, prices
from studies.parts.heston_printed import MESHES, VARIANTS, Case, Nodes
from studies.tools.fixed_meshes import start
from studies.tools.published import HESTON_PUT
from studies.tools.report import Report

EXPIRY = HESTON_PUT.expiry
EARLY = 0.02  # of the put's life: about the first step that the paper's count for S2 implies in its table 4
FEW_STEPS = ((21, 9), (61, 17))  # where the limit on growth is about all that sets the paper's steps for S2
UNITS = {"currency": 1.0, "strikes": STRIKE}  # the paper does not say which its ε is in under Heston


def least_first_step(steps: int) -> float:
    """The shortest first step from which `steps` steps can reach today, at the paper's limit on growth."""
    return EXPIRY * (PAPER_GROWTH - 1) / (PAPER_GROWTH**steps - 1)


def fewest_steps(first: float) -> int:
    """The inverse of `least_first_step`, rounded up."""
    return math.ceil(math.log1p(EXPIRY * (PAPER_GROWTH - 1) / first) / math.log(PAPER_GROWTH) - 1e-9)


def _opening(case: Case, run: Run) -> dict[str, Any]:
    early = sum(EXPIRY - step.time <= EARLY * EXPIRY for step in run.history)
    return {
        "variant": case[0],
        "nodes": case[1],
        "paper's steps": printed.steps(case),
        "our first step": run.history[0].size,
        "fewest from ours": fewest_steps(run.history[0].size),
        "ours, early": early,
        "ours, later": len(run.history) - early,
    }


def _root_mean_square(march: March, errors: Array) -> float:
    return float(np.sqrt(np.mean(errors**2)))


def _after_the_first(march: March, errors: Array) -> float:
    return largest(march, errors) if march.age > march.last_step else 0.0


def _march(variant: str, nodes: Nodes, quick: bool, unit: float = 1.0) -> March:
    """On the usual mesh, with S2's sub-steps sized for the paper's ε in units of `unit`."""
    march = prepared(OnPaperDomain(), variant, MESHES[nodes], nodes, quick)
    return start(march.problem, march.mesh, march.method, unit * MESHES[nodes] / STRIKE)


def _changed(variant: str, nodes: Nodes, quick: bool) -> dict[str, Run]:
    """Our run with one thing changed, for each way in which the paper may differ."""
    eps, first = MESHES[nodes], least_first_step(printed.steps(("S2", nodes)))
    return {
        "first step unchecked": controlled(_march(variant, nodes, quick), eps, _after_the_first, first),
        "payoff at zero variance": controlled(prepared(PayoffAtZeroVariance(), variant, eps, nodes, quick), eps),
        "ε in strikes": controlled(_march(variant, nodes, quick, STRIKE), eps * STRIKE),
        "root mean square norm": controlled(_march(variant, nodes, quick), eps, _root_mean_square),
    }


def _replayed(nodes: Nodes, unit: str, converged: Array, quick: bool) -> dict[str, Any]:
    """S2 on the paper's number of steps, each as much longer than the last as it allows, and none rejected."""
    count = printed.steps(("S2", nodes))
    march, eps = _march("S2", nodes, quick, UNITS[unit]), UNITS[unit] * MESHES[nodes] / STRIKE
    march.enter(0)
    march.measure_slope(INSTANT * EXPIRY, INNER * eps)
    sizes = least_first_step(count) * PAPER_GROWTH ** np.arange(count)
    outcomes = [march.step(march.age + size, INNER * eps * size) for size in sizes.tolist()]
    by_spot = np.max(list(map(largest_error, outcomes)), axis=(0, 1))
    return {
        "nodes": nodes,
        "steps": count,
        "first step": sizes[0],
        "ε in": unit,
        "paper's local steps": printed.LOCAL_STEPS[nodes],
        "our local steps": sum(outcome.local_steps for (outcome,) in outcomes),
        "largest estimate / ε": by_spot.max() / eps,
        "over ε up to spot": STRIKE * march.mesh[0][by_spot > eps].max(initial=0.0),
        "error": np.abs(converged - prices(march)).max(),
    }


def explain(report: Report, ours: dict[Case, Run], converged: Array) -> None:
    report.table(
        "first-steps",
        f"The first step, and the fewest steps that can follow from it. Early is the first {EARLY:.0%} of the march.",
        [_opening(case, run) for case, run in ours.items()],
        ".1e",
    )

    nodes = FEW_STEPS[0 if report.quick else 1]
    runs = {
        v: {"none": ours[v, nodes]} | _changed(v, nodes, report.quick)
        for v in report.each(VARIANTS, "one change at a time")
    }
    rows: list[dict[str, Any]] = [
        {"change": "the paper"}
        | {v: printed.steps((v, nodes)) for v in VARIANTS}
        | {f"{v} error": np.abs(printed.errors((v, nodes), converged)).max() for v in VARIANTS}
    ]
    rows += [
        {"change": change}
        | {v: len(runs[v][change].history) for v in VARIANTS}
        | {f"{v} error": np.abs(converged - runs[v][change].prices).max() for v in VARIANTS}
        for change in runs[VARIANTS[0]]
    ]
    report.table("changes", f"Steps and largest errors on {nodes} nodes, with one thing changed.", rows, ".5f")

    report.table(
        "replay",
        "S2 on the paper's number of steps, unchecked. Estimates are those outside our box of sub-steps.",
        [_replayed(mesh, unit, converged, report.quick) for mesh in FEW_STEPS for unit in UNITS],
        ".1f",
        **{"first step": ".4f", "error": ".5f"},
    )
