"""The equation that the engine solves.

It is marched backward in time, from expiry to today. With τ the time marched, it is

    u_τ = s(y) (a(x, t) u_xx + g(x) u_x) + b(x) u_x - r u + c(y) u_yy + d(y) u_y + e(x) f(y) u_xy + J u + λ,
    u ≥ ψ(x, t),   λ ≥ 0,   λ (u - ψ) = 0,

between dates, with an event on each date. J is the term of any jumps in x. Values are arrays of shape
(y nodes, x nodes), with one row when there is no second axis.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

from adaptive.mesh.axes import Axis, Mesh
from adaptive.solvers.base import Obstacle
from adaptive.solvers.jumps import JumpLaw
from estimators import Array

Times = Array | tuple[float, ...]
# Advection solved along characteristics: carry(mesh, u at time `later`, later, earlier) is u where each node drifts to.
# It takes a stack of such arrays too.
Carry = Callable[[Mesh, Array, float, float], Array]

UNBOUNDED = (-math.inf, math.inf)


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


class Equation(ABC):
    """It needs `axes`, `terminal` and `coefficients`. Each of the rest adds a term or a condition."""

    axes: tuple[Axis, ...]
    layers: tuple[Layer, ...] = (Layer(),)
    steady = True  # the coefficients are constant within each period
    uniform = True  # and the same in every period
    jumps: JumpLaw | None = None
    carry: Carry | None = None
    opening: Callable[[Mesh, Array], Array] | None = None  # an event at time 0, on a layer's whole state

    @abstractmethod
    def terminal(self, mesh: Mesh) -> list[Array]:
        """Each layer's values on the first date. One row stands for all."""

    @abstractmethod
    def coefficients(self, mesh: Mesh, period: int, times: Times) -> Coefficients: ...

    def event(self, mesh: Mesh, date: int, values: list[Array]) -> list[Array]:
        """Each layer's values just before a date, from those just after."""
        return values

    def obstacle(self, mesh: Mesh, period: int) -> Obstacle:
        """ψ, for constrained layers."""
        raise NotImplementedError

    def layers_in(self, period: int) -> tuple[Layer, ...]:
        """A wall may stand in some periods only. The coefficients are then not `uniform`."""
        return self.layers

    def overshoot(self, period: int) -> Array:
        """What a jump over a wall of the first layer gains over stopping on it, as straight pieces."""
        raise NotImplementedError
