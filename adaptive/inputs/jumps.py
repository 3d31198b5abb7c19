"""Jumps in the logarithm of the spot, which arrive `intensity` times a year on average. The drift is compensated."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from adaptive.inputs.checks import number, store

MOST_INTENSITY = 10_000.0
LARGEST_MEAN, WIDEST_STD = 5.0, 2.0  # of one jump; beyond them the share is as good as lost or multiplied a hundredfold
DECAY_RATES = (0.2, 1e6)
LEAST_RATE_UP = 1.05


def _intensity(value: Any) -> float:
    return number("intensity", value, 0.0, MOST_INTENSITY, " (jumps a year)")


@dataclass(frozen=True)
class LognormalJumps:
    """Merton's: each jump in ln S is normal, with this `mean` and `std`."""

    intensity: float
    mean: float
    std: float

    def __post_init__(self) -> None:
        store(
            self,
            intensity=_intensity(self.intensity),
            mean=number("mean", self.mean, -LARGEST_MEAN, LARGEST_MEAN, " (of ln S: -0.1 is a fall of about 10%)"),
            std=number("std", self.std, 0.0, WIDEST_STD, " (of ln S)"),
        )

    def moment(self, power: Any) -> Any:
        """The mean of a jump's factor on the spot, raised to a `power` that may be complex."""
        return np.exp(power * self.mean + (power * self.std) ** 2 / 2)


@dataclass(frozen=True)
class DoubleExponentialJumps:
    """Kou's: a jump in ln S is up with chance `p_up`, and its size is exponential, with a mean of 1 / rate."""

    intensity: float
    p_up: float
    rate_up: float
    rate_down: float

    def __post_init__(self) -> None:
        finite = " (at 1 or less the mean jump of the spot is infinite)"
        store(
            self,
            intensity=_intensity(self.intensity),
            p_up=number("p_up", self.p_up, 0.0, 1.0),
            rate_up=number("rate_up", self.rate_up, LEAST_RATE_UP, DECAY_RATES[1], finite),
            rate_down=number("rate_down", self.rate_down, *DECAY_RATES, " (the mean fall in ln S is 1 / rate_down)"),
        )

    def moment(self, power: Any) -> Any:
        """As for LognormalJumps, where the real part of `power` is between -rate_down and rate_up."""
        up, down = self.rate_up / (self.rate_up - power), self.rate_down / (self.rate_down + power)
        return self.p_up * up + (1 - self.p_up) * down


Jumps = LognormalJumps | DoubleExponentialJumps
