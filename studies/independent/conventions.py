"""Types and payoff conventions that the methods share."""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf
from typing import Literal

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
SpotFunction = Callable[[Array], Array]
SIGN = {"call": 1, "put": -1}


@dataclass(frozen=True)
class Barrier:
    """One level or two. The rebate is paid at the hit if `knock` is "out", and at expiry, if never hit, if "in"."""

    lower: float = 0.0
    upper: float = inf
    knock: Literal["in", "out"] = "out"
    rebate: float = 0.0

    def __post_init__(self) -> None:
        if self.knock not in ("in", "out") or not 0 <= self.lower < self.upper or not self.levels:
            raise ValueError(f"need a level, lower below upper, and knock 'in' or 'out': {self}")

    @property
    def levels(self) -> list[float]:
        return [level for level in (self.lower, self.upper) if 0 < level < inf]


def vanilla(right: str, strike: float) -> SpotFunction:
    """The payoff of a put or a call, as a function of the spot."""
    sign = SIGN[right]
    return lambda spots: np.maximum(sign * (spots - strike), 0.0)
