"""An axis of a problem, as the mesh must know it."""

from enum import Enum, auto
from typing import NamedTuple

from adaptive.mesh.charts import Chart
from estimators import Array

Mesh = tuple[Array, ...]  # the nodes on each axis


class End(Enum):
    """What holds at one end of an axis."""

    OPEN = auto()  # an infinite axis cut short where u is nearly linear; the cut is checked
    CLOSED = auto()  # a true end: a wall, or a point where the diffusion vanishes
    REFLECTING = auto()  # u_x = 0
    TRANSPARENT = auto()  # Han and Wu's exact condition for an infinite axis


class Axis(NamedTuple):
    """An axis, and what is known about it before solving. Places are in its chart, but for the nodes named."""

    chart: Chart
    low: float
    high: float
    ends: tuple[End, End]
    near: tuple[float, float]  # where paths from the probes are centred
    spread: float  # their standard deviation at the far date
    features: tuple[tuple[float, float], ...] = ()  # (place, width) of anything a coarse pilot could miss
    required: tuple[float, ...] = ()  # nodes, in x
    preferred: tuple[float, ...] = ()  # the same, unless they would crowd another
    fewest: int = 12  # cells at level 1, below which even a smooth solution cannot be extrapolated
    cusps: tuple[float, ...] = ()  # where u is singular, so that nodes must cluster without limit
    narrows: tuple[tuple[float, float], ...] = ()  # (place, width) of anything that every level must resolve
