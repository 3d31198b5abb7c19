"""The one seam between finance and numerics.

A problem is marched backward in time, from dates[0] to dates[-1]. With τ the time marched, it is

    u_τ = s(y) (a(x, t) u_xx + g(x) u_x) + b(x) u_x - r u + c(y) u_yy + d(y) u_y + e(x) f(y) u_xy + J u + λ,
    u ≥ ψ(x, t),   λ ≥ 0,   λ (u - ψ) = 0,

between dates, with an event on each date. J is the term of any jumps in x. Values are arrays of shape
(y nodes, x nodes), with one row when there is no second axis.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from adaptive.mesh.axes import Axis, Mesh
from adaptive.mesh.edits import Edits
from adaptive.solvers.base import Obstacle
from adaptive.solvers.jumps import JumpLaw, JumpTerm
from estimators import Array, Mask

Times = Array | tuple[float, ...]
# Advection solved along characteristics: carry(mesh, u at time `later`, later, earlier) is u where each node drifts to.
# It takes a stack of such arrays too.
Carry = Callable[[Mesh, Array, float, float], Array]

UNBOUNDED = (-math.inf, math.inf)
BRIEF = 0.05  # of the time from an event to the reading
STEPS_PER_JUMP = 0.5  # that is expected; with longer steps, the explicit part of J can be unstable
INSET = 1e-11  # years; coefficients are sampled this far inside a period, since they may jump on its dates


class SecondFactor(NamedTuple):
    """s, c, d, e, f and g in the equation."""

    scale: Array
    typical_scale: float  # the s at which drift and diffusion in x are compared, to decide on upwinding
    diffusion: Array
    drift: Array
    cross_x: Array
    cross_y: Array
    drift_x: Array | float = 0.0


class Coefficients(NamedTuple):
    """a (one row for each time, or one for all), b and r in the equation."""

    diffusion: Array
    drift: Array
    discount: float
    second: SecondFactor | None = None


class Layer(NamedTuple):
    """One unknown function, which obeys the equation strictly between `low` and `high`.

    Outside, the first layer keeps its values, and a later layer takes those of the layer before it.
    """

    constrained: bool = False
    low: float = -math.inf
    high: float = math.inf

    @property
    def walled(self) -> bool:
        return self[1:] != UNBOUNDED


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


class Period(NamedTuple):
    """The time between two dates."""

    length: float
    age: float  # time marched since the last event when it starts
    horizon: float  # time from that event to the next reading
    singular: bool = False  # the coefficients are unbounded toward its end, so that steps must cluster there

    @property
    def brief(self) -> bool:
        """Whether it starts with an event and is over long before the reading, as each of many daily dates is."""
        return self.length < BRIEF * self.horizon and not self.age


class Script(NamedTuple):
    """Everything about one layer on one axis, after its terminal values, as data."""

    drift: Array
    diffusions: Array  # a row for each period, or one for all
    shapes: Array  # of the obstacle, likewise
    # A row for each period: whether it starts on a break; factors on `diffusions` and `drift`; r; and the obstacle's
    # Motion.
    terms: Array
    edits: Edits
    pieces: Array
    starts: NDArray[np.intp]  # of each date's edits, and their end


class Settings(NamedTuple):
    """Choices made in posing a problem, kept so that a plan can pose a similar one the same way."""

    reach: float = 5.0  # standard deviations from the probes to an open end
    everywhere: bool = False  # cover every spot of interest, not just the probes
    moving: bool | None = None  # whether x follows the forward; None leaves it to the problem
    transparent: bool = False
    unit: float | None = None  # the spot that x = 1 stands for, if the contract has no scale of its own


class Problem(ABC):
    axes: tuple[Axis, ...]
    labels: tuple[str, ...]  # what each axis stands for
    dates: tuple[float, ...]  # falling
    layers: tuple[Layer, ...]
    probes: Probes
    settings: Settings
    unit: float  # the price that u = 1 stands for
    periods: tuple[Period, ...]
    quiet_dates: frozenset[int]  # indices of dates that steps land on, though nothing happens
    break_dates: frozenset[int]  # and of those on which only the coefficients break: u is smooth, but u_τ may jump
    steady = True  # the coefficients are constant within each period
    uniform = True  # and the same in every period
    ridge = math.inf  # the width along the first axis of the density's sharpest part, wherever that lies
    scripted = False  # it has a `script`
    shares: list[float] | None = None  # each period's, of all the diffusion, if it is tame enough for a stock plan

    jumps: JumpLaw | None = None
    carry: Carry | None = None
    opening: Callable[[Mesh, Array], Array] | None = None  # an event at time 0, on a layer's whole state
    _jump_terms: tuple[JumpTerm, ...] = ()

    @abstractmethod
    def terminal(self, mesh: Mesh) -> list[Array]:
        """Each layer's values on the first date. One row stands for all."""

    @abstractmethod
    def coefficients(self, mesh: Mesh, period: int, times: Times) -> Coefficients: ...

    def layers_in(self, period: int) -> tuple[Layer, ...]:
        """A wall may stand in some periods only. The coefficients are then not `uniform`."""
        return self.layers

    def obstacle(self, mesh: Mesh, period: int) -> Obstacle:
        """ψ, for constrained layers."""
        raise NotImplementedError

    def event(self, mesh: Mesh, date: int, values: list[Array]) -> list[Array]:
        """Each layer's values just before dates[date], from those just after."""
        return values

    def overshoot(self, period: int) -> tuple[Array, Array]:
        """What a jump over a wall of the first layer gains over stopping on it, as breaks and lines."""
        raise NotImplementedError

    def script(self, mesh: Mesh) -> Script:
        """What `coefficients`, `obstacle` and `event` say, all at once."""
        raise NotImplementedError

    def exercise_gain(self, mesh: Mesh, date: int, values: list[Array]) -> Array | None:
        """What exercising gains over holding just before dates[date], if that date is a chance to."""
        return None

    @abstractmethod
    def quote(self, readings: Array) -> Array:
        """Rows of price, delta, gamma and theta from rows of u, u_x, u_xx and u_τ, which it may overwrite.

        The probes run along the last axis.
        """

    def edge_bound(self) -> Array | None:
        """A bound on what the open ends do to each row of the quotes, if one is known without measuring."""
        return None

    def unseen(self, cell: float, steps: int) -> Array | None:
        """A bound on each row of the quotes, for whatever such cells and so many steps would lose without a trace."""
        return None

    def settle(self, quotes: Array, touching: Mask) -> Mask | None:
        """Overwrite, in place, whatever is known exactly about the final quotes, given which are on the obstacle.

        Returns the probes that are exercised today, if any can be.
        """
        return None

    def coordinates(self, mesh: Mesh, time: float, period: int = -1) -> Mesh:
        """The nodes in the units of `labels`. On a date, `period` says which side of it is meant."""
        return mesh

    def jumps_on(self, x: Array) -> JumpTerm:
        """J on the nodes `x`. The last few are kept, since coefficients that vary are discretised at every step."""
        assert self.jumps is not None
        for term in self._jump_terms:
            if term.x is x:
                return term
        self._jump_terms = (self.jumps.on(x), *self._jump_terms[:2])
        return self._jump_terms[0]

    def fewest_steps(self, period: Period) -> int:
        """At level 1."""
        return 1 if self.jumps is None else max(math.ceil(STEPS_PER_JUMP * self.jumps.intensity * period.length), 1)

    @property
    def shape(self) -> tuple[object, ...]:
        """What two problems must have in common for one's plan to serve the other."""
        walls = [(layer.low > -math.inf, layer.high < math.inf) for layer in self.layers]
        return self.labels, len(self.dates) - len(self.break_dates), *walls, *(len(axis.required) for axis in self.axes)

    def set_dates(
        self,
        dates: tuple[float, ...],
        quiet_times: Collection[float] = (),
        break_times: Collection[float] = (),
        singular: bool = False,
    ) -> None:
        """`singular` says that the coefficients are unbounded toward time 0."""
        inner = range(1, len(dates) - 1)
        self.dates = dates
        self.quiet_dates = quiet = frozenset([i for i in inner if dates[i] in quiet_times])
        self.break_dates = breaks = frozenset([i for i in inner if dates[i] in break_times])
        found, event = [], 0
        for i in range(len(dates) - 1):
            event = event if i in quiet or i in breaks else i
            reading = i + 1 if i + 1 in quiet else -1
            length, nears_zero = dates[i] - dates[i + 1], singular and dates[i + 1] < dates[i] / 4
            found.append(Period(length, dates[event] - dates[i], dates[event] - dates[reading], nears_zero))
        self.periods = tuple(found)
