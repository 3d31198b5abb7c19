"""Persson and von Sydow's Heston put on their own domain, marched by the library's engine."""

from typing import NamedTuple

import numpy as np

from adaptive.engine.equation import Coefficients, Times
from adaptive.engine.planning.meshing import even_error
from adaptive.engine.planning.pilot import Pilot
from adaptive.engine.planning.two_passes import LONGEST_STEP
from adaptive.engine.problem import Settings
from adaptive.engine.stepping.control import Limits, Norm, Step, adapt, largest
from adaptive.engine.stepping.march import March
from adaptive.mesh.axes import Axis, End, Mesh
from adaptive.mesh.charts import Chart, Sinh
from adaptive.pricing.options import WORK_LIMIT, choose_method
from adaptive.problems.market.domain import Interval
from adaptive.problems.posing import pose
from adaptive.problems.spot.equation import SpotEquation
from adaptive.problems.spot.layout import Layout
from adaptive.solvers.work import Work
from estimators import Array
from studies.parts.heston_printed import Nodes
from studies.tools.fixed_meshes import quotes, start
from studies.tools.published import HESTON_MODEL, HESTON_PUT, HESTON_SPOTS, HESTON_VALUES

STRIKE = HESTON_PUT.strike
TOP_SPOT, TOP_VARIANCE = 20.0, 1.0
SETTINGS = Settings(everywhere=True, moving=False)
NEARLY_EVEN = Sinh(1.0)  # a chart that reaches zero, and does not cluster there


def from_zero(axis: Axis, chart: Chart, top: float, ends: tuple[End, End]) -> Axis:
    """`axis` from zero to `top` in another chart, with what it knows of the solution carried over."""

    def place(z: float) -> float:
        return float(chart.to_z(axis.chart.to_x(z)))

    def width(z: float, size: float) -> float:
        return place(z + size / 2) - place(z - size / 2)

    return axis._replace(
        chart=chart,
        low=0.0,
        high=float(chart.to_z(top)),
        ends=ends,
        near=(place(axis.near[0]), place(axis.near[1])),
        spread=width(sum(axis.near) / 2, axis.spread),
        features=tuple((place(z), width(z, size)) for z, size in axis.features),
    )


class OnPaperDomain(SpotEquation):
    """The top spot reflects, as in the paper. The conditions at both ends of the variance are ours."""

    def __init__(self) -> None:
        layout = Layout(HESTON_PUT, HESTON_MODEL, HESTON_SPOTS, SETTINGS, ())
        super().__init__(layout, Interval.around(layout.spots))
        spot, variance = self.axes
        self.axes = (
            from_zero(spot, NEARLY_EVEN, TOP_SPOT / STRIKE, (End.CLOSED, End.REFLECTING)),
            from_zero(variance, variance.chart, TOP_VARIANCE, variance.ends),
        )


class PayoffAtZeroVariance(OnPaperDomain):
    """The paper's equation (11), on nodes that do not cluster at zero variance."""

    def __init__(self) -> None:
        super().__init__()
        spot, variance = self.axes
        self.axes = (spot, from_zero(variance, NEARLY_EVEN, TOP_VARIANCE, variance.ends))

    def terminal(self, mesh: Mesh) -> list[Array]:
        values = np.tile(super().terminal(mesh)[0], (len(mesh[1]), 1))
        values[0] = np.maximum(1 - mesh[0], 0.0)  # without the correction for the kink, which would never diffuse
        return [values]

    def coefficients(self, mesh: Mesh, period: int, times: Times) -> Coefficients:
        found = super().coefficients(mesh, period, times)
        assert found.second is not None
        # If the variance cannot leave zero, a put there is exercised at once or is worthless.
        return found._replace(second=found.second._replace(drift=found.second.drift * (mesh[1] > 0)))


class Run(NamedTuple):
    nodes: tuple[int, ...]
    history: list[Step]
    prices: Array  # a row for each variance


def prepared(equation: OnPaperDomain, variant: str, eps: float, nodes: Nodes | None, quick: bool) -> March:
    """A march on the mesh graded for `eps`, in currency, and resampled to `nodes` if they are given.

    A quick one uses line sweeps in place of the paper's GMRES.
    """
    method = choose_method(HESTON_MODEL, variant, "lines" if quick else None, None)
    problem = pose(HESTON_PUT, HESTON_MODEL, HESTON_SPOTS, SETTINGS)._replace(equation=equation)
    gradings = even_error(Pilot(problem, method, Work(WORK_LIMIT)), eps / STRIKE)
    if nodes is not None:
        gradings = tuple(grading.with_cells(count - 1) for grading, count in zip(gradings, nodes, strict=True))
    return start(problem, tuple(grading.nodes(1) for grading in gradings), method, eps / STRIKE)


def prices(march: March) -> Array:
    """Read as `Solution.at` does, never below the payoff."""
    return np.maximum([quotes(march, variance)[0] for variance in HESTON_VALUES], STRIKE - HESTON_SPOTS)


def controlled(march: March, eps: float, norm: Norm = largest, first: float | None = None) -> Run:
    """March to today as `solve` does, with `eps` in currency. `first` is the step to try first, in years."""
    limits = Limits(eps / STRIKE if first is None else first / HESTON_PUT.expiry, LONGEST_STEP)
    _, history = adapt(march, eps / STRIKE, norm, limits)
    return Run(tuple(map(len, march.mesh)), history, prices(march))


def solved(variant: str, eps: float, nodes: Nodes | None, quick: bool) -> Run:
    return controlled(prepared(OnPaperDomain(), variant, eps, nodes, quick), eps)
