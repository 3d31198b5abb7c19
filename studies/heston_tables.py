"""Tables 2 to 5 and figures 11 and 12 of Persson and von Sydow: the American put under Heston."""

from typing import Any

import numpy as np

import adaptive as ad
from adaptive.engine.control import Limits, adapt, largest
from adaptive.engine.local_error import LONGEST_STEP, even_error
from adaptive.engine.pilot import Pilot
from adaptive.engine.problem import Settings
from adaptive.pricing.options import WORK_LIMIT, choose_method
from adaptive.problems.posing import pose
from adaptive.solvers.work import Work
from studies.fixed_meshes import quotes, start
from studies.published import HESTON_MODEL, HESTON_PUT, HESTON_SPOTS, HESTON_VALUES
from studies.report import Report, main
from studies.steps import draw_estimates, draw_steps

VARIANTS = ("S1a", "S1b", "S2")
STRIKE = HESTON_PUT.strike
# The paper's ε (in currency) for each mesh. It gives none for the coarsest; there we use its larger one.
MESHES = {(21, 9): 0.05, (61, 17): 0.05, (81, 21): 0.005}
# Tables 2 and 3: steps, then prices at the two variances.
PAPER_PRICES = {
    ("S1a", (21, 9)): (62, "1.99615 1.09804 0.50694 0.20597 0.08188", "2.07070 1.32784 0.79154 0.44675 0.24362"),
    ("S1a", (81, 21)): (1975, "1.99976 1.10794 0.51938 0.21495 0.08219", "2.07798 1.33298 0.79533 0.44784 0.24259"),
    ("S1b", (21, 9)): (35, "1.99628 1.09831 0.50702 0.20596 0.08180", "2.07112 1.32809 0.79181 0.44691 0.24367"),
    ("S1b", (81, 21)): (329, "1.99977 1.10853 0.51945 0.21495 0.08217", "2.07839 1.33325 0.79550 0.44794 0.24262"),
    ("S2", (21, 9)): (14, "1.99618 1.09728 0.504978 0.20513 0.08234", "2.06969 1.32540 0.78821 0.44378 0.24147"),
    ("S2", (81, 21)): (121, "1.99976 1.10768 0.51873 0.21424 0.08193", "2.07770 1.33219 0.79377 0.44621 0.24170"),
}
# Tables 4 and 5: steps, local steps, then errors (reference less price) at the two variances.
PAPER_ERRORS = {
    ("S1a", (61, 17)): (128, 0, "0.00070 0.00691 0.01193 0.00710 0.00186 0.00338 0.00481 0.00589 0.00318 0.00064"),
    ("S1b", (61, 17)): (60, 0, "0.00065 0.00632 0.01166 0.00712 0.00199 0.00247 0.00402 0.00531 0.00285 0.00053"),
    ("S2", (61, 17)): (20, 165, "0.00069 0.00739 0.01319 0.00754 0.00121 0.00392 0.00635 0.00808 0.00544 0.00307"),
    ("S1a", (81, 21)): (1975, 0, "0.00024 -0.00034 0.00059 -0.00131 -0.00016 0.00038 0.00063 0.00062 0.00041 0.00021"),
    ("S1b", (81, 21)): (329, 0, "0.00023 -0.00094 0.00053 -0.00131 -0.00013 -0.000036 0.00037 0.00046 0.00032 0.00017"),
    ("S2", (81, 21)): (121, 1329, "0.00024 -0.000082 0.00124 -0.0006 0.0001 0.00066 0.00142 0.00218 0.00204 0.00109"),
}


def on_paper_mesh(variant: str, nodes: tuple[int, int]) -> dict[str, Any]:
    """Our graded mesh sampled at the paper's node counts, with the steps controlled at its ε."""
    eps, method = MESHES[nodes] / STRIKE, choose_method(HESTON_MODEL, variant, None, None)
    problem = pose(HESTON_PUT, HESTON_MODEL, HESTON_SPOTS, Settings(everywhere=True))
    gradings = even_error(Pilot(problem, method, Work(WORK_LIMIT)), eps)
    mesh = tuple(grading.with_cells(count - 1).nodes(1) for grading, count in zip(gradings, nodes, strict=True))
    march = start(problem, mesh, method, eps)
    _, history = adapt(march, eps, largest, Limits(eps, LONGEST_STEP))
    prices = [quotes(march, variance)[0] for variance in HESTON_VALUES]
    return {
        "nodes": tuple(map(len, mesh)),
        "steps": len(history),
        "local steps": march.work.local_steps,
        "prices": prices,
    }


def summary(solution: ad.Solution) -> dict[str, Any]:
    stats, prices = solution.stats, [solution.at(HESTON_SPOTS, variance) for variance in HESTON_VALUES]
    return {"nodes": stats.nodes, "steps": stats.steps, "local steps": stats.local_steps, "prices": prices}


def by_spot(values: Any) -> dict[str, float]:
    return {f"S = {spot:g}": float(value) for spot, value in zip(HESTON_SPOTS, values, strict=True)}


def run(report: Report) -> None:
    meshes = [(21, 9), (61, 17)] if report.quick else list(MESHES)
    pairs = [(variant, nodes) for nodes in meshes for variant in VARIANTS]
    ours = {pair: on_paper_mesh(*pair) for pair in report.each(pairs, "the paper's meshes")}
    tolerances = [(variant, eps) for eps in (0.05, 0.01, 0.005)[: 1 if report.quick else 3] for variant in VARIANTS]
    solved = {
        (v, eps): ad.solve(HESTON_PUT, HESTON_MODEL, eps / STRIKE, variant=v)
        for v, eps in report.each(tolerances, "its ε")
    }
    report.text(
        "The paper's ε is in currency, so `solve` is given a tenth of it. Its counts are not matched by design."
    )

    for index, (variance, converged) in enumerate(HESTON_VALUES.items()):
        rows: list[dict[str, Any]] = []
        for (variant, nodes), (steps, *prices) in PAPER_PRICES.items():
            if mine := ours.get((variant, nodes)):
                rows.append(
                    {"variant": variant, "source": "paper", "nodes": nodes, "steps": steps}
                    | by_spot(prices[index].split())
                )
                rows.append(
                    {"variant": variant, "source": "ours", "nodes": mine["nodes"], "steps": mine["steps"]}
                    | by_spot(mine["prices"][index])
                )
        rows.append({"variant": "", "source": "converged", "nodes": "", "steps": "", **by_spot(converged)})
        report.table(f"table-{2 + index}", f"Table {2 + index}: prices at variance {variance}.", rows, ".5f")

    exact = np.array(list(HESTON_VALUES.values()))
    for number, nodes in enumerate(meshes[1:], 4):
        rows = []
        for variant in VARIANTS:
            steps, local, text = PAPER_ERRORS[variant, nodes]
            paper = {
                "nodes": nodes,
                "steps": steps,
                "local steps": local,
                "prices": exact - np.array(text.split(), float).reshape(2, 5),
            }
            sources = {
                "paper": paper,
                "ours, its nodes": ours[variant, nodes],
                "ours, its ε": summary(solved[variant, MESHES[nodes]]),
            }
            for source, found in sources.items():
                errors = exact - found["prices"]
                counts = {"variant": variant, "source": source} | {
                    key: found[key] for key in ("nodes", "steps", "local steps")
                }
                rows += [
                    counts | {"variance": str(v)} | by_spot(row) | {"largest": abs(errors).max()}
                    for v, row in zip(HESTON_VALUES, errors, strict=True)
                ]
        report.table(
            f"table-{number}",
            f"Table {number}: converged value less price, at the paper's ε = {MESHES[nodes]}.",
            rows,
            ".5f",
        )

    shown = 0.05 if report.quick else 0.01
    steps_figure = draw_steps({variant: solved[variant, shown] for variant in VARIANTS}, HESTON_PUT.expiry)
    report.figure("figure-11", f"Figure 11: the steps chosen at the paper's ε = {shown}.", steps_figure)
    estimates = draw_estimates(
        {variant: solved[variant, 0.05] for variant in VARIANTS}, HESTON_PUT.expiry, 0.05 / STRIKE
    )
    report.figure("figure-12", "Figure 12: the estimates at the paper's ε = 0.05, relative to the strike.", estimates)


if __name__ == "__main__":
    main("heston_tables", run, __doc__)
