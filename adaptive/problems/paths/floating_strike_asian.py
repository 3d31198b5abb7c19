"""The floating-strike Asian with early exercise, in the ratio of the average to the spot."""

import numpy as np

from adaptive.engine.problem import Settings
from adaptive.inputs.contracts import Asian
from adaptive.mesh.axes import End, Mesh
from adaptive.mesh.interpolation import resample
from adaptive.problems.market.domain import Interval, log_axis
from adaptive.problems.paths.flat import Flat, hinge, lognormal_reach
from adaptive.problems.paths.ratio import RatioProblem
from adaptive.problems.paths.running_average import RunningAverage
from adaptive.solvers.base import Obstacle
from estimators import Array


class FloatingStrikeAsianProblem(RatioProblem):
    labels = ("average / spot",)

    def __init__(self, contract: Asian, market: Flat, spots: Array, settings: Settings) -> None:
        self.averaging = RunningAverage(contract)
        x = self.averaging.average / spots if self.averaging.past else np.ones(len(spots))
        early = self.averaging.early_dates() if contract.exercise == "american" else ()
        super().__init__(contract, market, spots, settings, x, early)
        if self.averaging.continuous:
            self.carry = self._carry
        start = Interval(min(float(x.min()), 1.0), max(float(x.max()), 1.0))
        centre, whole = lognormal_reach(start, self.drift, self.spread, settings)
        self.axes = (
            log_axis(
                centre,
                whole,
                (End.OPEN, End.OPEN),
                self.spread,
                [(1.0, self.spread / 2 ** max(len(early), 2))],
                preferred=[1.0],
                fewest=20,
            ),
        )

    def may_exercise(self, time: float) -> bool:
        return super().may_exercise(time) and self.averaging.weight(time) > 0

    def terminal(self, mesh: Mesh) -> list[Array]:
        kept = self.averaging.kept_at_fixing(self.dates[0])
        early = self.layers[0].constrained and self.may_exercise(self.dates[1])  # a last fixing only dilutes the gain
        return [hinge(1.0, self.sign > 0).on_mesh(mesh[0]) * (1.0 if early else kept)]

    def obstacle(self, mesh: Mesh, period: int) -> Obstacle:
        return super().obstacle(mesh, period)._replace(motion=self.averaging.exercise_window(self.dates, period))

    def fix(self, x: Array, time: float, u: Array) -> Array:
        return resample(x, u, 1 + self.averaging.kept_at_fixing(time) * (x[None] - 1))

    def _carry(self, mesh: Mesh, u: Array, later: float, earlier: float) -> Array:
        return resample(mesh[0], u, 1 + self.averaging.kept(later, earlier) * (mesh[0][None] - 1))
