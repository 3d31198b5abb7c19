"""The one seam between finance and numerics: an equation, its calendar, how results are read, and optional hints."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from adaptive.engine.calendar import Calendar
from adaptive.engine.equation import Equation
from adaptive.mesh.axes import Mesh
from adaptive.solvers.steps import BREAK
from estimators import Array, Mask


class Probes(NamedTuple):
    """Where prices are read: at x (and one y), on a layer, at the end of a period."""

    x: Array
    period: NDArray[np.intp]
    layer: NDArray[np.intp]
    y: float = 0.0

    @classmethod
    def at_end(cls, x: Array, dates: tuple[float, ...], y: float = 0.0) -> "Probes":
        first = np.zeros(len(x), dtype=np.intp)
        return cls(x, first + (len(dates) - 2), first, y)


class Readout(ABC):
    """How u becomes prices, Greeks and an exercise region."""

    probes: Probes
    unit: float  # the price that u = 1 stands for
    labels: tuple[str, ...]  # what each axis stands for

    @abstractmethod
    def quote(self, readings: Array) -> Array:
        """Rows of price, delta, gamma and theta from rows of u, u_x, u_xx and u_τ, which it may overwrite.

        The probes run along the last axis.
        """

    @abstractmethod
    def settle(self, quotes: Array, touching: Mask) -> Mask | None:
        """Overwrite, in place, whatever is known exactly about the final quotes, given which are on the obstacle.

        Returns the probes that are exercised today, if any can be.
        """

    def coordinates(self, mesh: Mesh, time: float, period: int = -1) -> Mesh:
        """The nodes in the units of `labels`. On a date, `period` says which side of it is meant."""
        return mesh

    def exercise_gain(self, mesh: Mesh, date: int, values: list[Array]) -> Array | None:
        """What exercising gains over holding just before a date, if that is a chance to."""
        return None


class Hints(NamedTuple):
    """What is known without solving."""

    variances: Array | None = None  # each period's, in any unit, if nothing is narrow and so a stock plan may serve
    edge_bound: Array | None = None  # on what the open ends do to each row of the quotes; otherwise that is measured
    ridge: float = math.inf  # the width along the first axis of the density's sharpest part, wherever that lies
    # A bound on each row of the quotes, for what cells of this width and so many steps would lose without a trace.
    unseen: Callable[[float, int], Array] | None = None


class Settings(NamedTuple):
    """Choices made in posing a problem, kept so that a plan can pose a similar one the same way."""

    reach: float = 5.0  # standard deviations from the probes to an open end
    everywhere: bool = False  # cover every spot of interest, not just the probes
    moving: bool | None = None  # whether x follows the forward; None leaves it to the problem
    transparent: bool = False
    unit: float | None = None  # the spot that x = 1 stands for, if the contract has no scale of its own


class Problem(NamedTuple):
    equation: Equation
    calendar: Calendar
    readout: Readout
    settings: Settings
    hints: Hints = Hints()

    @property
    def shape(self) -> tuple[object, ...]:
        """What two problems must have in common for one's plan to serve the other."""
        dates = 1 + sum([period.start != BREAK for period in self.calendar.periods])
        walls = [(layer.low > -math.inf, layer.high < math.inf) for layer in self.equation.layers]
        return self.readout.labels, dates, *walls, *[len(axis.required) for axis in self.equation.axes]
