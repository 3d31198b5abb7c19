"""A solution on its mesh, and the work that went into it."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from adaptive.engine.planning.plan import Plan
from adaptive.engine.problem import Problem
from adaptive.engine.stepping.control import Step
from adaptive.engine.stepping.reading import TOUCHING, Reader, Surface
from adaptive.inputs.checks import LARGEST, SMALLEST, numbers, refuse
from adaptive.inputs.contracts import Contract
from adaptive.inputs.models import Model
from adaptive.mesh.axes import Mesh
from adaptive.mesh.interpolation import ON
from adaptive.pricing.boundary import Boundary
from adaptive.problems.posing import alive, pose, settlement
from adaptive.solvers.work import Work
from estimators import Array


@dataclass(frozen=True)
class Stats:
    """`nodes` and `steps` describe the finest solve; the other counts and `seconds` are totals for the call."""

    nodes: tuple[int, ...] = ()
    steps: int = 0
    rejected: int = 0
    local_steps: int = 0
    linear_iterations: int = 0
    seconds: float = 0.0

    @classmethod
    def of(cls, mesh: Mesh, steps: int, work: Work, seconds: float) -> "Stats":
        return cls(tuple(map(len, mesh)), steps, work.rejected, work.local_steps, work.linear_iterations, seconds)

    @classmethod
    def total(cls, parts: "list[Stats]", seconds: float) -> "Stats":
        finest = max(parts, key=lambda part: math.prod(part.nodes) * part.steps, default=cls())
        rejected, iterations = sum(part.rejected for part in parts), sum(part.linear_iterations for part in parts)
        return cls(finest.nodes, finest.steps, rejected, 0, iterations, seconds)


class Solution:
    """Today's values on a mesh. They are not extrapolated and carry no error estimate; `price` gives both."""

    def __init__(
        self,
        contract: Contract,
        model: Model,
        problem: Problem,
        surfaces: list[Surface],
        history: Callable[[], Iterable[Step]],
        stats: Stats,
        find_boundary: Callable[[], Boundary] | None,
    ) -> None:
        self._contract, self._model, self._problem, self._surfaces = contract, model, problem, surfaces
        self._history, self._find_boundary = history, find_boundary
        self.stats = stats

    @cached_property
    def history(self) -> tuple[Step, ...]:
        """The steps as they were chosen, before any refinement."""
        return tuple(self._history())

    @property
    def axes(self) -> tuple[str, ...]:
        """What each axis of `mesh` stands for."""
        return self._problem.readout.labels

    @property
    def mesh(self) -> tuple[Array, ...]:
        return self._problem.readout.coordinates(self._surfaces[0].mesh, 0.0)

    @property
    def values(self) -> Array:
        """Prices at the nodes, with one index for each axis. On a ratio axis they are for the highest spot priced."""
        values = self._problem.readout.unit * self._surfaces[-1].state[0].T
        return values if len(self.axes) > 1 else values[:, 0]

    @cached_property
    def boundary(self) -> Boundary | None:
        """The exercise region, found on first use; None if the holder has no choice to make."""
        return None if self._find_boundary is None else self._find_boundary()

    @overload
    def at(self, spot: float, variance: float | None = None) -> float: ...
    @overload
    def at(self, spot: ArrayLike, variance: ArrayLike | None = None) -> Array: ...
    def at(self, spot: Any, variance: Any = None) -> Any:
        """The price at `spot`, and under Heston at `variance` (by default v0). Arrays broadcast."""
        spots = numbers("spot", spot, SMALLEST, LARGEST)
        if variance is not None and "variance" not in self._model.axes:
            raise refuse("variance", variance, f"left out, as {type(self._model).__name__} has none")
        if variance is None:
            prices = self._read(spots.ravel(), None).reshape(spots.shape)
        else:
            spots, variances = np.broadcast_arrays(spots, numbers("variance", variance, 0.0, self.mesh[1][-1]))
            prices = np.empty(spots.shape)
            for level in np.unique(variances).tolist():
                prices[variances == level] = self._read(spots[variances == level], level)
        return prices if prices.ndim else float(prices)

    def __repr__(self) -> str:
        nodes = " by ".join(f"{count} in {label}" for count, label in zip(self.stats.nodes, self.axes, strict=True))
        return f"Solution(nodes: {nodes}; {self.stats.steps} steps, {self.stats.rejected} rejected)"

    def _times_on(self, plan: Plan) -> Array:
        """From expiry to today: the ends of the steps at the plan's finest level."""
        dates, periods = self._problem.calendar
        all_ages = plan.ages(plan.levels[-1], periods)
        return np.concatenate([dates[:1], *[date - ages for date, ages in zip(dates, all_ages, strict=False)]])

    def _read(self, spots: Array, variance: float | None) -> Array:
        living = alive(self._contract, spots)
        prices = np.zeros(len(spots)) if living.all() else settlement(self._contract, spots)[0]
        if not living.any():
            return prices
        problem = pose(self._contract, self._model, spots[living], self._problem.settings)
        if variance is not None:
            problem.readout.probes = problem.readout.probes._replace(y=variance)
        nodes = self._surfaces[0].mesh[0]
        for spot, x in zip(spots[living].tolist(), problem.readout.probes.x.tolist(), strict=True):
            if not nodes[0] <= x <= nodes[-1]:
                ends = self.mesh[0][[0, -1]]
                raise refuse(
                    "spot",
                    spot,
                    f"on the mesh, where {self.axes[0]} runs from {ends[0]:.6g} to {ends[1]:.6g} (or call price)",
                )
        reader = Reader(problem, np.zeros((1, 1)))
        readings = np.empty(reader.shape)
        reader.read_into(readings, len(problem.calendar.periods) - 1, self._surfaces)
        quotes = problem.readout.quote(readings[:TOUCHING, 0].copy())
        problem.readout.settle(quotes, readings[TOUCHING, 0] >= ON)
        prices[living] = quotes[0]
        return prices
