"""The floating-strike Asian with early exercise, in the ratio of the average to the spot."""

import numpy as np

from adaptive.engine.problem import Settings
from adaptive.inputs.contracts import Asian
from adaptive.inputs.models import Model
from adaptive.mesh.axes import End, Mesh
from adaptive.mesh.interpolation import resample
from adaptive.mesh.splicing import larger
from adaptive.problems.market.domain import Interval, log_axis
from adaptive.problems.paths.market import hinge, lognormal_reach
from adaptive.problems.paths.ratio import Ratio
from adaptive.problems.paths.running_average import RunningAverage
from adaptive.solvers.base import Obstacle
from estimators import Array


class FloatingStrikeAsian(Ratio):
    labels = ("average / spot",)

    def __init__(self, contract: Asian, model: Model, spots: Array, settings: Settings) -> None:
        self.averaging, self.convex = RunningAverage(contract), not contract.geometric
        x = self.averaging.average / spots if self.averaging.past else np.ones(len(spots))
        early = self.averaging.early_dates() if contract.exercise == "american" else ()
        super().__init__(contract, model, spots, settings, x, early)
        if self.averaging.continuous:
            self.carry = self._carry
        start = Interval(min(float(x.min()), 1.0), max(float(x.max()), 1.0))
        centre, whole = lognormal_reach(start, self.swings, self.spread, settings)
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

    def may_exercise_before(self, time: float) -> bool:
        return super().may_exercise_before(time) and self.averaging.begun_before(time)

    def terminal(self, mesh: Mesh) -> list[Array]:
        (x,), expiry = mesh, self.dates[0]
        early = self.may_exercise_before(expiry)
        if early and expiry not in self.market.drops:  # a last fixing only dilutes the gain
            return [hinge(1.0, self.sign > 0).on_mesh(x)]
        u = larger(x, self.gain_after(x, expiry), np.zeros((1, len(x))))
        return [larger(x, u, self.sign * (x - 1)[None]) if early else u]

    def obstacle(self, mesh: Mesh, period: int) -> Obstacle:
        return super().obstacle(mesh, period)._replace(motion=self.averaging.exercise_window(self.dates, period))

    def carried(self, x: Array, time: float, u: Array) -> Array:
        return self.market.drop(time).kept * resample(x, u, self._after(x, time))

    def gain_after(self, x: Array, time: float) -> Array:
        return self.sign * self.market.drop(time).kept * (self._after(x, time) - 1)

    def _after(self, x: Array, time: float) -> Array:
        """Where a date's drop and fixing take x."""
        return self.averaging.blend(x[None] / self.market.drop(time).kept, 1.0, self.averaging.kept_at_fixing(time))

    def _carry(self, mesh: Mesh, u: Array, later: float, earlier: float) -> Array:
        return resample(mesh[0], u, self.averaging.blend(mesh[0][None], 1.0, self.averaging.kept(later, earlier)))
