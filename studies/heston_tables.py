"""Tables 2 to 5 and figures 11 and 12 of Persson and von Sydow: the American put under Heston, on their domain."""

from typing import Any

import numpy as np

from estimators import Array
from studies.independent import heston, heston_grid
from studies.parts import heston_printed as printed
from studies.parts.heston_domain import STRIKE, TOP_SPOT, TOP_VARIANCE, Run, solved
from studies.parts.heston_printed import MESHES, VARIANTS, Case, Nodes
from studies.parts.heston_steps import explain
from studies.tools.published import HESTON_MODEL, HESTON_PUT, HESTON_SPOTS, HESTON_VALUES
from studies.tools.report import Report, main
from studies.tools.steps import draw_estimates, draw_steps

VARIANCES = tuple(HESTON_VALUES)
QUICK_LEVEL, FULL_LEVEL = 2, 4  # of the independent solver


def converge(level: int) -> heston_grid.Extrapolated:
    model, put = HESTON_MODEL, HESTON_PUT
    assert isinstance(model.rate, float)
    variance = heston.Heston(model.v0, model.kappa, model.theta, model.xi, model.rho)
    return heston_grid.put(HESTON_SPOTS, np.array(VARIANCES), STRIKE, put.expiry, model.rate, variance, True, level)


def by_spot(values: Any) -> dict[str, float]:
    return {f"S = {spot:g}": float(value) for spot, value in zip(HESTON_SPOTS, values, strict=True)}


def counts(found: Run) -> dict[str, Any]:
    local = sum(step.local_steps for step in found.history)
    return {"nodes": found.nodes, "steps": len(found.history), "local steps": local}


def paper_counts(case: Case) -> dict[str, Any]:
    variant, nodes = case
    local = printed.LOCAL_STEPS[nodes] if variant == "S2" else 0
    return {"nodes": nodes, "steps": printed.steps(case), "local steps": local}


def side_by_side(ours: dict[Case, Run], converged: Array) -> list[dict[str, Any]]:
    return [
        {
            "variant": case[0],
            "nodes": found.nodes,
            "paper's error": np.abs(printed.errors(case, converged)).max(),
            "our error": np.abs(converged - found.prices).max(),
            "paper's steps": printed.steps(case),
            "our steps": len(found.history),
        }
        for case, found in ours.items()
    ]


def price_rows(ours: dict[Case, Run], converged: Array, index: int) -> list[dict[str, Any]]:
    """Table 2 or 3."""
    rows = []
    for case, (_, *prices) in printed.PAPER_PRICES.items():
        if case in ours:
            rows += [
                {"variant": case[0], "source": "paper"} | paper_counts(case) | by_spot(prices[index].split()),
                {"variant": case[0], "source": "ours"} | counts(ours[case]) | by_spot(ours[case].prices[index]),
            ]
    return [*rows, dict.fromkeys(rows[0], "") | {"source": "converged"} | by_spot(converged[index])]


def error_rows(
    ours: dict[Case, Run], own_mesh: dict[tuple[str, float], Run], converged: Array, nodes: Nodes
) -> list[dict[str, Any]]:
    """Table 4 or 5."""
    rows = []
    for variant in VARIANTS:
        case = variant, nodes
        runs = {"ours, its nodes": ours[case], "ours, its ε": own_mesh[variant, MESHES[nodes]]}
        sources = {"paper": (paper_counts(case), printed.errors(case, converged))}
        sources |= {source: (counts(found), converged - found.prices) for source, found in runs.items()}
        rows += [
            {"variant": variant, "source": source, **work, "variance": str(variance), **by_spot(row)}
            | {"largest": np.abs(errors).max()}
            for source, (work, errors) in sources.items()
            for variance, row in zip(VARIANCES, errors, strict=True)
        ]
    return rows


def run(report: Report) -> None:
    report.text(
        f"Spots run from 0 to {TOP_SPOT:g} and variances from 0 to {TOP_VARIANCE:g}. The paper's ε is read as "
        "currency. Nothing is tuned to match its counts."
    )
    converged, accuracy = converge(QUICK_LEVEL if report.quick else FULL_LEVEL)
    report.table(
        "converged",
        "Converged values, by independent finite differences, and an estimate of their largest error.",
        [{"variance": str(v), **by_spot(row), "error": accuracy} for v, row in zip(VARIANCES, converged, strict=True)],
        ".6f",
        error=".0e",
    )

    meshes = list(MESHES)[: 2 if report.quick else 3]
    cases = [(variant, nodes) for nodes in meshes for variant in VARIANTS]
    ours = {(v, n): solved(v, MESHES[n], n, report.quick) for v, n in report.each(cases, "the paper's meshes")}
    tolerances = [(variant, eps) for eps in (0.05, 0.01, 0.005)[: 1 if report.quick else 3] for variant in VARIANTS]
    own_mesh = {pair: solved(*pair, None, report.quick) for pair in report.each(tolerances, "its ε")}

    caption = "The largest error over the ten prices, on the paper's node counts."
    report.table("summary", caption, side_by_side(ours, converged), ".5f")
    for index, variance in enumerate(VARIANCES):
        caption = f"Table {2 + index}: prices at variance {variance}."
        report.table(f"table-{2 + index}", caption, price_rows(ours, converged, index), ".5f")
    for number, nodes in enumerate(meshes[1:], 4):
        caption = f"Table {number}: converged value less price, at the paper's ε = {MESHES[nodes]}."
        report.table(f"table-{number}", caption, error_rows(ours, own_mesh, converged, nodes), ".5f")
    explain(report, ours, converged)

    shown = 0.05 if report.quick else 0.01
    steps_figure = draw_steps({variant: own_mesh[variant, shown] for variant in VARIANTS}, HESTON_PUT.expiry)
    report.figure("figure-11", f"Figure 11: the steps chosen at the paper's ε = {shown}.", steps_figure)
    estimates = draw_estimates(
        {variant: own_mesh[variant, 0.05] for variant in VARIANTS}, HESTON_PUT.expiry, 0.05 / STRIKE
    )
    report.figure("figure-12", "Figure 12: the estimates at the paper's ε = 0.05, relative to the strike.", estimates)


if __name__ == "__main__":
    main("heston_tables", run, __doc__)
